//! Changing a setting while the link runs.

use gcmb_blocks::modulation::Constellation;

use super::watched::Watched;
use crate::Result;
use crate::error::refuse;
use crate::feedback::FEEDBACK_OFF;
use crate::link::measurements::{Excerpt, Scatter, Survey};
use crate::runtime::Knob;
use crate::text::{Unit, choose, parse_quantity};

const CONSTELLATION: &str = "constellation";
/// Through these the monitor asks for something to draw.
const REQUESTS: [&str; 3] = [Excerpt::KNOB, Scatter::KNOB, Survey::KNOB];

/// Each `TABLE.KEY` of a link that can be changed, with the name of its knob. A key may turn several.
fn keys(watched: &Watched) -> Vec<(String, &'static str, Knob)> {
    let mut keys = Vec::new();
    for (_, node) in &watched.blocks {
        for (name, knob) in node.panel.knobs().into_iter().filter(|(name, _)| !REQUESTS.contains(name)) {
            let key = match (name, watched.link.name.as_str()) {
                (CONSTELLATION, link) => format!("{link}.{name}"),
                (FEEDBACK_OFF, "link") => "feedback.off".into(),
                (FEEDBACK_OFF, link) => format!("{link}.feedback.off"),
                ("tx_gain_db" | "rx_gain_db", _) => format!("{}.gains", node.name),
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
    let value = value(watched, name, text).map_err(|error| error.at(key))?;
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

/// What the knob of this `name` is set to for `text`.
fn value(watched: &Watched, name: &str, text: &str) -> Result<f64> {
    match name {
        CONSTELLATION => {
            let chosen = Constellation::WITH_PAIRS[choose(name, text, Constellation::NAMES_WITH_PAIRS)?];
            Ok(watched.link.mode.code.with_constellation(chosen).map(|_| f64::from(chosen as u8))?)
        }
        FEEDBACK_OFF | "rx_gain_is_auto" => choose("value", text, &["false", "true"]).map(|place| place as f64),
        _ => parse_quantity(text, Unit::of_key(name)),
    }
}
