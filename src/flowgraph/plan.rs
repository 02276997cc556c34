//! A flowgraph with its names resolved and its settings checked.

use std::sync::Arc;

use super::alignment::align;
use super::block::{LINK, Planned, plan_block};
use super::boards;
use super::description::Description;
use super::edges::{Wire, complete, sort, wire};
use super::links::{blame, check_crossings, check_own_code_is_used, divide, plan_link};
use super::stations::{self, Station};
use super::watched::Watched;
use crate::error::refuse;
use crate::link::{Link, Role, RunOptions};
use crate::runtime::{Edge, Node, Stop};
use crate::text::unknown;
use crate::{Result, codes};

const MAX_BLOCKS: usize = 256;

pub(super) struct Plan<'a> {
    pub graph: &'a Description,
    pub links: Vec<Link>,
    pub blocks: Vec<Planned>,
    pub wires: Vec<Wire>,
    pub order: Vec<usize>,
    stations: Vec<Station>,
}

impl<'a> Plan<'a> {
    pub fn new(graph: &'a Description) -> Result<Self> {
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
        let stations = stations::find(&blocks, &wires)?;
        let plan = |(link, name): (usize, &&str)| {
            let is_way_back =
                names[0] == LINK && stations.iter().any(|one| [[link, 0], [0, link]].contains(&[one.hears, one.sends]));
            plan_link(graph, name, is_way_back && link > 0, blocks.iter().filter(|block| block.link == link))
        };
        let mut links = names.iter().enumerate().map(plan).collect::<Result<Vec<Link>>>()?;
        align(graph, &stations, &mut links, &mut blocks, &mut wires)?;
        complete(
            &blocks,
            |link| stations.iter().find(|station| station.hears == link).map(|station| station.sends),
            &mut wires,
        )?;
        check_crossings(&links, &blocks, &wires)?;
        let order = sort(&blocks, &wires)?;
        Ok(Self { graph, links, blocks, wires, order, stations })
    }

    /// The links, with all that their blocks must know of each other.
    pub fn settle(&self, options: &RunOptions) -> Result<Vec<Watched>> {
        let mut links = self.links.clone();
        self.blocks
            .iter()
            .for_each(|block| links[block.link].wiring.pace = links[block.link].wiring.pace.max(block.kind.pace));
        let joined = || self.wires.iter().map(|wire| [wire.from.0, wire.to.0].map(|block| self.blocks[block].link));
        while let Some([one, other]) = joined().find(|&[one, other]| links[one].wiring.pace != links[other].wiring.pace)
        {
            let pace = links[one].wiring.pace.max(links[other].wiring.pace);
            (links[one].wiring.pace, links[other].wiring.pace) = (pace, pace);
        }
        self.stations.iter().try_for_each(|station| station.mark(&mut links))?;
        for (index, link) in links.iter_mut().enumerate() {
            let blocks = || self.blocks.iter().filter(|block| block.link == index);
            (link.options, link.resolved, link.shared) = (options.clone(), self.resolved(), self.graph.shared.clone());
            link.roles = self.blocks.iter().filter_map(|block| Some((block.name.clone(), block.kind.role?))).collect();
            blocks().filter(|block| block.missing().is_none()).try_for_each(|block| block.declare(link))?;
            if link.perfect_csi && !link.wiring.is_emulated {
                refuse!(
                    "{}: perfect CSI exists only in emulation, and this link has no channel_emulator",
                    blame(self.graph, &link.name, &["csi"])
                );
            }
            // Two of these would add their counts into one summary.
            for role in [Role::Modulator, Role::Demodulator, Role::ErrorCounter] {
                if let Some(Planned { name, origin, kind, .. }) =
                    blocks().filter(|block| block.kind.role == Some(role)).nth(1)
                {
                    refuse!(
                        "{origin}: one link holds one {}: add a table of the type \"link\", and name it in {name}.link",
                        kind.name
                    );
                }
            }
        }
        check_own_code_is_used(self.graph, &links)?;
        let mut stops: Vec<Stop> = links.iter().map(|_| Stop::default()).collect();
        self.stations.iter().try_for_each(|station| station.settle(&mut links, &mut stops))?;
        Ok(links.into_iter().zip(stops).map(|(link, stop)| Watched::new(link, stop)).collect())
    }

    /// The blocks for a number of `workers`, in the order of the data. `lenient` passes over those that lack a required setting.
    pub fn build(&self, links: &mut [Watched], workers: usize, lenient: bool) -> Result<Vec<Arc<Node>>> {
        self.links.iter().for_each(|link| codes::describe(&link.mode.code));
        let (mut blocks, mut wires) = (self.blocks.clone(), self.wires.clone());
        boards::expand(&mut blocks, &mut wires)?;
        let edge = |Wire { from, to, label, .. }: &Wire| {
            let lanes = blocks[from.0].replicas(workers).max(blocks[to.0].replicas(workers));
            // A block ends without waiting for feedback. A recorder must wait for the last reports of its own link's receiver.
            let [sender, taker] = [from.0, to.0].map(|block| &blocks[block]);
            let is_fed = wires.iter().any(|wire| wire.to.0 == from.0 && !wire.to.1.is_feedback);
            let is_awaited = taker.kind.role == Some(Role::Recorder) && sender.link == taker.link && is_fed;
            Edge::new(label.clone(), (from.0, from.1.name), (to.0, to.1.name), to.1.is_feedback && !is_awaited)
                .with_lanes(lanes)
        };
        let edges: Vec<Arc<Edge>> = wires.iter().map(edge).map(Arc::new).collect();
        let mut nodes = Vec::new();
        for index in sort(&blocks, &wires)? {
            let block @ Planned { name, origin, .. } = &blocks[index];
            if lenient && block.missing().is_some() {
                continue;
            }
            block.check_complete()?;
            let table = name.split('.').next().unwrap_or(name);
            nodes.extend(block.build(index, &edges, workers, &mut links[block.link]).map_err(|error| {
                let named = (self.graph.assignments.iter())
                    .rfind(|set| set.table == table && set.key != "type" && error.to_string().contains(&set.key));
                error.at(format_args!("{}: block {name:?}", named.map_or(origin, |assignment| &assignment.origin)))
            })?);
        }
        Ok(nodes)
    }
}
