//! The points of a sweep, checked, and gathered into runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use gcmb_blocks::rate::Mcs;
use serde_json::{Map, Value};

use super::inputs::Inputs;
use crate::error::refuse;
use crate::link::{Link, Role};
use crate::text::{as_json, choose};
use crate::{Flowgraph, Result};

/// What a frame's header tells the receiver, so that it may change from one frame to the next.
const INTERLEAVED_KEYS: [&str; 3] = ["link.scheme", "link.constellation", "link.fec"];

/// Left to itself, the automatic rate would send other schemes than the rows name.
const RATE_SCHEMES: &str = "link.rate_schemes";

/// The setting that chooses the feedback, and those that may change with it.
const CODEC_KEYS: [&str; 2] = ["feedback.codec", "feedback.bits"];

/// Where the channel moves this far within a report's age, prediction needs its past, which a draw lacks. Link
/// adaptation always does.
const STALE_WAVELENGTHS: f64 = 0.02;

/// Settings that change together from point to point: one, or those of a whole mode.
#[derive(Clone)]
pub struct Variation {
    pub keys: Vec<String>,
    /// For each point, a value for each key. `None` leaves a setting as it is.
    pub values: Vec<Vec<Option<String>>>,
}

impl Variation {
    /// Of one setting.
    pub fn of(key: String, values: Vec<String>) -> Self {
        Self { keys: vec![key], values: values.into_iter().map(|value| vec![Some(value)]).collect() }
    }

    fn apply(&self, point: usize, graph: &mut Flowgraph) {
        let given = self.keys.iter().zip(&self.values[point]).filter_map(|(key, value)| Some((key, value.as_ref()?)));
        given.for_each(|(key, value)| _ = graph.set(key, value));
    }
}

pub fn varied_keys(variations: &[Variation]) -> impl Iterator<Item = &str> {
    variations.iter().flat_map(|variation| &variation.keys).map(String::as_str)
}

pub struct Member {
    /// Its place among all points, curve by curve.
    pub place: usize,
    pub varied: Map<String, Value>,
    pub settings: BTreeMap<String, String>,
    /// The checksums of the files that it reads.
    pub inputs: Map<String, Value>,
    pub mode: Mcs,
    /// The name of a built-in detector, or of a host's function.
    pub detector: String,
}

pub struct Group {
    /// These two are the first member's.
    pub graph: Flowgraph,
    pub link: Arc<Link>,
    /// The place of the link that is measured, among those of the flowgraph.
    pub link_index: usize,
    pub members: Vec<Member>,
    /// The setting that names each member's detector, if that may differ.
    pub detector_key: Option<String>,
}

impl Group {
    /// The name of the link that is measured, unless that is the first.
    pub fn link_name(&self) -> Option<&str> {
        (self.link_index > 0).then_some(&self.link.name)
    }

    /// What tells a `member` from those that it is interleaved with.
    pub fn name_of(&self, Member { mode: Mcs { code, rate }, detector, .. }: &Member) -> String {
        let detector = self.detector_key.as_ref().map_or(String::new(), |_| format!(" {detector}"));
        let codec = self.link.resolved.0.get(CODEC_KEYS[0]).map_or(String::new(), |name| format!(" {name}"));
        format!("{} {} {rate}{detector}{codec}", code.scheme(), code.constellation())
    }
}

/// Whether a link sends the test pattern and nothing else, so that its frames may be interleaved and its channel may jump.
fn sends_test_pattern(link: &Link) -> bool {
    let sends_data = link.blocks_in(Role::FileSource).chain(link.blocks_in(Role::PacketSource)).next().is_some();
    link.wiring.own_run_id.is_some() && !link.is_two_way() && !sends_data
}

/// Unless the user has said how, each emulator draws independent channels: a run then averages over many in little time.
fn with_draws(mut graph: Flowgraph, index: usize) -> Result<Flowgraph> {
    let link = graph.links()?.swap_remove(index);
    let value = |name: &str, key: &str| link.resolved.0.get(&format!("{name}.{key}")).map(String::as_str);
    let age_s = (link.feedback_delay * link.format.frame_samples() as u64) as f64 / link.sample_rate;
    let needs_past = |name: &str| {
        let doppler_hz = value(name, "doppler_hz").and_then(|hz| hz.parse::<f64>().ok()).unwrap_or(0.0);
        link.auto_rate || (link.predicts_beams() && doppler_hz * age_s > STALE_WAVELENGTHS)
    };
    let is_free = |name: &&str| {
        value(name, "draw_frames").is_none()
            && value(name, "hold_frames") == Some("0")
            && value(name, "model") != Some("awgn")
            && !needs_past(name)
    };
    if !link.is_in_lockstep() || !sends_test_pattern(&link) {
        return Ok(graph);
    }
    for name in link.blocks_in(Role::Emulator).filter(is_free) {
        // Slow feedback would otherwise leave little time to count in.
        graph.set(&format!("{name}.draw_frames"), (link.feedback_delay / 4).max(1));
    }
    Ok(graph)
}

fn first_point(base: &Flowgraph, variations: &[Variation]) -> Flowgraph {
    let mut graph = base.clone();
    variations.iter().for_each(|variation| variation.apply(0, &mut graph));
    graph
}

