//! Brings a recording to the link's centre frequency and sample rate.

use std::f64::consts::TAU;

use futuredsp::firdes::kaiser;
use futuredsp::{Filter, PolyphaseResamplingFir};
use gcmb_blocks::Complex32;
use gcmb_blocks::resample::Decimator;

/// Rates are matched to within this, which the receiver takes for a clock's error. Usual ones are matched exactly.
const TOLERANCE: f64 = 1e-9;
const MOST_PHASES: usize = 8192;
/// Half the filter's length in the slower rate's samples. It passes 0.42 of that rate, and stops 70 dB from 0.58 on.
const HALF_LENGTH: f64 = 14.0;
const RIPPLE: f64 = 3e-4;
/// The recorder's DC offset is a mean over about this many samples.
const DC_SAMPLES: f32 = 1e5;
/// The oscillator is set afresh so often, since futuredsp's own drifts in level.
const STRETCH: usize = 256;

/// For a ratio that is not one over a whole number.
struct Resampler {
    filter: PolyphaseResamplingFir<Complex32, Complex32, Vec<f32>>,
    /// Input samples that one output needs.
    span: usize,
    /// Each channel's input that is not yet used up.
    waiting: Vec<Vec<Complex32>>,
}

pub struct Converter {
    /// Cycles per sample, and the phase in cycles.
    shift: f64,
    phase: f64,
    dc: Vec<Complex32>,
    seen: f32,
    /// The samples that come out for a number that go in.
    up: usize,
    down: usize,
    decimators: Vec<Decimator>,
    resampler: Option<Resampler>,
}

/// The fraction with the smallest terms that is close enough to `ratio`, or else the closest.
fn fraction(ratio: f64) -> (usize, usize) {
    let error = |&(up, down): &(usize, usize)| (up as f64 / down as f64 / ratio - 1.0).abs().max(TOLERANCE);
    let candidates = (1..=MOST_PHASES).map(|up| (up, ((up as f64 / ratio).round() as usize).max(1)));
    candidates.min_by(|a, b| error(a).total_cmp(&error(b))).unwrap_or((1, 1))
}

impl Converter {
    /// Moves a signal down by `offset` cycles per sample, and then gives `ratio` samples for each.
    pub fn new(channels: usize, offset: f64, ratio: f64) -> Self {
        let (up, down) = fraction(ratio);
        let decimators = vec![Decimator::new(down, 0.0); if up == 1 && down > 1 { channels } else { 0 }];
        let resampler = (up > 1).then(|| {
            let taps: Vec<f32> = kaiser::multirate(up, down, (HALF_LENGTH / ratio.min(1.0)).ceil() as usize, RIPPLE);
            let span = taps.len() / up;
            let waiting = vec![vec![Complex32::ZERO; span / 2]; channels];
            Resampler { filter: PolyphaseResamplingFir::new(up, down, taps), span, waiting }
        });
        Self {
            shift: -offset,
            phase: 0.0,
            dc: vec![Complex32::ZERO; channels],
            seen: 0.0,
            up,
            down,
            decimators,
            resampler,
        }
    }

    /// The samples that must go in for a number to come out.
    pub fn input_for(&self, samples: usize) -> usize {
        (samples * self.down).div_ceil(self.up)
    }

    /// The reverse.
    pub fn output_for(&self, samples: u64) -> u64 {
        (samples as f64 * self.up as f64 / self.down as f64).ceil() as u64
    }

    /// Converts in place. Empty `channels` mark the end, and get what the filter still holds.
    pub fn convert(&mut self, channels: &mut [Vec<Complex32>]) {
        if self.shift != 0.0 && !channels[0].is_empty() {
            self.mix(channels);
        }
        for (samples, decimator) in channels.iter_mut().zip(&mut self.decimators) {
            if samples.is_empty() { decimator.finish(samples) } else { decimator.run(samples) }
        }
        let Some(Resampler { filter, span, waiting }) = &mut self.resampler else { return };
        for (samples, waiting) in channels.iter_mut().zip(waiting) {
            if samples.is_empty() {
                waiting.resize(waiting.len() + *span + self.down, Complex32::ZERO);
            }
            waiting.extend(samples.iter());
            samples.resize((waiting.len() / self.down + 1) * self.up, Complex32::ZERO);
            let (used, made, _) = filter.filter(waiting, samples);
            waiting.drain(..used);
            samples.truncate(made);
        }
    }

    /// Takes the DC offset out first, which would otherwise become a spur.
    fn mix(&mut self, channels: &mut [Vec<Complex32>]) {
        let count = channels[0].len();
        self.seen = (self.seen + count as f32).min(DC_SAMPLES.max(count as f32));
        let step = Complex32::cis((TAU * self.shift) as f32);
        for (samples, dc) in channels.iter_mut().zip(&mut self.dc) {
            let sum: Complex32 = samples.iter().filter(|sample| sample.is_finite()).sum();
            *dc += (sum - *dc * count as f32) / self.seen;
            for (index, stretch) in samples.chunks_mut(STRETCH).enumerate() {
                let mut rotation =
                    Complex32::cis((TAU * (self.phase + self.shift * (index * STRETCH) as f64).fract()) as f32);
                for sample in stretch {
                    *sample = (*sample - *dc) * rotation;
                    rotation *= step;
                }
            }
        }
        self.phase = (self.phase + self.shift * count as f64).fract();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is left of a tone at `hz`, and how far that is from a clean one at `wanted_hz`, both in dB.
    fn tone(rates: (f64, f64), offset_hz: f64, hz: f64, wanted_hz: f64) -> (f32, f32) {
        let mut converter = Converter::new(1, offset_hz / rates.0, rates.1 / rates.0);
        let at = |hz: f64, rate: f64, k: usize| Complex32::cis((TAU * (hz / rate * k as f64).fract()) as f32);
        let mut output = Vec::new();
        for first in (0..400_000).step_by(9973) {
            let mut chunk = [(first..first + 9973).map(|k| at(hz, rates.0, k)).collect()];
            converter.convert(&mut chunk);
            output.extend(&chunk[0]);
        }
        let still: Vec<Complex32> =
            output.iter().enumerate().map(|(k, z): (_, &Complex32)| z * at(-wanted_hz, rates.1, k)).collect();
        let late = &still[still.len() - 4000..];
        let mean = late.iter().sum::<Complex32>() / 4000.0;
        let decibels =
            |centre: Complex32| 10.0 * (late.iter().map(|z| (z - centre).norm_sqr()).sum::<f32>() / 4000.0).log10();
        (decibels(Complex32::ZERO), decibels(mean))
    }

    #[test]
    fn the_band_passes_cleanly_and_what_would_fold_into_it_does_not() {
        for rates in [
            (40e6, 20e6),
            (25e6, 20e6),
            (61.44e6, 20e6),
            (10e6, 8e6),
            (2.048e6, 2e6),
            (19.2e6, 20e6),
            (100e6 / 3.0, 1.92e6),
        ] {
            let offset_hz = (rates.0 - rates.1) / 3.0;
            for hz in [-0.406, 0.1, 0.39].map(|share| share * rates.1) {
                let (level, error) = tone(rates, offset_hz, offset_hz + hz, hz);
                assert!(level.abs() < 0.05 && error < -55.0, "{rates:?} {hz}: {level} {error}");
            }
            assert!(rates.0 < 1.2 * rates.1 || tone(rates, 0.0, 0.594 * rates.1, 0.0).0 < -60.0, "{rates:?}");
        }
    }
}
