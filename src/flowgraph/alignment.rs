//! `link.alignment`: the aligner and the deskewer that the planner adds to a link.

use std::path::Path;

use super::block::Planned;
use super::boards::count_boards;
use super::description::Description;
use super::edges::Wire;
use super::stations::Station;
use crate::Result;
use crate::link::messages::{Samples, Skew};
use crate::link::{Link, Role};
use crate::runtime::Message;
use crate::settings::Settings;

/// Settles each link's `alignment`, and adds the blocks that it then needs and does not have.
pub(super) fn align(
    graph: &Description,
    stations: &[Station],
    links: &mut [Link],
    blocks: &mut Vec<Planned>,
    wires: &mut Vec<Wire>,
) -> Result<()> {
    for (index, link) in links.iter_mut().enumerate() {
        let own = stations.iter().filter(|station| [station.hears, station.sends].contains(&index));
        let near: Vec<usize> = own.flat_map(|station| [station.hears, station.sends]).collect();
        let mut radios = blocks
            .iter()
            .filter(|block| (block.link == index || near.contains(&block.link)) && count_boards(block) > 1);
        let is_asked = link.is_aligned();
        if link.tables[0].1.text("alignment").is_err() && radios.clone().next().is_some() {
            link.tables[0].1.set("alignment", "on", Path::new(""))?;
            link.has_alignment = true;
        }
        if !link.is_aligned() {
            continue;
        }
        // The channels of one board are in step, unless the user says otherwise. A station's beacons also carry its reports.
        let may_be_skewed = is_asked || !near.is_empty() || radios.any(|radio| radio.kind.ports[0].is_input);
        insert(graph, index, [Role::Aligner, Role::Demodulator], blocks, wires)?;
        let sends_skew =
            |block: &Planned| block.kind.ports.iter().any(|port| !port.is_input && port.carries == Skew::NAME);
        let has_reports = !near.is_empty() || blocks.iter().any(|block| block.link == index && sends_skew(block));
        if has_reports && may_be_skewed && (link.format.tx_antennas() > 1 || !near.is_empty()) {
            insert(graph, index, [Role::Deskewer, Role::Modulator], blocks, wires)?;
        }
    }
    for station in stations {
        let (aligner, deskewer) =
            (find(blocks, station.hears, Role::Aligner), find(blocks, station.sends, Role::Deskewer));
        for (output, input) in [("heard", "skew"), ("skew", "skew_to_send")] {
            let is_free = |&(_, deskewer): &(usize, usize)| {
                !wires.iter().any(|wire| (wire.to.0, wire.to.1.name) == (deskewer, input))
            };
            if let Some((aligner, deskewer)) = aligner.zip(deskewer).filter(is_free) {
                wires.push(Wire::between(blocks, (aligner, output), (deskewer, input))?);
            }
        }
    }
    Ok(())
}

fn find(blocks: &[Planned], link: usize, role: Role) -> Option<usize> {
    blocks.iter().position(|block| block.link == link && block.kind.role == Some(role))
}

/// Puts a block in the first role into the edges of samples of a `link`'s block in the second, unless it has one already.
fn insert(
    graph: &Description,
    link: usize,
    [role, beside]: [Role; 2],
    blocks: &mut Vec<Planned>,
    wires: &mut Vec<Wire>,
) -> Result<()> {
    let kind = graph.types.iter().rfind(|kind| kind.role == Some(role));
    let (None, Some(neighbour), Some(&kind)) = (find(blocks, link, role), find(blocks, link, beside), kind) else {
        return Ok(());
    };
    let is_taken = |name: &String| {
        blocks.iter().any(|block| block.name == *name) || graph.blocks.iter().any(|table| table.0 == *name)
    };
    let name = std::iter::once(kind.name.into())
        .chain((2..).map(|number| format!("{}{number}", kind.name)))
        .find(|name| !is_taken(name));
    let (new, origin, settings) = (blocks.len(), blocks[neighbour].origin.clone(), Settings::defaults(kind.settings)?);
    blocks.push(Planned { name: name.unwrap_or_default(), kind, origin, settings, link, board: (0, 1) });
    let is_cut = |wire: &mut Wire| wire.to.1.carries == Samples::NAME && [wire.from.0, wire.to.0].contains(&neighbour);
    let cut: Vec<Wire> = wires.extract_if(.., is_cut).collect();
    for (number, Wire { from, to, .. }) in cut.into_iter().enumerate() {
        if number == 0 {
            wires.push(Wire::between(blocks, (from.0, from.1.name), (new, "in"))?);
        }
        wires.push(Wire::between(blocks, (new, "out"), (to.0, to.1.name))?);
    }
    Ok(())
}
