//! `gcmb list`.

use crate::Result;
use crate::flowgraph::{BUILT_IN, TYPES};
use crate::link::kit::{BlockType, Setting};
use crate::link::{FEEDBACK_SETTINGS, LINK_SETTINGS};
use crate::text::choose;

const TABLES: [(&str, &[Setting]); 2] = [("link", LINK_SETTINGS), ("feedback", FEEDBACK_SETTINGS)];

pub fn all() -> String {
    let flowgraphs: String = BUILT_IN.iter().map(|(name, file)| format!("  {name:<12} {}\n", about(file))).collect();
    let tables: String = TABLES.iter().map(|(name, own)| format!("\n[{name}]\n{}", settings(own))).collect();
    let types: String = TYPES.iter().map(|kind| format!("\n{}", block_type(kind))).collect();
    format!("Flowgraphs (gcmb show NAME prints one)\n{flowgraphs}{tables}\nBlock types\n{types}")
}

/// All that has this `name`. A block may go by its name in the built-in flowgraphs, and a setting may have its table in front.
pub fn one(name: &str) -> Result<String> {
    let mut entries: Vec<(String, String)> = Vec::new();
    for (name, file) in BUILT_IN {
        let comment: String =
            file.lines().map_while(|line| Some(format!("{}\n", line.strip_prefix('#')?.trim()))).collect();
        entries.push((name.to_string(), format!("The flowgraph {name}, which `gcmb show {name}` prints:\n{comment}")));
    }
    let tables = TABLES.into_iter().map(|(name, own)| (vec![name], own, format!("[{name}]\n{}", settings(own))));
    for (names, own, text) in tables.chain(TYPES.iter().map(|kind| (names_of(kind), kind.settings, block_type(kind)))) {
        entries.extend(names.iter().map(|name| (name.to_string(), text.clone())));
        for setting in own {
            let text = format!("In {}:\n{}", names[0], settings(std::slice::from_ref(setting)));
            let keys = names.iter().map(|name| format!("{name}.{}", setting.key)).chain([setting.key.into()]);
            entries.extend(keys.map(|key| (key, text.clone())));
        }
    }
    let names: Vec<&str> = entries.iter().map(|entry| entry.0.as_str()).collect();
    let chosen = names[choose("flowgraph, block or setting", name, &names)?];
    Ok(entries.iter().filter(|entry| entry.0 == chosen).map(|entry| entry.1.as_str()).collect::<Vec<_>>().join("\n"))
}

fn about(flowgraph: &str) -> &str {
    flowgraph.lines().next().unwrap_or("").trim_start_matches("# ")
}

/// Its own name, and then those of its blocks in the built-in flowgraphs.
fn names_of(kind: &BlockType) -> Vec<&'static str> {
    let (mut names, line) = (vec![kind.name], format!("]\ntype = \"{}\"", kind.name));
    for (_, file) in BUILT_IN {
        for name in file.match_indices(&line).filter_map(|(end, _)| file[..end].rsplit('[').next()) {
            names.extend((!names.contains(&name)).then_some(name));
        }
    }
    names
}

fn block_type(kind: &BlockType) -> String {
    let mut text = format!("{}: {}\n", kind.name, kind.summary);
    for port in kind.ports {
        let (side, feedback) =
            (if port.is_input { "input" } else { "output" }, if port.is_feedback { " feedback" } else { "" });
        text += &format!("  {side} {}: {}{feedback}\n", port.name, port.carries);
    }
    text + &settings(kind.settings)
}

fn settings(settings: &[Setting]) -> String {
    let entry = |setting: &Setting| {
        let default = match setting.default {
            "" if setting.is_required => "(required)",
            "" => "(unset)",
            default => default,
        };
        format!(
            "  {:<28} {}\n  {:<28} [{}]\n",
            format!("{} = {default}", setting.key),
            setting.help,
            "",
            setting.values()
        )
    };
    settings.iter().map(entry).collect()
}
