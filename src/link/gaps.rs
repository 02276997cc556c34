//! The long gaps between frames that got through.

use super::Link;
use crate::runtime::Measurement;

/// A gap is an outage if it lasts at least this many seconds, and at least this many frames.
const LEAST_S: f64 = 0.1;
const LEAST_FRAMES: f64 = 20.0;
const LISTED: usize = 16;

/// By an error counter, for the summary's outages.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gaps {
    pub(crate) count: u64,
    pub(crate) total_s: f64,
    /// The start and the length of each.
    longest: [(f64, f64); LISTED],
    /// When the last good frame ended. `None` before the first one, except in emulation without beacons: radios do not start together.
    last_s: Option<f64>,
    /// False where frames have no times, or some are not meant to count.
    is_timed: bool,
}

impl Measurement for Gaps {}

impl Gaps {
    /// Before the first frame of a `link`.
    pub fn new(link: &Link) -> Self {
        let is_timed = link.wiring.schedule.draws.is_none();
        Self {
            last_s: link.wiring.own_run_id.filter(|_| link.is_in_lockstep() && !link.is_aligned()).map(|_| 0.0),
            is_timed,
            ..Self::default()
        }
    }

    /// Takes a frame that got through, and the signal time of its start.
    pub fn add(&mut self, start_s: f64, link: &Link) {
        let frame_s = link.format.frame_samples() as f64 / link.real_sample_rate();
        // A block of the user's own may not pass the time on.
        self.is_timed &= start_s > 0.0 || self.last_s.is_none_or(|last_s| last_s == 0.0);
        self.end_at(start_s, link);
        self.last_s = Some(start_s + frame_s);
    }

    /// Ends the gap that is open.
    pub(crate) fn end_at(&mut self, time_s: f64, link: &Link) {
        let least_s = LEAST_S.max(LEAST_FRAMES * link.format.frame_samples() as f64 / link.real_sample_rate());
        let Some(last_s) = self.last_s.filter(|last_s| self.is_timed && time_s - last_s >= least_s) else { return };
        (self.count, self.total_s) = (self.count + 1, self.total_s + time_s - last_s);
        let shortest = self.longest.iter_mut().min_by(|a, b| a.1.total_cmp(&b.1));
        shortest.into_iter().filter(|gap| gap.1 < time_s - last_s).for_each(|gap| *gap = (last_s, time_s - last_s));
    }

    pub(crate) fn longest(&self) -> impl Iterator<Item = (f64, f64)> {
        self.longest.into_iter().filter(|gap| gap.1 > 0.0)
    }
}
