//! The links of a flowgraph: their settings, and which blocks belong to each.
//!
//! `[link]` and `[feedback]` describe the first. A table of the type `link` adds another, with those values as its
//! defaults. A block names its link with the key `link`, and takes along the blocks that edges join it to.

use std::path::Path;

use super::block::{LINK, Planned, assign, named_link};
use super::description::{Assignment, Description};
use super::edges::Wire;
use crate::error::refuse;
use crate::link::messages::Samples;
use crate::link::{FEEDBACK_SETTINGS, LINK_SETTINGS, Link};
use crate::runtime::Message;
use crate::settings::Settings;
use crate::text::choose;
use crate::{Error, Result};

/// Puts each block into one of the links called `names`. Returns those that got any.
pub(super) fn divide<'a>(
    graph: &Description,
    names: &[&'a str],
    blocks: &mut [Planned],
    wires: &[Wire],
) -> Result<Vec<&'a str>> {
    let place = |set: &Assignment| choose(LINK, &set.value, names).map_err(|error| error.at(&set.origin));
    let mut places: Vec<Option<usize>> =
        blocks.iter().map(|block| named_link(graph, block).map(place).transpose()).collect::<Result<_>>()?;
    // Along the data first, so that feedback may cross from one link to another.
    for with_feedback in [false, true] {
        let fixed = places.clone();
        let steps = || {
            let wires = wires.iter().filter(|wire| with_feedback || !wire.to.1.is_feedback);
            wires.flat_map(|wire| [(wire, wire.from.0, wire.to.0), (wire, wire.to.0, wire.from.0)])
        };
        while let Some((wire, from, to)) =
            steps().find(|&(_, from, to)| fixed[to].is_none() && places[from].is_some() && places[to] != places[from])
        {
            if let Some((one, other)) = places[to].zip(places[from]) {
                let (name, one, other) = (&blocks[to].name, names[one], names[other]);
                refuse!(
                    "{}: edges join {name:?} to the links {one:?} and {other:?}: say which with {name}.link",
                    wire.origin
                );
            }
            places[to] = places[from];
        }
    }
    let is_used = |link: usize| places.iter().any(|place| place.unwrap_or(0) == link);
    if let Some(name) = (1..names.len()).find(|&link| !is_used(link)).map(|link| names[link]) {
        let origin = graph.blocks.iter().find(|table| table.0 == name).map(|table| table.1.to_string());
        refuse!("{}: the link {name:?} has no blocks: give one of them link = {name:?}", origin.unwrap_or_default());
    }
    let first = usize::from(!is_used(0));
    blocks.iter_mut().zip(&places).for_each(|(block, place)| block.link = place.unwrap_or(0) - first);
    Ok(names[first..].into())
}

/// The settings of the link `name`: what its `blocks` bring along, then `[link]` and `[feedback]`, then its own. The way
/// back from the first link's receiver has that link's antennas mirrored.
pub(super) fn plan_link<'a>(
    graph: &Description,
    name: &str,
    is_way_back: bool,
    blocks: impl Iterator<Item = &'a Planned>,
) -> Result<Link> {
    let (mut link, mut feedback) = (Settings::defaults(LINK_SETTINGS)?, Settings::defaults(FEEDBACK_SETTINGS)?);
    for block in blocks.filter(|block| block.missing().is_none()) {
        let at_block = |error: Error| error.at(format_args!("block {:?}", block.name));
        let presets = block.kind.presets.map(|presets| presets(&block.settings)).transpose().map_err(at_block)?;
        for (key, value) in presets.unwrap_or_default() {
            let (table, name) = key.split_once('.').unwrap_or_default();
            let settings = if table == "feedback" { &mut feedback } else { &mut link };
            settings
                .set(name, &value, Path::new(""))
                .map_err(|error| at_block(error.at(format_args!("the recording's {key}"))))?;
        }
    }
    for set in assignments(graph, name) {
        match set.key.strip_prefix("feedback.").filter(|_| set.table != LINK) {
            _ if set.table == "feedback" => assign(&mut feedback, &set.key, set)?,
            Some(key) => assign(&mut feedback, key, set)?,
            None => match (is_way_back && set.table == LINK, set.key.as_str()) {
                (true, "tx_antennas") => assign(&mut link, "rx_antennas", set)?,
                (true, "rx_antennas") => assign(&mut link, "tx_antennas", set)?,
                (_, key) => assign(&mut link, key, set)?,
            },
        }
    }
    let has_set_streams = assignments(graph, name).any(|set| set.key == "antennas" && set.origin.is_call);
    let mut link =
        Link::new(link, feedback, has_set_streams).map_err(|(error, keys)| error.at(blame(graph, name, keys)))?;
    link.name = name.into();
    Ok(link)
}

/// The assignments that concern the link `name`. A later one overrides an earlier.
fn assignments<'a>(graph: &'a Description, name: &'a str) -> impl Iterator<Item = &'a Assignment> {
    let shared = graph.assignments.iter().filter(|set| [LINK, "feedback"].contains(&set.table.as_str()));
    shared.chain(graph.assignments.iter().filter(move |set| name != LINK && set.table == name && set.key != "type"))
}

/// Where the last of these link or feedback `keys` was set for the link `name`.
pub(super) fn blame(graph: &Description, name: &str, keys: &[&str]) -> String {
    let last = assignments(graph, name).filter(|set| keys.contains(&set.key.trim_start_matches("feedback."))).last();
    last.map_or(name.into(), |set| set.origin.to_string())
}

/// Refuses a user's code or precoder that no transmitter would send. A receiver goes by the headers, so it may need one with
/// any scheme. What a file says only gets a warning, because released files must keep opening.
pub(super) fn check_own_code_is_used(graph: &Description, links: &[Link]) -> Result<()> {
    let is_sent = |link: &Link| link.mode.code.scheme().is_custom() || link.wiring.own_run_id.is_none();
    for link in links.iter().filter(|link| link.format.dispersion().is_some() && !graph.is_sweep_point) {
        let key = if link.format.precoder().is_some() { "precoder" } else { "code" };
        let Some(set) = assignments(graph, &link.name).filter(|set| set.key == key).last() else { continue };
        if !links.iter().any(|other| other.format.dispersion() == link.format.dispersion() && is_sent(other)) {
            let (Assignment { table, origin, .. }, scheme) = (set, link.mode.code.scheme());
            let message = format!(
                "{origin}: the scheme {scheme} would not use {table}.{key}: set {table}.scheme to custom or custom-open-loop"
            );
            if origin.is_call || key == "code" {
                return Err(Error::input(message));
            }
            tracing::warn!("{message}");
        }
    }
    Ok(())
}

/// Frames cannot cross into a link of another format, which samples can.
pub(super) fn check_crossings(links: &[Link], blocks: &[Planned], wires: &[Wire]) -> Result<()> {
    for Wire { from, to, label, origin } in wires {
        let [one, other] = [from, to].map(|end| &links[blocks[end.0].link]);
        if one.format != other.format && !to.1.is_feedback && to.1.carries != Samples::NAME {
            refuse!(
                "{origin}: the edge {label} joins the links {:?} and {:?}, whose frames differ",
                one.name,
                other.name
            );
        }
    }
    Ok(())
}
