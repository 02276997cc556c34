//! `gcmb list`.

use crate::flowgraph::BUILT_IN;
use crate::flowgraph::TYPES;
use crate::link::kit::Setting;
use crate::link::{FEEDBACK_SETTINGS, LINK_SETTINGS};

pub fn list() -> String {
    let mut text = String::from("Flowgraphs (gcmb show NAME prints one)\n");
    for (name, file) in BUILT_IN {
        text += &format!("  {name:<11} {}\n", file.lines().next().unwrap_or("").trim_start_matches("# "));
    }
    text +=
        &format!("\n[link]\n{}\n[feedback]\n{}\nBlock types\n", settings(LINK_SETTINGS), settings(FEEDBACK_SETTINGS));
    for kind in TYPES {
        text += &format!("\n{}: {}\n", kind.name, kind.summary);
        for port in kind.ports {
            let (side, feedback) =
                (if port.is_input { "input" } else { "output" }, if port.is_feedback { " feedback" } else { "" });
            text += &format!("  {side} {}: {}{feedback}\n", port.name, port.carries);
        }
        text += &settings(kind.settings);
    }
    text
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
