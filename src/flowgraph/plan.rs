//! A flowgraph with its names resolved and its settings checked.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use super::wiring::{Wire, wire};
use super::{Assignment, Flowgraph, Origin};
use crate::error::refuse;
use crate::graph::scheduler::Node;
use crate::graph::{BlockType, Edge, Pace, Setting, Settings, Setup};
use crate::link::{FEEDBACK_SETTINGS, LINK_SETTINGS, Link, PastReports, Run};
use crate::text::{choose, printable, unknown};
use crate::{Error, Result, RunOptions};

const MAX_BLOCKS: usize = 256;

pub(super) struct Planned {
    pub name: String,
    pub kind: BlockType,
    pub origin: Origin,
    settings: Settings,
}

impl Planned {
    fn missing(&self) -> Option<&'static Setting> {
        self.settings
            .entries()
            .find(|(setting, value)| setting.is_required && value.is_empty())
            .map(|(setting, _)| setting)
    }
}

pub(crate) struct Plan {
    link: Link,
    blocks: Vec<Planned>,
    wires: Vec<Wire>,
    order: Vec<usize>,
    assignments: Vec<Assignment>,
}

impl Plan {
    pub fn new(graph: &Flowgraph) -> Result<Self> {
        match graph.blocks.len() {
            0 => refuse!("the flowgraph has no blocks; `gcmb show loopback` prints one to start from"),
            count if count > MAX_BLOCKS => refuse!("the flowgraph has {count} blocks; the limit is {MAX_BLOCKS}"),
            _ => {}
        }
        let tables: Vec<&str> =
            ["link", "feedback"].into_iter().chain(graph.blocks.iter().map(|(name, _)| name.as_str())).collect();
        if let Some(stray) = graph.assignments.iter().find(|assignment| !tables.contains(&assignment.table.as_str())) {
            return Err(unknown("table", &stray.table, &tables).at(&stray.origin));
        }
        let mut blocks: Vec<Planned> = Vec::new();
        for (name, origin) in &graph.blocks {
            if tables[..2 + blocks.len()].contains(&name.as_str()) {
                refuse!("{origin}: the name {name:?} is taken");
            }
            blocks.push(plan_block(graph, name, origin)?);
        }
        let link = plan_link(graph, &blocks)?;
        let (wires, order) = wire(&blocks, &graph.edges)?;
        Ok(Self { link, blocks, wires, order, assignments: graph.assignments.clone() })
    }

    /// The state that the blocks of a run will share.
    pub(super) fn new_run(&self, options: &RunOptions) -> Result<Arc<Run>> {
        let any = |pace: Pace| self.blocks.iter().any(|block| block.kind.pace == pace);
        let lockstep = self.blocks.iter().all(|block| block.kind.pace == Pace::Graph);
        let blocks = self.blocks.iter().map(|block| (block.kind.name, block.name.clone())).collect();
        let run = Run::new(self.link.clone(), options.clone(), lockstep, any(Pace::Radio), blocks);
        if run.link.perfect_csi && !run.has_emulator {
            refuse!(
                "{}: perfect CSI exists only in emulation, and this flowgraph has no channel_emulator",
                blame(&self.assignments, &["csi"])
            );
        }
        // Two of these would add their counts into one summary.
        for type_name in ["ofdm_tx", "ofdm_rx", "ber_counter"] {
            if let Some(second) = self.blocks.iter().filter(|block| block.kind.name == type_name).nth(1) {
                refuse!("{}: a flowgraph holds one link, and so one {type_name}", second.origin);
            }
        }
        Ok(Arc::new(run))
    }

    /// The blocks, in the order of the data. `lenient` passes over those that lack a required setting.
    pub(super) fn build(&self, run: &Arc<Run>, lenient: bool) -> Result<Vec<Node>> {
        let edge = |Wire { from, to, label, .. }: &Wire| {
            Edge::new(label.clone(), (from.0, from.1.name), (to.0, to.1.name), to.1.is_feedback)
        };
        let edges: Vec<Arc<Edge>> = self.wires.iter().map(edge).map(Arc::new).collect();
        let mut nodes = Vec::new();
        for &index in &self.order {
            let Planned { name, kind, origin, settings } = &self.blocks[index];
            match self.blocks[index].missing() {
                Some(_) if lenient => continue,
                Some(Setting { key, help, .. }) => {
                    refuse!("{name}.{key} is not set ({help}): add --set {name}.{key}=...")
                }
                None => {}
            }
            let block = (kind.build)(&Setup { index, name, kind, settings, edges: &edges, run }).map_err(|error| {
                let named = self
                    .assignments
                    .iter()
                    .rfind(|set| set.table == *name && set.key != "type" && error.to_string().contains(&set.key));
                error.at(format_args!("{}: block {name:?}", named.map_or(origin, |assignment| &assignment.origin)))
            })?;
            nodes.push(Node::new(index, name, kind, block, &edges));
        }
        Ok(nodes)
    }

