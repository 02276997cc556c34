//! The DC offset of one antenna.
//!
//! One frame's mean holds enough of the signal to spoil a subcarrier at 256-QAM, and a notch filter would spread
//! symbols. DC is steady, so it is averaged over many frames, and removed only once it stands out from the signal.

use num_complex::Complex32;

/// The longest average, in samples.
const MEMORY: f32 = 4e6;
/// Squared standard deviations: five of them are a step in the offset, and three an offset worth removing.
const STEP: f32 = 25.0;
const SIGNIFICANT: f32 = 9.0;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DcTracker {
    mean: Complex32,
    /// The signal's variance, averaged like the mean.
    variance: f32,
    samples: f32,
}

impl DcTracker {
    /// The tracker after `count` more samples with this mean and variance.
    pub fn with(self, (mean, variance): (Complex32, f32), count: usize) -> Self {
        let count = count as f32;
        // A step, as after a change of gain, starts the average again. So does the end of a far stronger signal.
        let expected = variance / count + self.variance / self.samples.max(1.0);
        if (mean - self.mean).norm_sqr() > STEP * expected || self.variance / self.samples.max(1.0) > variance / count {
            return Self { mean, variance, samples: count };
        }
        let samples = (self.samples + count).min(MEMORY);
        let share = count / samples;
        Self {
            mean: self.mean + (mean - self.mean) * share,
            variance: self.variance + (variance - self.variance) * share,
            samples,
        }
    }

    pub fn offset(&self) -> Complex32 {
        if self.mean.norm_sqr() * self.samples > SIGNIFICANT * self.variance { self.mean } else { Complex32::ZERO }
    }
}
