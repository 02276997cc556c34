//! A computer that cannot keep up.

use super::Span;
use crate::link::measurements::HURRIED_FRAMES;
use crate::summary::Reading;
use crate::text::si;

/// The share of frames with less effort that is worth a note.
const NOTABLE_HURRY: f64 = 0.002;

impl Span<'_> {
    /// Above 2×2 the search grows quickly with the beams' leak.
    fn is_slowed_by_stale_feedback(&self) -> bool {
        let searches =
            self.link.format.streams() > 2 || self.count(|t| t.effort.fast) < 0.5 * self.count(|t| t.effort.codewords);
        searches && self.count(|t| t.heard.closed_loop) > 0.0
    }

    pub(super) fn speed_fault(&self, wall_s: f64) -> Option<String> {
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
        let (slowest, _) = self.blocks.iter().zip(spent_s).max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| behind)?;
        let (achieved, wanted) = (si(rate, "S/s"), si(self.now.sample_rate, "S/s"));
        let remedy = match self.now.radios.first() {
            Some(_) if self.is_slowed_by_stale_feedback() && slowest.type_name == "gcmb_decoder" => {
                "Set link.detector=fast, or lower link.constellation: a lower link.sample_rate makes the feedback staler".into()
            }
            Some(radio) => format!(
                "Lower link.sample_rate, or check that each radio's USB or network carries {}",
                si(radio.bytes_per_s, "B/s")
            ),
            None if self.link.is_replay() => "The counts are right all the same".into(),
            None if self.is_slowed_by_stale_feedback() => format!(
                "The counts are right all the same. A lower link.sample_rate alone makes the feedback staler and the \
                 decoder slower: lower {}.doppler_hz with it",
                self.name_of("channel_emulator").unwrap_or("channel")
            ),
            None => "Lower link.sample_rate".into(),
        };
        Some(format!(
            "This computer cannot keep up ({achieved} of {wanted}); the slowest block is {}. {remedy}.",
            slowest.name
        ))
    }

    /// Of a receiver that loses no samples only because it searches less.
    pub(super) fn spared_effort(&self) -> Option<String> {
        let share = self.count(|t| t.counter(HURRIED_FRAMES)) / self.count(|t| t.heard.headers).max(1.0);
        (share > NOTABLE_HURRY).then(|| {
            format!(
                "To keep up with the radio, {:.1} % of the frames were detected with less effort than they needed, so the \
                 error rates are not those of ML. Lower link.constellation or link.sample_rate, or record and replay.",
                100.0 * share
            )
        })
    }
}
