//! The points of a sweep, checked, and gathered into runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use gcmb_blocks::rate::Mcs;
use serde_json::{Map, Value};

use crate::error::refuse;
use crate::link::Link;
use crate::text::as_json;
use crate::{Flowgraph, Result};

/// What a frame's header tells the receiver, so that it may change from one frame to the next.
const INTERLEAVED_KEYS: [&str; 3] = ["link.scheme", "link.constellation", "link.fec"];

/// The type of a block that can change its setting `detector` from one frame to the next.
pub const HOSTED_DETECTOR: &str = "hosted_detector";

/// Where the channel moves this far within a report's age, prediction and link adaptation need its past, which a draw lacks.
const STALE_WAVELENGTHS: f64 = 0.02;

pub struct Variation {
    pub key: String,
    pub values: Vec<String>,
}

pub struct Member {
    /// Its place among all points, curve by curve.
    pub place: usize,
    pub varied: Map<String, Value>,
    pub settings: BTreeMap<String, String>,
    pub mode: Mcs,
    /// The name of a built-in detector, or of a host's function.
    pub detector: String,
}

pub struct Group {
    /// These two are the first member's.
    pub graph: Flowgraph,
    pub link: Arc<Link>,
    pub members: Vec<Member>,
    /// The setting that names each member's detector, if that may differ.
    pub detector_key: Option<String>,
}

impl Group {
    /// What tells a `member` from those that it is interleaved with.
    pub fn name_of(&self, Member { mode: Mcs { code, rate }, detector, .. }: &Member) -> String {
        let detector = self.detector_key.as_ref().map_or(String::new(), |_| format!(" {detector}"));
        format!("{} {} {rate}{detector}", code.scheme(), code.constellation())
    }
}

/// And nothing else, so that its frames may be interleaved and its channel may jump.
fn sends_test_pattern(link: &Link) -> bool {
    let has = |type_name: &&str| link.blocks_of_type(type_name).next().is_some();
    link.wiring.own_run_id.is_some() && !link.is_two_way() && !["file_source", "udp_source"].iter().any(has)
}

/// Unless the user has said how, each emulator draws independent channels: a run then averages over many in little time.
fn with_draws(mut graph: Flowgraph) -> Result<(Flowgraph, Arc<Link>)> {
    let link = graph.first_link()?;
    let value = |name: &str, key: &str| link.resolved.0.get(&format!("{name}.{key}")).map(String::as_str);
    let age_s = (link.feedback_delay * link.format.frame_samples() as u64) as f64 / link.sample_rate;
    let needs_past = |name: &str| {
        let doppler_hz = value(name, "doppler_hz").and_then(|hz| hz.parse::<f64>().ok()).unwrap_or(0.0);
        (link.predicts_beams() || link.auto_rate) && doppler_hz * age_s > STALE_WAVELENGTHS
    };
    let is_free = |name: &&str| {
        value(name, "draw_frames").is_none()
            && value(name, "hold_frames") == Some("0")
            && value(name, "model") != Some("awgn")
            && !needs_past(name)
    };
    if !link.is_in_lockstep() || !sends_test_pattern(&link) {
        return Ok((graph, link));
    }
    for name in link.blocks_of_type("channel_emulator").filter(is_free) {
        // Slow feedback would otherwise leave little time to count in.
        graph.set(&format!("{name}.draw_frames"), (link.feedback_delay / 4).max(1));
    }
    let link = graph.first_link()?;
    Ok((graph, link))
}

/// Every combination of the `variations`, in the order of the first one's values.
pub fn groups(base: &Flowgraph, variations: &[Variation]) -> Result<Vec<Group>> {
    let points: usize = variations.iter().map(|variation| variation.values.len()).product();
    let (along, mut groups, mut places) = (variations[0].values.len(), Vec::<Group>::new(), BTreeMap::new());
    for index in 0..points {
        let (mut graph, mut rest) = (base.clone(), index);
        for Variation { key, values } in variations.iter().rev() {
            graph.set(key, &values[rest % values.len()]);
            rest /= values.len();
        }
        let (graph, link) = with_draws(graph)?;
        check(&link, variations)?;
        let settings = link.resolved.0.clone();
        let mut shared = settings.clone();
        let detector_key = link.blocks_of_type(HOSTED_DETECTOR).next().map(|name| format!("{name}.detector"));
        if sends_test_pattern(&link) && !link.auto_rate {
            shared.retain(|key, _| !INTERLEAVED_KEYS.contains(&key.as_str()) && Some(key) != detector_key.as_ref());
        }
        let detector =
            detector_key.as_ref().and_then(|key| settings.get(key).cloned()).unwrap_or(link.detector.to_string());
        let value = |key: &str| as_json(settings.get(key).map_or("", String::as_str));
        let varied = variations.iter().map(|variation| (variation.key.clone(), value(&variation.key))).collect();
        let place = index % (points / along) * along + index / (points / along);
        let member = Member { place, varied, settings, mode: link.mode, detector };
        let group = *places.entry(shared).or_insert_with(|| {
            groups.push(Group { graph, link, members: Vec::new(), detector_key });
            groups.len() - 1
        });
        let members = &mut groups[group].members;
        if members.iter().all(|other| other.settings != member.settings) {
            members.push(member);
        }
    }
    Ok(groups)
}

fn check(link: &Link, variations: &[Variation]) -> Result<()> {
    if link.blocks_of_type("ber_counter").next().is_none() {
        refuse!("a sweep measures with a ber_counter, and this flowgraph has none");
    }
    if link.wiring.is_looped_through_pipes() || link.writes_standard_output() {
        refuse!("a sweep starts a run for each point, but a pipe in recorder.path serves only one: use gcmb run");
    }
    if let Some(name) = ["recorder", "file_sink"].iter().find_map(|kind| link.blocks_of_type(kind).next())
        && !variations.iter().any(|variation| variation.key == format!("{name}.path"))
    {
        tracing::warn!("every run of this sweep writes {name}.path anew");
    }
    match variations.iter().find(|variation| INTERLEAVED_KEYS.contains(&variation.key.as_str())) {
        Some(Variation { key, .. }) if link.wiring.own_run_id.is_none() => {
            refuse!("{key} cannot be varied without a transmitter: a receiver takes it from each frame's header")
        }
        _ => Ok(()),
    }
}
