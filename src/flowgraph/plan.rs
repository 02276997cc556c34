//! A flowgraph with its names resolved and its settings checked.

use std::sync::Arc;

use super::links::{LINK, blame, check_crossings, divide, named_link, plan_link};
use super::stations::{self, Station};
use super::wiring::{Wire, complete, sort, wire};
use super::{Assignment, Flowgraph, Origin, Watched};
use crate::Result;
use crate::error::refuse;
use crate::link::{BlockType, Link, RunOptions, Setup, block_seed};
use crate::runtime::{Edge, Node, Panel, Stop};
use crate::settings::{Setting, Settings};
use crate::text::{choose, unknown};

const MAX_BLOCKS: usize = 256;

pub(super) struct Planned {
    pub name: String,
    pub kind: BlockType,
    pub origin: Origin,
    pub settings: Settings,
    /// Its place among the links.
    pub link: usize,
}

impl Planned {
    pub fn missing(&self) -> Option<&'static Setting> {
        self.settings
            .entries()
            .find(|(setting, value)| setting.is_required && value.is_empty())
            .map(|(setting, _)| setting)
    }

    pub fn check_complete(&self) -> Result<()> {
        let (name, Some(Setting { key, help, .. })) = (&self.name, self.missing()) else { return Ok(()) };
        refuse!("{name}.{key} is not set ({help}): add --set {name}.{key}=...")
    }

    pub fn settle(&self, link: &mut Link) -> Result<()> {
        let settled =
            self.kind.settle.map(|settle| settle(&self.settings, block_seed(link.options.seed, &self.name), link));
        settled.unwrap_or(Ok(())).map_err(|error| error.at(format_args!("block {:?}", self.name)))
    }

    /// Makes the block, at place `index` among the ends of `edges`, and adds it to its link.
    pub fn build(&self, index: usize, edges: &[Arc<Edge>], watched: &mut Watched) -> Result<Arc<Node>> {
        let (Self { name, kind, settings, .. }, Watched { link, stop, .. }) = (self, &*watched);
        let panel = Panel::default();
        let block = (kind.build)(&Setup { index, name, kind, settings, edges, link, stop, panel: &panel })?;
        let node = Arc::new(Node::new((index, name), block, edges, kind.pace, panel, stop.clone()));
        watched.blocks.push((kind.name, node.clone()));
        Ok(node)
    }
}

pub(super) struct Plan<'a> {
    pub graph: &'a Flowgraph,
    pub links: Vec<Link>,
    pub blocks: Vec<Planned>,
    pub wires: Vec<Wire>,
    pub order: Vec<usize>,
    stations: Vec<Station>,
}

impl<'a> Plan<'a> {
    pub fn new(graph: &'a Flowgraph) -> Result<Self> {
        let tables: Vec<&str> =
            [LINK, "feedback"].into_iter().chain(graph.blocks.iter().map(|(name, _)| name.as_str())).collect();
        match graph.blocks.len() {
            0 => refuse!("the flowgraph has no blocks; `gcmb show loopback` prints one to start from"),
            count if count > MAX_BLOCKS => refuse!("the flowgraph has {count} blocks; the limit is {MAX_BLOCKS}"),
            _ => {}
        }
        if let Some(stray) = graph.assignments.iter().find(|assignment| !tables.contains(&assignment.table.as_str())) {
            return Err(unknown("table", &stray.table, &tables).at(&stray.origin));
        }
        let (mut blocks, mut names) = (Vec::new(), vec![LINK]);
        for (index, (name, origin)) in graph.blocks.iter().enumerate() {
            if tables[..2 + index].contains(&name.as_str()) {
                refuse!("{origin}: the name {name:?} is taken");
            }
            match plan_block(graph, name, origin)? {
                Some(block) => blocks.push(block),
                None => names.push(name),
            }
        }
        let mut wires = wire(&blocks, &graph.edges)?;
        let names = divide(graph, &names, &mut blocks, &wires)?;
        let plan =
            |(link, name): (usize, &&str)| plan_link(graph, name, blocks.iter().filter(|block| block.link == link));
        let links = names.iter().enumerate().map(plan).collect::<Result<Vec<Link>>>()?;
        let stations = stations::find(&blocks, &wires)?;
        complete(&blocks, &stations, &mut wires)?;
        check_crossings(&links, &blocks, &wires)?;
        let order = sort(&blocks, &wires)?;
        Ok(Self { graph, links, blocks, wires, order, stations })
    }

