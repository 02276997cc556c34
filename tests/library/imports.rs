//! Reads which file of a crate imports which. A name that is only passed on counts for the file that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module's path from the root of its crate.
pub type Module = Vec<String>;

#[derive(Default)]
struct File {
    /// The paths that it uses, and what it passes on: a name, or `*`, and where that is from.
    uses: Vec<Module>,
    passes_on: Vec<(String, Module)>,
    text: String,
}

/// Each pair of a module and another one that it imports, in the crate with this `src` folder.
pub fn imports(src: &Path) -> BTreeSet<(Module, Module)> {
    let mut texts = BTreeMap::new();
    read_folder(src, &[], &mut texts);
    let files: BTreeMap<Module, File> =
        texts.iter().map(|(module, text)| (module.clone(), parse(module, text, &texts))).collect();
    let homes = files.iter().flat_map(|(module, file)| file.uses.iter().map(move |path| (module, path)));
    homes
        .filter_map(|(module, path)| Some((module.clone(), home(&files, path)?)))
        .filter(|(from, to)| from != to)
        .collect()
}

fn read_folder(folder: &Path, parent: &[String], texts: &mut BTreeMap<Module, String>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let module = if ["mod", "lib"].contains(&name) { parent.to_vec() } else { [parent, &[name.into()]].concat() };
        if path.is_dir() {
            read_folder(&path, &module, texts);
        } else if name != "main" {
            let text = std::fs::read_to_string(&path).unwrap();
            // Tests may use anything.
            let code = text.lines().take_while(|line| !["mod tests {", "#[test]"].contains(line));
            texts
                .insert(module, code.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join(" "));
        }
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn parse(module: &Module, text: &str, modules: &BTreeMap<Module, String>) -> File {
    let mut file = File { text: text.into(), ..File::default() };
    for (at, _) in text.match_indices("::") {
        let before = text[..at].trim_end_matches(is_word);
        let first = &text[before.len()..at];
        let is_own =
            ["crate", "super"].contains(&first) || modules.contains_key(&[&module[..], &[first.into()]].concat());
        let statement = before.rsplit([';', '}', ']', '{']).next().unwrap().trim();
        if !is_own || before.ends_with("::") || statement.ends_with("(in") {
            continue;
        }
        let mut paths = Vec::new();
        expand(&mut &text[before.len()..], module.clone(), &mut paths);
        if statement.starts_with("pub") && statement.ends_with(" use") {
            file.passes_on.extend(paths);
        } else {
            file.uses.extend(paths.into_iter().map(|(_, path)| path));
        }
    }
    file
}

/// Takes a path or a tree of them off the front of `text`, and notes each with the name that it gets.
fn expand(text: &mut &str, mut path: Module, paths: &mut Vec<(String, Module)>) {
    let take = |text: &mut &str, prefix: &str| text.trim_start().strip_prefix(prefix).map(|rest| rest.len());
    let skip =
        |text: &mut &str, prefix: &str| take(text, prefix).map(|left| *text = &text[text.len() - left..]).is_some();
    let word = |text: &mut &str| {
        let rest = text.trim_start();
        let (word, rest) = rest.split_at(rest.find(|c| !is_word(c)).unwrap_or(rest.len()));
        *text = rest;
        word.to_owned()
    };
    loop {
        if skip(text, "{") {
            while !skip(text, "}") {
                expand(text, path.clone(), paths);
                skip(text, ",");
            }
            return;
        }
        match if skip(text, "*") { "*".into() } else { word(text) }.as_str() {
            "crate" => path.clear(),
            "super" => _ = path.pop(),
            "self" | "" => {}
            name => path.push(name.into()),
        }
        if !skip(text, "::") {
            let name = if skip(text, "as ") { word(text) } else { path.last().cloned().unwrap_or_default() };
            return paths.push((name, path));
        }
    }
}

/// The file that defines what `path` names, unless that is in another crate.
fn home(files: &BTreeMap<Module, File>, path: &[String]) -> Option<Module> {
    let (module, rest) = path.split_at((0..=path.len()).rfind(|&length| files.contains_key(&path[..length]))?);
    let file = &files[module];
    // An inline module that only gathers names is looked through.
    let rest =
        if rest.first().is_some_and(|name| file.text.contains(&format!("mod {name} {{"))) { &rest[1..] } else { rest };
    let Some(name) = rest.first().filter(|name| *name != "*") else { return Some(module.into()) };
    match file.passes_on.iter().find(|(passed, _)| passed == name) {
        Some((_, source)) if source[..] != [module, &rest[..1]].concat() => home(files, &[source, &rest[1..]].concat()),
        _ if file.text.split(|c| !is_word(c)).any(|word| word == name) => Some(module.into()),
        _ => file
            .passes_on
            .iter()
            .filter(|(passed, _)| passed == "*")
            .find_map(|(_, all)| home(files, &[&all[..all.len() - 1], rest].concat())),
    }
}
