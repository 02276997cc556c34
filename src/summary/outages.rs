//! The times in which no frame got through.

use serde::Serialize;

use super::Reading;
use crate::link::Link;

/// A stretch of at least 0.1 s of signal and 20 frames, in which every frame was lost, or was wrong in spite of FEC.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Outage {
    /// Signal time from the start of the run.
    pub start_s: f64,
    /// Its length.
    pub duration_s: f64,
}

/// The longest outages in the order of time, and the number and the length of all. The last `in_flight` frames may yet come.
pub fn outages(link: &Link, now: &Reading, in_flight: u64) -> (Vec<Outage>, u64, f64) {
    let heard = now.heard.input.samples.saturating_sub(in_flight * link.format.frame_samples() as u64);
    // A receiver goes on listening after its own transmitter has ended, which is no outage.
    let mut gaps = now.gaps;
    gaps.end_at(heard.min(now.samples()) as f64 / now.sample_rate, link);
    let listed = gaps.longest().map(|(start_s, duration_s)| Outage { start_s, duration_s });
    let mut listed: Vec<Outage> = listed.collect();
    listed.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
    (listed, gaps.count, gaps.total_s)
}

pub fn text(listed: &[Outage], count: u64, total_s: f64) -> String {
    let each = listed.iter().map(|Outage { start_s, duration_s }| format!("{duration_s:.2} s at {start_s:.2} s"));
    let which = if count > listed.len() as u64 { "; the longest" } else { "" };
    format!("{count}, of {total_s:.2} s in all{which}: {}", each.collect::<Vec<_>>().join(", "))
}
