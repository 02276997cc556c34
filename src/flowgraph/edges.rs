//! Checking a graph's edges.

use super::block::Planned;
use super::description::Origin;
use crate::Result;
use crate::error::refuse;
use crate::link::Role;
use crate::runtime::Port;
use crate::text::choose;

const MAX_EDGES: usize = 1024;

/// A block, by its position, and one of its ports.
pub(super) type End = (usize, &'static Port);

#[derive(Clone, Debug)]
pub(super) struct Wire {
    pub from: End,
    pub to: End,
    pub label: String,
    pub origin: Origin,
}

impl Wire {
    /// An edge that the planner adds, from an output to an input. Each is given by its block's place and its own name.
    pub fn between(blocks: &[Planned], from: (usize, &str), to: (usize, &str)) -> Result<Self> {
        let end = |(block, name): (usize, &str), is_input: bool| match blocks[block]
            .kind
            .ports
            .iter()
            .find(|port| (port.name, port.is_input) == (name, is_input))
        {
            Some(port) => Ok((block, port)),
            None => refuse!("the block {:?} needs a port {name:?} for its role", blocks[block].name),
        };
        let label = format!("{}.{} -> {}.{}", blocks[from.0].name, from.1, blocks[to.0].name, to.1);
        Ok(Self { from: end(from, false)?, to: end(to, true)?, label, origin: blocks[to.0].origin.clone() })
    }
}

/// The edges that `chains` describe.
pub(super) fn wire(blocks: &[Planned], chains: &[(String, Origin)]) -> Result<Vec<Wire>> {
    let mut wires = Vec::new();
    for (chain, origin) in chains {
        add_chain(blocks, chain, origin, &mut wires).map_err(|error| error.at(origin))?;
    }
    Ok(wires)
}

/// Gives each listening input its edge from within its own link or its station, and refuses any other that needs one.
/// `across` gives the link that is sent by the station which hears a link.
pub(super) fn complete(
    blocks: &[Planned],
    across: impl Fn(usize) -> Option<usize>,
    wires: &mut Vec<Wire>,
) -> Result<()> {
    let ends =
        || blocks.iter().enumerate().flat_map(|(index, block)| block.kind.ports.iter().map(move |port| (index, port)));
    for (index, port) in ends().filter(|(_, port)| port.is_input) {
        let block = &blocks[index];
        if wires.iter().any(|wire| wire.to.0 == index && wire.to.1.name == port.name) {
            continue;
        }
        let link = if port.listens_across { across(block.link) } else { Some(block.link) };
        // What has come from a peer must not be sent back to it.
        let is_echo = |sender: &Planned| [sender.kind.role, block.kind.role] == [Some(Role::FeedbackPeer); 2];
        let mut outputs = ends().filter(|(sender, other)| {
            !other.is_input && Some(blocks[*sender].link) == link && !is_echo(&blocks[*sender])
        });
        if let Some((sender, output)) = outputs.find(|(_, other)| port.is_listening && other.type_id == port.type_id) {
            let chain = format!("{}.{} -> {}.{}", blocks[sender].name, output.name, block.name, port.name);
            add_chain(blocks, &chain, &block.origin, wires)?;
        } else if port.is_listening && !port.is_optional {
            refuse!(
                "{}: {} needs a block that sends it {}, and its link has none",
                block.origin,
                block.name,
                port.carries
            );
        } else if !port.is_optional {
            refuse!(
                "{}: the input {}.{} is dangling: no edge brings it {}",
                block.origin,
                block.name,
                port.name,
                port.carries
            );
        }
    }
    Ok(())
}

fn add_chain(blocks: &[Planned], chain: &str, origin: &Origin, wires: &mut Vec<Wire>) -> Result<()> {
    let chain = chain.replace('→', "->");
    let steps: Vec<&str> = chain.split("->").map(str::trim).collect();
    if steps.len() < 2 {
        refuse!("an edge is written \"block.port -> block.port\", not {chain:?}");
    }
    for (number, pair) in steps.windows(2).enumerate() {
        // A port in the middle of a chain is the input, and the chain goes on from the block's first output.
        let source = if number == 0 { pair[0] } else { pair[0].split('.').next().unwrap_or("") };
        let (from, to) = (end(blocks, source, false)?, end(blocks, pair[1], true)?);
        let [source, target] = [from, to].map(|(block, port)| format!("{}.{}", blocks[block].name, port.name));
        if from.1.type_id != to.1.type_id {
            refuse!("mismatched ports: {source} sends {}, but {target} takes {}", from.1.carries, to.1.carries);
        }
        if let Some(other) = wires.iter().find(|wire| (wire.to.0, wire.to.1.name) == (to.0, to.1.name)) {
            refuse!("the input {target} already has an edge: {} ({})", other.label, other.origin);
        }
        if wires.len() == MAX_EDGES {
            refuse!("there are more edges than the limit of {MAX_EDGES}");
        }
        wires.push(Wire { from, to, label: format!("{source} -> {target}"), origin: origin.clone() });
    }
    Ok(())
}

fn end(blocks: &[Planned], text: &str, is_input: bool) -> Result<End> {
    let (name, port) = text.split_once('.').map_or((text, None), |(name, port)| (name, Some(port)));
    let index = choose("block", name, &blocks.iter().map(|block| block.name.as_str()).collect::<Vec<_>>())?;
    let ports: Vec<&Port> = blocks[index].kind.ports.iter().filter(|port| port.is_input == is_input).collect();
    let side = if is_input { "input" } else { "output" };
    if ports.is_empty() {
        refuse!("{name} is a {}, which has no {side}", blocks[index].kind.name);
    }
    let names: Vec<&str> = ports.iter().map(|port| port.name).collect();
    Ok((index, ports[port.map_or(Ok(0), |port| choose(&format!("{side} of {name}"), port, &names))?]))
}

/// The blocks in the order of the data.
pub(super) fn sort(blocks: &[Planned], wires: &[Wire]) -> Result<Vec<usize>> {
    let mut order: Vec<usize> = Vec::new();
    let awaited = |block: usize, order: &[usize]| {
        wires.iter().find(|wire| wire.to.0 == block && !wire.to.1.is_feedback && !order.contains(&wire.from.0))
    };
    while let Some(ready) = (0..blocks.len()).find(|block| !order.contains(block) && awaited(*block, &order).is_none())
    {
        order.push(ready);
    }
    // Each block that is left waits for another, so going back from one must come round.
    let mut path: Vec<&Wire> = Vec::new();
    let mut next = (0..blocks.len()).find_map(|block| awaited(block, &order));
    while let Some(wire) = next {
        if let Some(first) = path.iter().position(|earlier| earlier.to.0 == wire.to.0) {
            let labels: Vec<&str> = path[first..].iter().rev().map(|wire| wire.label.as_str()).collect();
            refuse!("{}: these edges make a cycle that is not feedback: {}", wire.origin, labels.join(", "));
        }
        path.push(wire);
        next = awaited(wire.from.0, &order);
    }
    Ok(order)
}
