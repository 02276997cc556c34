//! How many independent fades an emulated run has met. An error rate rests on those, and not on the frames.

use gcmb_blocks::channel::Model;

use crate::Flowgraph;
use crate::link::{Link, Role};

/// The coherence time of Jakes fading, times its largest Doppler shift (Rappaport).
const COHERENCE: f64 = 0.423;
/// With fewer fades, a run has probably missed the deep ones, which cause most errors.
pub const ENOUGH: f64 = 30.0;

/// The fades that a number of counted `frames` of a `link` have met, which has this `place` in its `graph`. `None` unless an emulator's model fades.
pub fn met(graph: &Flowgraph, place: usize, link: &Link, frames: u64) -> Option<f64> {
    let is_own = |name: &&str| graph.link_of(name) == Ok(place);
    let emulator = link.blocks_in(Role::Emulator).find(is_own)?;
    let text = |key: &str| link.resolved.0.get(&format!("{emulator}.{key}"));
    let (number, frames) = (|key: &str| text(key)?.parse::<f64>().ok(), frames as f64);
    if text("trace").is_some() || text("model").is_none_or(|model| model == Model::Awgn.name()) {
        return None;
    }
    let frame_s = link.format.frame_samples() as f64 / link.sample_rate;
    let (draw, hold) =
        (link.wiring.schedule.draws.map(|(_, rounds)| rounds * link.wiring.schedule.round()), number("hold_frames")?);
    Some(match draw {
        Some(draw) => (frames / draw as f64).ceil(),
        None if hold > 0.0 => (frames / hold).ceil(),
        None => (1.0 + frames * frame_s * number("doppler_hz")? / COHERENCE).min(frames).round(),
    })
}
