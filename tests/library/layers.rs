//! Imports point one way.

use std::path::Path;

/// A module of `src` may import those in the rows above its own.
const LAYERS: &[&[&str]] = &[
    &["error", "clock", "stats"],
    &["text"],
    &["console", "files", "pipe", "runtime", "settings"],
    &["trace", "link", "results"],
    &["transport", "simulator"],
    &["transmitter", "receiver", "channel", "recording", "export", "feedback", "radio"],
    &["data", "summary"],
    &["flowgraph"],
    &["monitor", "sweep", "graph", "fuzzing"],
    &["cli"],
];
/// What the crate's root passes on, and where it is from.
const RE_EXPORTS: &[(&str, &str)] = &[
    ("Error", "error"),
    ("Result", "error"),
    ("seeded", "error"),
    ("RunOptions", "link"),
    ("BlockLoad", "summary"),
    ("Summary", "summary"),
    ("Flowgraph", "flowgraph"),
    ("Running", "flowgraph"),
];

fn home(name: &str) -> &str {
    RE_EXPORTS.iter().find(|export| export.0 == name).map_or(name, |export| export.1)
}

fn layer(module: &str) -> usize {
    LAYERS.iter().position(|row| row.contains(&module)).unwrap_or_else(|| panic!("{module} has no layer"))
}

/// The first word after each `crate::` outside comments, in a file or a folder.
fn imports(path: &Path) -> Vec<String> {
    if path.is_dir() {
        return path.read_dir().unwrap().flat_map(|entry| imports(&entry.unwrap().path())).collect();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let word = |text: &str| text.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap().to_owned();
    let names = |rest: &str| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').map(word).filter(|name| !name.is_empty()).collect(),
        None => vec![word(rest)],
    };
    code.split("crate::").skip(1).flat_map(names).collect()
}

#[test]
fn a_module_imports_only_those_below_it() {
    let mut seen = 0;
    for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("src").read_dir().unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "main"].contains(&module) {
            continue;
        }
        for name in imports(&path).iter().map(|name| home(name)).filter(|name| *name != module) {
            assert!(layer(name) < layer(module), "{module} imports {name}");
            seen += 1;
        }
    }
    assert!(seen > 200, "{seen}");
}