/// The place of the link to measure: the one of this `name`, or else the one that all varied keys belong to, or the first.
fn measured_link(base: &Flowgraph, variations: &[Variation], name: Option<&str>) -> Result<usize> {
    let graph = first_point(base, variations);
    if let Some(name) = name {
        return choose("link", name, &graph.links()?.iter().map(|link| link.name.as_str()).collect::<Vec<_>>());
    }
    let link_of = |key: &str| graph.link_of(key.split('.').next().unwrap_or_default());
    // The tables `link` and `feedback` count as the first link's, but give every link its defaults.
    let is_shared = |key: &&str| ["link.", "feedback."].iter().any(|table| key.starts_with(table));
    let links = varied_keys(variations).filter(|key| !is_shared(key)).map(link_of).collect::<Result<Vec<usize>>>()?;
    Ok(links.first().copied().filter(|first| links.iter().all(|link| link == first)).unwrap_or(0))
}

/// Every combination of the `variations`, in the order of the first one's values. They measure the link of this name.
/// A point that `is_timed` runs as `gcmb run` would, so that its CPU time is its own. Groups that are to be compared come together.
pub fn groups(
    base: &Flowgraph,
    variations: &[Variation],
    link_name: Option<&str>,
    is_timed: bool,
) -> Result<Vec<Vec<Group>>> {
    let (plain, base) = (base, &base.clone().for_sweep_point());
    let (link_index, mut inputs) = (measured_link(base, variations, link_name)?, Inputs::default());
    let points: usize = variations.iter().map(|variation| variation.values.len()).product();
    let (along, mut groups, mut places) = (variations[0].values.len(), Vec::<Group>::new(), BTreeMap::new());
    let point = |mut index: usize| {
        let mut graph = base.clone();
        for variation in variations.iter().rev() {
            variation.apply(index % variation.values.len(), &mut graph);
            index /= variation.values.len();
        }
        graph
    };
    let compares_schemes = varied_keys(variations).any(|key| key == INTERLEAVED_KEYS[0]);
    let picks_schemes_unasked = |link: &Arc<Link>| link.auto_rate && !link.resolved.0.contains_key(RATE_SCHEMES);
    let has_own_codec = base.has_own_feedback();
    for index in 0..points {
        let mut graph = point(index);
        if compares_schemes && graph.links()?.get(link_index).is_some_and(picks_schemes_unasked) {
            graph.set(RATE_SCHEMES, "own");
        }
        // A user's codec may have a memory, which a new draw would void, and its rivals must meet the same fades.
        let graph = if is_timed || has_own_codec { graph } else { with_draws(graph, link_index)? };
        let link = graph.links()?.swap_remove(link_index);
        check(&link, variations)?;
        let settings = link.resolved.0.clone();
        let mut shared = settings.clone();
        let detector_key = link.blocks_in(Role::SwitchedDetector).next().map(|name| format!("{name}.detector"));
        if sends_test_pattern(&link) && !link.auto_rate && link_index == 0 && !is_timed {
            shared.retain(|key, _| !INTERLEAVED_KEYS.contains(&key.as_str()) && Some(key) != detector_key.as_ref());
        }
        let detector =
            detector_key.as_ref().and_then(|key| settings.get(key).cloned()).unwrap_or(link.detector.to_string());
        let value = |key: &str| as_json(settings.get(key).map_or("", String::as_str));
        let varied = varied_keys(variations).map(|key| (key.into(), value(key))).collect();
        let place = index % (points / along) * along + index / (points / along);
        let member = Member { place, varied, settings, inputs: inputs.of(&graph)?, mode: link.mode, detector };
        let group = *places.entry(shared).or_insert_with(|| {
            groups.push(Group { graph, link, link_index, members: Vec::new(), detector_key });
            groups.len() - 1
        });
        let members = &mut groups[group].members;
        if members.iter().all(|other| other.settings != member.settings) {
            members.push(member);
        }
    }
    // A user's code that no point sends is refused as in a single run.
    if !groups.iter().flat_map(|group| &group.members).any(|member| member.mode.code.scheme().is_custom()) {
        first_point(plain, variations).links()?;
    }
    Ok(comparisons(groups, !is_timed && varied_keys(variations).any(|key| key == CODEC_KEYS[0])))
}

/// Gathers the groups that differ only in their feedback, if they `compare_codecs`. With one seed, an emulator gives them the same fades.
fn comparisons(groups: Vec<Group>, compare_codecs: bool) -> Vec<Vec<Group>> {
    let (mut all, mut places) = (Vec::<Vec<Group>>::new(), BTreeMap::new());
    for group in groups {
        let mut shared = group.link.resolved.0.clone();
        if compare_codecs && group.link.is_in_lockstep() {
            shared.retain(|key, _| !CODEC_KEYS.contains(&key.as_str()));
        }
        let place = *places.entry(shared).or_insert(all.len());
        all.resize_with(all.len().max(place + 1), Vec::new);
        all[place].push(group);
    }
    all
}

fn check(link: &Link, variations: &[Variation]) -> Result<()> {
    if link.blocks_in(Role::ErrorCounter).next().is_none() {
        refuse!("a sweep measures with a ber_counter, and this flowgraph has none");
    }
    if link.wiring.is_looped_through_pipes() || link.writes_standard_output() {
        refuse!("a sweep starts a run for each point, but a pipe in recorder.path serves only one: use gcmb run");
    }
    if let Some(name) = link.blocks_in(Role::Recorder).chain(link.blocks_in(Role::FileSink)).next()
        && !varied_keys(variations).any(|key| key == format!("{name}.path"))
    {
        tracing::warn!("every run of this sweep writes {name}.path anew");
    }
    match varied_keys(variations).find(|key| INTERLEAVED_KEYS.contains(key)) {
        Some(key) if link.wiring.own_run_id.is_none() => {
            refuse!("{key} cannot be varied without a transmitter: a receiver takes it from each frame's header")
        }
        _ => Ok(()),
    }
}
