//! The sums of one mode's frames in one run.

use std::collections::BTreeMap;

use gcmb_blocks::code::Scheme;
use gcmb_blocks::detect::Effort;

use super::groups::Member;
use super::pair::{Pair, Paired};
use super::totals::{Largest, Scatter};
use crate::link::Link;
use crate::link::measurements::{Counted, ErrorHistory};
use crate::link::messages::FrameCount;

/// A header has four bits for its scheme.
const SCHEMES: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct ModeCounts {
    pub counted: Counted,
    /// With a place for each lost frame, so that the modes' batches cover the same channels.
    pub paired: ErrorHistory,
    /// With one trial for each frame, whose count is 1 if it was bad, and likewise with the frame's good bits as its count.
    pub bad: ErrorHistory,
    pub good: ErrorHistory,
    /// The frames that came in each scheme, open-loop and closed-loop.
    schemes: [[u64; 2]; SCHEMES],
    pub closed_loop: u64,
    pub effort: Effort,
    pub powers: (f64, f64),
    pub error_vector: (f64, u64),
}

impl ModeCounts {
    pub fn add(&mut self, frame: Option<FrameCount>) {
        let (bits, errors) = frame.and_then(|frame| frame.errors).unwrap_or_default();
        let is_intact = frame.is_some_and(|frame| frame.is_intact);
        self.paired.add(bits, errors);
        self.bad.add(1, (!is_intact).into());
        self.good.add(1, if is_intact { bits } else { 0 });
        let Some(frame @ FrameCount { quality, .. }) = frame else { return self.counted.frames_spanned += 1 };
        self.counted.add(&frame);
        self.schemes[frame.header.mode.code.scheme() as usize % SCHEMES][usize::from(frame.header.report_age > 0)] += 1;
        self.closed_loop += u64::from(frame.header.report_age > 0);
        self.effort += frame.effort;
        self.powers = (self.powers.0 + quality.signal_power, self.powers.1 + quality.noise_power);
        if let Some(power) = quality.error_vector.filter(|power| power.is_finite()) {
            self.error_vector = (self.error_vector.0 + f64::from(power), self.error_vector.1 + 1);
        }
    }

    /// This mode's errors beside those of the `other`, which met the same fades and which is called `reference`.
    pub fn paired_with(&self, Self { paired: other, bad, good, .. }: &Self, reference: String) -> Pair {
        Pair {
            reference,
            bits: self.paired.bits,
            bit_errors: self.paired.errors,
            reference_bits: other.bits,
            reference_bit_errors: other.errors,
            wrong_frames: self.paired.wrong_frames,
            reference_wrong_frames: other.wrong_frames,
            variance: self.paired.variance_of_ratio(other),
            bad_frames: Some(Paired::of(&self.bad, bad)),
            good_bits: Some(Paired::of(&self.good, good)),
        }
    }

    pub fn scatter(&self) -> Scatter {
        let (bad_variance, burst) = self.bad.scatter();
        Scatter {
            frames: self.bad.frames,
            bad_variance,
            bad_burst: Largest(burst),
            good_bits: self.good.errors,
            good_variance: self.good.scatter().0,
        }
    }

    /// The frames that were not sent as their `member` asks, by what they were sent as.
    pub fn fallbacks(&self, link: &Link, member: &Member) -> BTreeMap<String, u64> {
        // A receiver alone does not know what was asked for. The automatic rate may choose another scheme, unless schemes are compared.
        let is_asked =
            link.wiring.own_run_id.is_some() && (!link.auto_rate || member.varied.contains_key("link.scheme"));
        let mut all = BTreeMap::new();
        for (scheme, &[open, closed]) in Scheme::ALL.iter().zip(&self.schemes) {
            let is_other = is_asked && *scheme != member.mode.code.scheme();
            let has_failed_to_close = scheme.is_beamformed() && link.has_csi_reports;
            let (open, plain) = if has_failed_to_close { (open, closed) } else { (0, open + closed) };
            all.extend([(format!("open-loop {scheme}"), open), (scheme.to_string(), if is_other { plain } else { 0 })]);
        }
        all.retain(|_, frames| *frames > 0);
        all
    }

    pub fn bad_frames(&self) -> u64 {
        self.counted.frames_spanned - self.counted.frames_received + self.counted.frame_errors
    }
}
