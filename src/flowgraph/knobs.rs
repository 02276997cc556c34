//! Changing a setting while the link runs.

use gcmb_blocks::code::Scheme;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;

use super::watched::Watched;
use crate::Result;
use crate::error::refuse;
use crate::feedback::FEEDBACK_OFF;
use crate::link::measurements::{Compared, Excerpt, Scatter, Survey};
use crate::runtime::{Knob, Node};
use crate::text::{Unit, choose, parse_quantity};
use crate::transmitter::controls::{MODE_KNOBS, mode_at};

/// Through these the monitor asks for something to draw.
const REQUESTS: [&str; 5] = [Excerpt::KNOB, Scatter::KNOB, Survey::KNOB, Compared::KNOB, Compared::RESET];

/// A block of the user's own may have a knob of such a name too, but not all of them.
fn is_of_mode(node: &Node, name: &str) -> bool {
    name == MODE_KNOBS[1]
        || (MODE_KNOBS.contains(&name) && MODE_KNOBS.iter().all(|name| node.panel.knob(name).is_some()))
}

/// Each `TABLE.KEY` of a link that can be changed, with the name of its knob. A key may turn several.
fn keys(watched: &Watched) -> Vec<(String, &'static str, Knob)> {
    let mut keys = Vec::new();
    for (_, node) in &watched.blocks {
        for (name, knob) in node.panel.knobs().into_iter().filter(|(name, _)| !REQUESTS.contains(name)) {
            let key = match (name, watched.link.name.as_str()) {
                (_, link) if is_of_mode(node, name) => format!("{link}.{name}"),
                (FEEDBACK_OFF, "link") => "feedback.off".into(),
                (FEEDBACK_OFF, link) => format!("{link}.feedback.off"),
                ("tx_gain_db" | "rx_gain_db", _) => {
                    format!("{}.gains", node.name.split('.').next().unwrap_or_default())
                }
                _ => format!("{}.{name}", node.name),
            };
            keys.push((key, name, knob));
        }
    }
    keys
}

/// Sets `key` of one of the `links`.
pub(super) fn set(links: &[Watched], key: &str, text: &str) -> Result<()> {
    let find = |link| keys(link).into_iter().find(|own| own.0 == key).map(|(_, name, knob)| (link, name, knob));
    let Some((watched, name, knob)) = links.iter().find_map(find) else {
        let mut known: Vec<String> = links.iter().flat_map(keys).map(|own| own.0).collect();
        known.sort();
        known.dedup();
        refuse!("{key} cannot be changed while this link runs; these can: {}", known.join(", "));
    };
    let value = value(watched, name, text, key.starts_with(&format!("{}.", watched.link.name)))
        .map_err(|error| error.at(key))?;
    let (least, most) = match name {
        "snr_db" => (-200.0, 300.0),
        "doppler_hz" => (0.0, watched.link.sample_rate / 100.0),
        _ => knob.range(),
    };
    if !(least..=most).contains(&value) {
        refuse!("{key}: {text} is not a number from {least} to {most}");
    }
    watched.turn(keys(watched).into_iter().filter(|own| own.0 == key).map(|own| own.2), |_| value);
    Ok(())
}

/// What the knob of this `name` is set to for `text`. Those of the mode have keys that `are_the_links`.
fn value(watched: &Watched, name: &str, text: &str, are_the_links: bool) -> Result<f64> {
    match name {
        _ if let Some(own) = MODE_KNOBS.iter().position(|knob| are_the_links && *knob == name) => {
            let mut places = MODE_KNOBS.map(|name| watched.knobs(name).next().map_or(0.0, |knob| knob.get()));
            places[own] =
                choose(name, text, [Scheme::NAMES, Constellation::NAMES_WITH_PAIRS, CodeRate::NAMES][own])? as f64;
            let (scheme, constellation) =
                (Scheme::ALL[places[0] as usize], Constellation::WITH_PAIRS[places[1] as usize]);
            gcmb_blocks::code::Code::new(scheme, watched.link.mode.code.size(), constellation)?;
            if mode_at(places, &watched.link).is_none() {
                refuse!("{scheme} does not fit this link's antennas or frames");
            }
            Ok(places[own])
        }
        FEEDBACK_OFF | "rx_gain_is_auto" => choose("value", text, &["false", "true"]).map(|place| place as f64),
        _ => parse_quantity(text, Unit::of_key(name)),
    }
}