    /// The resolved graph, itself a flowgraph file.
    pub fn describe(&self) -> Result<String> {
        self.build(&self.new_run(&RunOptions::default())?, true)?;
        let format = &self.link.format;
        let mut text = format!(
            "# {}; frames of {} samples, {} data subcarriers\n",
            self.link.topology(),
            format.frame_samples(),
            format.carriers()
        );
        text += "version = 1\nedges = [\n";
        for Wire { label, to, .. } in &self.wires {
            writeln!(text, "    \"{label}\",  # {}{}", to.1.carries, if to.1.is_feedback { " feedback" } else { "" })
                .ok();
        }
        text += "]\n";
        let link = self.link.tables.iter().map(|(name, settings)| (*name, None, settings));
        let blocks = self
            .order
            .iter()
            .map(|&index| &self.blocks[index])
            .map(|block| (block.name.as_str(), Some(block.kind.name), &block.settings));
        for (name, type_name, settings) in link.chain(blocks) {
            writeln!(text, "\n[{name}]").ok();
            text.extend(type_name.map(|type_name| format!("type = \"{type_name}\"\n")));
            for (Setting { key, is_required, .. }, value) in settings.entries() {
                text += &match value.parse::<f64>() {
                    _ if value.is_empty() => {
                        format!("# {key} is not set{}\n", if *is_required { ", and is needed to run" } else { "" })
                    }
                    Ok(_) if settings.number(key).is_ok() => format!("{key} = {value}\n"),
                    _ => format!("{key} = {}\n", printable(&serde_json::Value::from(value).to_string())),
                };
            }
        }
        Ok(text)
    }
}

fn plan_block(graph: &Flowgraph, name: &str, origin: &Origin) -> Result<Planned> {
    if name.is_empty() || name.len() > 64 || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)) {
        refuse!("{origin}: a block's name has 1 to 64 letters, digits, - or _, unlike {name:?}");
    }
    let Some(declared) = graph.assignments.iter().rfind(|set| set.table == name && set.key == "type") else {
        let near =
            ["link", "feedback"].into_iter().find(|table| strsim::jaro_winkler(&name.to_lowercase(), table) > 0.85);
        refuse!(
            "{origin}: the block {name:?} has no type{}",
            near.map_or("; `gcmb list` names them".into(), |table| format!(": did you mean [{table}]?"))
        );
    };
    let names: Vec<&str> = graph.types.iter().map(|kind| kind.name).collect();
    let kind =
        graph.types[choose("block type", &declared.value, &names).map_err(|error| error.at(&declared.origin))?];
    let mut settings = Settings::defaults(kind.settings)?;
    assign(&mut settings, graph.assignments.iter().filter(|set| set.table == name && set.key != "type"))?;
    Ok(Planned { name: name.into(), kind, origin: origin.clone(), settings })
}

fn plan_link(graph: &Flowgraph, blocks: &[Planned]) -> Result<Link> {
    let (mut link, mut feedback) = (Settings::defaults(LINK_SETTINGS)?, Settings::defaults(FEEDBACK_SETTINGS)?);
    let mut past_reports = PastReports::Live;
    for block in blocks.iter().filter(|block| block.missing().is_none()) {
        let at_block = |error: Error| error.at(format_args!("block {:?}", block.name));
        let Some((presets, reports)) =
            block.kind.presets.map(|presets| presets(&block.settings)).transpose().map_err(at_block)?
        else {
            continue;
        };
        past_reports = reports;
        for (key, value) in presets {
            let (table, name) = key.split_once('.').unwrap_or_default();
            let settings = if table == "feedback" { &mut feedback } else { &mut link };
            settings
                .set(name, &value, Path::new(""))
                .map_err(|error| at_block(error.at(format_args!("the recording's {key}"))))?;
        }
    }
    assign(&mut link, graph.assignments.iter().filter(|set| set.table == "link"))?;
    assign(&mut feedback, graph.assignments.iter().filter(|set| set.table == "feedback"))?;
    let link = Link::new(link, feedback).map_err(|(error, keys)| error.at(blame(&graph.assignments, keys)))?;
    Ok(Link { past_reports, ..link })
}

fn assign<'a>(settings: &mut Settings, mut assignments: impl Iterator<Item = &'a Assignment>) -> Result<()> {
    assignments.try_for_each(|Assignment { table, key, value, origin }| {
        let place = if origin.place.starts_with(&format!("{table}.{key}=")) {
            origin.to_string()
        } else {
            format!("{origin}: {table}.{key}")
        };
        settings.set(key, value, &origin.folder).map_err(|error| error.at(place))
    })
}

/// Where the last of these link or feedback `keys` was set.
fn blame(assignments: &[Assignment], keys: &[&str]) -> String {
    let last = assignments
        .iter()
        .rfind(|set| ["link", "feedback"].contains(&set.table.as_str()) && keys.contains(&set.key.as_str()));
    last.map_or("link".into(), |set| set.origin.to_string())
}