    /// The links, with all that their blocks must know of each other.
    pub fn settle(&self, options: &RunOptions) -> Result<Vec<Watched>> {
        let mut links = self.links.clone();
        self.blocks.iter().for_each(|block| links[block.link].pace = links[block.link].pace.max(block.kind.pace));
        let joined = || self.wires.iter().map(|wire| [wire.from.0, wire.to.0].map(|block| self.blocks[block].link));
        while let Some([one, other]) = joined().find(|&[one, other]| links[one].pace != links[other].pace) {
            let pace = links[one].pace.max(links[other].pace);
            (links[one].pace, links[other].pace) = (pace, pace);
        }
        self.stations.iter().try_for_each(|station| station.mark(&mut links))?;
        for (index, link) in links.iter_mut().enumerate() {
            let blocks = || self.blocks.iter().filter(|block| block.link == index);
            (link.options, link.resolved) = (options.clone(), self.resolved());
            blocks().filter(|block| block.missing().is_none()).try_for_each(|block| block.settle(link))?;
            if link.perfect_csi && !link.is_emulated {
                refuse!(
                    "{}: perfect CSI exists only in emulation, and this link has no channel_emulator",
                    blame(self.graph, &link.name, &["csi"])
                );
            }
            // Two of these would add their counts into one summary.
            for type_name in ["ofdm_tx", "ofdm_rx", "ber_counter"] {
                if let Some(Planned { name, origin, .. }) = blocks().filter(|block| block.kind.name == type_name).nth(1)
                {
                    refuse!(
                        "{origin}: one link holds one {type_name}: add a table of the type \"link\", and name it in {name}.link"
                    );
                }
            }
        }
        let mut stops: Vec<Stop> = links.iter().map(|_| Stop::default()).collect();
        self.stations.iter().try_for_each(|station| station.settle(&mut links, &mut stops))?;
        Ok(links.into_iter().zip(stops).map(|(link, stop)| Watched::new(link, stop)).collect())
    }

    /// The blocks, in the order of the data. `lenient` passes over those that lack a required setting.
    pub fn build(&self, links: &mut [Watched], lenient: bool) -> Result<Vec<Arc<Node>>> {
        let edge = |Wire { from, to, label, .. }: &Wire| {
            Edge::new(label.clone(), (from.0, from.1.name), (to.0, to.1.name), to.1.is_feedback)
        };
        let edges: Vec<Arc<Edge>> = self.wires.iter().map(edge).map(Arc::new).collect();
        let mut nodes = Vec::new();
        for &index in &self.order {
            let block @ Planned { name, origin, .. } = &self.blocks[index];
            if lenient && block.missing().is_some() {
                continue;
            }
            block.check_complete()?;
            nodes.push(block.build(index, &edges, &mut links[block.link]).map_err(|error| {
                let named = (self.graph.assignments.iter())
                    .rfind(|set| set.table == *name && set.key != "type" && error.to_string().contains(&set.key));
                error.at(format_args!("{}: block {name:?}", named.map_or(origin, |assignment| &assignment.origin)))
            })?);
        }
        Ok(nodes)
    }
}

/// `None` if the table is a further link.
pub(super) fn plan_block(graph: &Flowgraph, name: &str, origin: &Origin) -> Result<Option<Planned>> {
    if name.is_empty() || name.len() > 64 || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)) {
        refuse!("{origin}: a block's name has 1 to 64 letters, digits, - or _, unlike {name:?}");
    }
    let Some(declared) = graph.assignments.iter().rfind(|set| set.table == name && set.key == "type") else {
        let near =
            [LINK, "feedback"].into_iter().find(|table| strsim::jaro_winkler(&name.to_lowercase(), table) > 0.85);
        refuse!(
            "{origin}: the block {name:?} has no type{}",
            near.map_or("; `gcmb list` names them".into(), |table| format!(": did you mean [{table}]?"))
        );
    };
    let names: Vec<&str> = graph.types.iter().map(|kind| kind.name).chain([LINK]).collect();
    let chosen = choose("block type", &declared.value, &names).map_err(|error| error.at(&declared.origin))?;
    let Some(&kind) = graph.types.get(chosen) else { return Ok(None) };
    let settings = Settings::defaults(kind.settings)?;
    let mut block = Planned { name: name.into(), kind, origin: origin.clone(), settings, link: 0 };
    let names_link = named_link(graph, &block).is_some();
    let own = || graph.assignments.iter().filter(|set| set.table == name);
    let former =
        own().filter(|set| set.key == "type").filter_map(|set| graph.types.get(choose("", &set.value, &names).ok()?));
    let former: Vec<&BlockType> = former.filter(|former| former.name != kind.name).collect();
    for set in own().filter(|set| set.key != "type" && !(names_link && set.key == LINK)) {
        // What a file said of the block's former type need not suit the one that has taken its place.
        let is_former = !set.origin.is_call
            && former.iter().any(|former| former.settings.iter().any(|setting| setting.key == set.key));
        match assign(&mut block.settings, &set.key, set) {
            Err(_) if is_former => tracing::info!("{name}.{} was for a {}, and is left out", set.key, former[0].name),
            assigned => assigned?,
        }
    }
    Ok(Some(block))
}

/// Gives `key` the value of an assignment, whose place any error names.
pub(super) fn assign(settings: &mut Settings, key: &str, set: &Assignment) -> Result<()> {
    let Assignment { table, key: written, value, origin } = set;
    let place = if origin.place.starts_with(&format!("{table}.{written}=")) {
        origin.to_string()
    } else {
        format!("{origin}: {table}.{written}")
    };
    settings.set(key, value, &origin.folder).map_err(|error| error.at(place))
}
