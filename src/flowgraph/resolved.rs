//! A flowgraph with every setting resolved: as a file, and as a summary's `settings`.

use std::collections::BTreeMap;
use std::fmt::Write;

use gcmb_blocks::detect;
use gcmb_blocks::rate::Mcs;

use super::block::{LINK, named_link};
use super::edges::Wire;
use super::plan::Plan;
use crate::Result;
use crate::link::{Link, RunOptions};
use crate::settings::{Setting, Settings};
use crate::text::printable;

impl Plan<'_> {
    /// Every `TABLE.KEY` that is set, and the edges. Taps, which only watch, are left out.
    pub fn resolved(&self) -> (BTreeMap<String, String>, Vec<String>) {
        let mut all = BTreeMap::new();
        let mut add = |table: &str, settings: &Settings| {
            let set = settings.entries().filter(|(_, value)| !value.is_empty());
            all.extend(set.map(|(setting, value)| (format!("{table}.{}", setting.key), value)));
        };
        let (is_tap, mut names) = (|block: usize| self.graph.taps.contains(&self.blocks[block].name), Vec::new());
        for Link { name, tables: [(_, link), (_, feedback)], .. } in &self.links {
            add(name, link);
            add(&if name == LINK { "feedback".into() } else { format!("{name}.feedback") }, feedback);
            names.extend((name != LINK).then(|| (format!("{name}.type"), LINK.into())));
        }
        for block in (0..self.blocks.len()).filter(|&block| !is_tap(block)).map(|block| &self.blocks[block]) {
            add(&block.name, &block.settings);
            names.push((format!("{}.type", block.name), block.kind.name.into()));
            names.extend(
                named_link(self.graph, block)
                    .map(|_| (format!("{}.link", block.name), self.links[block.link].name.clone())),
            );
        }
        all.extend(names);
        (all, self.wires.iter().filter(|wire| !is_tap(wire.to.0)).map(|wire| wire.label.clone()).collect())
    }

    /// The resolved graph, itself a flowgraph file.
    pub fn describe(&self) -> Result<String> {
        self.build(&mut self.settle(&RunOptions::default())?, 1, true)?;
        let mut text = String::new();
        for link @ Link { name, format, .. } in &self.links {
            let name = if self.links.len() > 1 { format!("{name}: ") } else { String::new() };
            let (samples, carriers) = (format.frame_samples(), format.carriers());
            writeln!(text, "# {name}{}; frames of {samples} samples, {carriers} data subcarriers", link.topology())
                .ok();
            let (mode, detector) =
                (if link.auto_rate { Mcs::robust(&link.mode.code) } else { link.mode }, link.detector);
            let plan = detect::Plan::new(&mode.code, detector, link.detector_output(&mode));
            writeln!(text, "# {name}the {detector} detector takes {} with {plan}", mode.code.scheme()).ok();
        }
        text += "version = 1\nedges = [\n";
        for Wire { label, to, .. } in &self.wires {
            writeln!(text, "    \"{label}\",  # {}{}", to.1.carries, if to.1.is_feedback { " feedback" } else { "" })
                .ok();
        }
        text += "]\n";
        for Link { name, tables: [(_, link), (_, feedback)], .. } in &self.links {
            text += &match name.as_str() {
                LINK => format!("\n[link]\n{}\n[feedback]\n{}", lines("", link), lines("", feedback)),
                _ => format!("\n[{name}]\ntype = \"link\"\n{}{}", lines("", link), lines("feedback.", feedback)),
            };
        }
        for block in self.order.iter().map(|&index| &self.blocks[index]) {
            writeln!(text, "\n[{}]\ntype = \"{}\"", block.name, block.kind.name).ok();
            text.extend(named_link(self.graph, block).map(|_| format!("link = \"{}\"\n", self.links[block.link].name)));
            text += &lines("", &block.settings);
        }
        Ok(text)
    }
}

/// `settings` as lines of TOML, with a `prefix` on each key.
fn lines(prefix: &str, settings: &Settings) -> String {
    let line = |(Setting { key, is_required, .. }, value): (&Setting, String)| match settings.number(key) {
        _ if value.is_empty() => {
            format!("# {prefix}{key} is not set{}\n", if *is_required { ", and is needed to run" } else { "" })
        }
        Ok(_) => format!("{prefix}{key} = {value}\n"),
        Err(_) => format!("{prefix}{key} = {}\n", printable(&serde_json::Value::from(value).to_string())),
    };
    settings.entries().map(line).collect()
}
