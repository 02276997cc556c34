//! Whether an axis runs over frequency or over delay. A frequency response is smooth from bin to bin, or at least evenly strong. Taps
//! and paths are unrelated to their neighbours, and a few of them hold most of the power.

use num_complex::Complex64;

use super::array::Array;
use super::selection::{BINS, SNAPSHOTS};
use crate::Result;
use crate::error::refuse;
use crate::stats::quantile;

/// Of a large array, only about this many lines along the axis are looked at.
const LINES: usize = 2048;
/// A bin is smooth if the cosine of its phase step from the bin before has at least this mean.
const SMOOTH: f64 = 0.7;
/// This many smooth bins, or half of all, make a frequency response.
const SMOOTH_BINS: usize = 12;
/// The strong bins of an uneven axis have this many times the power of the weak ones.
const UNEVEN: f64 = 4.0;

/// The mean power at each place along an axis, and the mean cosine of the phase step to it.
pub struct Profile {
    powers: Vec<f64>,
    smoothness: Vec<f64>,
}

impl Profile {
    pub fn along(array: &Array, axis: usize) -> Self {
        let (stride, size) = (array.strides()[axis], array.shape[axis]);
        let (lines, mut powers, mut steps) = (array.values.len() / size, vec![0.0; size], vec![(0.0, 1e-9); size]);
        // The step is prime, so no axis's stride divides it.
        for line in (0..lines.min(LINES)).map(|k| if lines > LINES { k * 1_000_003 % lines } else { k }) {
            let value = |k: usize| array.values[line / stride * stride * size + line % stride + k * stride];
            for k in (0..size).filter(|&k| value(k).is_finite()) {
                powers[k] += value(k).norm_sqr();
                let step = k.checked_sub(1).map_or(Complex64::ZERO, |before| value(k) * value(before).conj());
                if step.norm().is_normal() {
                    steps[k] = (steps[k].0 + step.re / step.norm(), steps[k].1 + 1.0);
                }
            }
        }
        Self { powers, smoothness: steps.into_iter().map(|(sum, count)| sum / count).collect() }
    }

    fn present(&self) -> impl Iterator<Item = f64> {
        self.powers.iter().copied().filter(|&power| power > 0.0)
    }

    pub fn is_smooth(&self) -> bool {
        let smooth = self.smoothness.iter().filter(|&&cosine| cosine > SMOOTH).count();
        smooth >= SMOOTH_BINS.min(self.present().count() / 2).max(1)
    }

    /// The share of the power in the first half.
    fn early_share(&self) -> f64 {
        self.powers[..self.powers.len() / 2].iter().sum::<f64>() / self.powers.iter().sum::<f64>()
    }

    pub fn is_of_delays(&self) -> bool {
        let (count, size) = (self.present().count(), self.powers.len());
        let is_uneven = match count {
            // A few taps among zeros.
            _ if 4 * count <= size => count > 0,
            // A few subcarriers may differ as much by chance, so taps must also fall.
            ..8 => self.present().is_sorted_by(|a, b| a > b) && self.powers[0] > UNEVEN * quantile(self.present(), 0.0),
            _ => {
                let [weak, strong] = [0.35, 0.85].map(|share| quantile(self.present(), share));
                let strongest: f64 = self.present().filter(|&power| power > strong).sum();
                strong > UNEVEN * weak || strongest > 0.8 * self.present().sum::<f64>()
            }
        };
        is_uneven && !self.is_smooth()
    }
}

/// Refuses an array whose axes have these `roles`, if what should be its subcarriers looks like taps or paths.
pub fn check_is_over_frequency(array: &Array, roles: &[usize]) -> Result<()> {
    let looks_like_delays = |(axis, &role): (usize, &usize)| {
        // Paths that move slowly are smooth over time, which may then have been taken for the subcarriers.
        let may_be_mistaken = role == SNAPSHOTS && axis > 0 && array.shape[axis] >= 8;
        let profile = (role == BINS || may_be_mistaken).then(|| Profile::along(array, axis));
        profile.is_some_and(|profile| profile.is_of_delays() && (role == BINS || profile.early_share() > 0.7))
    };
    let Some(axis) = roles.iter().enumerate().position(looks_like_delays) else { return Ok(()) };
    refuse!(
        "its axis of length {} looks like delays, and not like subcarriers: a few places hold most of the power, and neighbours are \
         unrelated. For an impulse response with taps one sample apart, set channel.trace_domain or --trace-domain to delay. For the \
         gains of paths, give their delays in seconds with channel.trace_delays or --trace-delays, or as an array tau in the same file. \
         If these are subcarriers, set the domain to frequency",
        array.shape[axis]
    )
}
