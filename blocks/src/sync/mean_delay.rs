//! The channel's mean delay, from the slope of its phase across the subcarriers.

use std::f32::consts::TAU;

use crate::Complex32;
use crate::frame::{Format, Frame};

#[derive(Clone, Debug)]
pub(crate) struct MeanDelay {
    /// Pairs of subcarriers that are equally far apart, and the delay that turns their phases a whole cycle apart.
    pairs: Vec<(usize, usize)>,
    period: f32,
}

impl MeanDelay {
    /// The variance that noise gives it on one antenna at this `snr`, in squared samples.
    pub fn variance(snr: f64) -> f64 {
        0.5 * (1.0 + 1.0 / snr) / snr
    }

    /// One that tells apart delays of up to twice the cyclic prefix either way.
    pub fn new(format: &Format) -> Self {
        Self::finer(format, 1)
    }

    /// One whose range is smaller by this `factor`, and its error with it.
    pub fn finer(format: &Format, factor: usize) -> Self {
        let spacing = (factor * format.fft_size() / (4 * format.cyclic_prefix())).max(1);
        Self { pairs: format.carrier_pairs(spacing), period: format.fft_size() as f32 / spacing as f32 }
    }

    /// [`Self::of`] a `frame`, within the range around the delay that is `expected`.
    pub fn around(&self, frame: &Frame, expected: f32) -> f32 {
        let delay = self.of(frame);
        delay - self.period * ((delay - expected) / self.period).round()
    }

    /// In samples after the `frame`'s start.
    pub fn of(&self, frame: &Frame) -> f32 {
        let (channel, mut sum) = (&frame.sounded, Complex32::ZERO);
        for (row, column) in (0..channel.rows() * channel.columns()).map(|k| (k % channel.rows(), k / channel.rows())) {
            let step = |&(lower, upper): &(usize, usize)| {
                channel.get(lower, row, column) * channel.get(upper, row, column).conj() / frame.noise_at(lower, row)
            };
            sum += self.pairs.iter().map(step).sum::<Complex32>();
        }
        sum.arg() / TAU * self.period
    }
}
