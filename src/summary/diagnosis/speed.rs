//! A computer that cannot keep up.

use super::Span;
use super::finding::Finding;
use crate::link::measurements::HURRIED_FRAMES;
use crate::summary::Reading;

/// The share of frames with less effort that is worth a note.
const NOTABLE_HURRY: f64 = 0.002;

impl Span<'_> {
    pub(super) fn speed_fault(&self, wall_s: f64) -> Option<Finding> {
        let rate = self.count(Reading::samples) / wall_s;
        let behind = match self.link.has_radio() {
            true => {
                self.count(|t| t.counter("overflows") + t.counter("underflows") + t.counter("late_writes"))
                    > 2.0 * wall_s.max(1.0)
            }
            false => {
                self.link.options.paced
                    && wall_s > 0.5
                    && rate + self.link.format.frame_samples() as f64 * 2.0 / wall_s < 0.95 * self.now.sample_rate
            }
        };
        // Only this span counts: a block may have been quick until a moment ago.
        let spent_s = self
            .now
            .cpu_s
            .iter()
            .zip(self.before.cpu_s.iter().chain(std::iter::repeat(&0.0)))
            .map(|(now, before)| now - before);
        let (slowest, _) = spent_s.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| behind)?;
        // Above 2×2 the search grows quickly with the beams' leak.
        let searches =
            self.link.format.streams() > 2 || self.count(|t| t.effort.fast) < 0.5 * self.count(|t| t.effort.codewords);
        Some(Finding::TooSlow {
            rate,
            slowest,
            is_searching_stale_beams: searches && self.count(|t| t.heard.closed_loop) > 0.0,
        })
    }

    /// Finds a receiver that loses no samples only because it searches less.
    pub(super) fn spared_effort(&self) -> Option<Finding> {
        let share = self.count(|t| t.counter(HURRIED_FRAMES)) / self.count(|t| t.heard.headers).max(1.0);
        (share > NOTABLE_HURRY).then_some(Finding::Hurried { share })
    }
}
