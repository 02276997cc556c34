//! Other people's signals: spurs, a neighbour in part of the band, and bursts.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::ChannelImpairments;
use super::filtering::{Line, load_vector};
use super::impairments::{amplitude, nth};
use crate::frame::TRANSMIT_RMS;
use crate::resample::interpolation_tap;
use crate::simd::*;
use crate::{MAX_PORTS, Random};

const DEFAULT_SPUR_DB: f64 = -20.0;
/// Of the neighbour's filter.
const TAPS: usize = 127;

/// A source's amplitude and phase on each antenna.
type Direction = [Complex32; MAX_PORTS];

#[derive(Clone, Debug)]
struct Neighbour {
    frequency: f64,
    direction: Direction,
    taps: Vec<f32>,
    /// White noise: the filter's history, then the new samples.
    noise: Line,
}

/// Frequencies are in cycles per sample, and times in samples.
#[derive(Clone, Debug)]
pub(super) struct Interference {
    spurs: Vec<(f64, Direction)>,
    drift: f64,
    spur_on: u64,
    neighbour: Option<Neighbour>,
    /// Deviation, length and period.
    bursts: Option<(f32, u64, u64)>,
    random: Random,
}

impl Interference {
    /// Levels are over a signal of this `power`, in squares of [`TRANSMIT_RMS`].
    pub fn new(impairments: &ChannelImpairments, power: f32, sample_rate: f64, seed: u64) -> Self {
        let (mut random, signal) = (Random::new(seed), TRANSMIT_RMS * power.sqrt());
        let samples = |ms: f64| (ms * 1e-3 * sample_rate).ceil() as u64;
        // The antennas after the sixth draw apart, so that a seed gives smaller arrays the samples that it always has.
        let mut further = Random::new(crate::mix_seed(seed, 1));
        let mut direction = |level_db: f64| -> Direction {
            std::array::from_fn(|antenna| {
                let cycles = if antenna < crate::MAX_ANTENNAS { random.uniform() } else { further.uniform() };
                Complex32::from_polar(signal * amplitude(level_db), TAU * cycles as f32)
            })
        };
        let level = |k: usize| {
            if impairments.spur_levels_db.is_empty() { DEFAULT_SPUR_DB } else { nth(&impairments.spur_levels_db, k) }
        };
        let spurs =
            impairments.spurs_hz.iter().enumerate().map(|(k, hz)| (hz / sample_rate, direction(level(k)))).collect();
        let neighbour = impairments.neighbour_db.map(|level_db| Neighbour {
            frequency: impairments.neighbour_hz / sample_rate,
            direction: direction(level_db),
            taps: low_pass(impairments.neighbour_width_hz / sample_rate),
            noise: Line::default(),
        });
        let bursts = impairments.burst_db.map(|level_db| {
            (signal * amplitude(level_db), samples(impairments.burst_ms), samples(impairments.burst_period_ms))
        });
        let drift = impairments.spur_drift_hz / (sample_rate * sample_rate);
        Self { spurs, drift, spur_on: samples(impairments.spur_on_ms), neighbour, bursts, random }
    }

    /// Adds to the first `count` samples of `lines`, which start at `position` in the stream.
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, simd: S, position: u64, count: usize, lines: &mut [Line]) {
        for (frequency, direction) in &self.spurs {
            for first in (0..count).step_by(LANES) {
                let now = position + first as u64;
                if self.spur_on == 0 || (now / self.spur_on).is_multiple_of(2) {
                    let cycles = (frequency + self.drift * now as f64 / 2.0) * now as f64;
                    let step = frequency + self.drift * now as f64;
                    let tone = phasor(lane_numbers(simd).mul_add(step.fract() as f32, cycles.fract() as f32));
                    add_from(direction, tone, first, lines);
                }
            }
        }
        if let Some(Neighbour { frequency, direction, taps, noise }) = &mut self.neighbour {
            let carrier = Oscillator::new(simd, *frequency);
            noise.resize(noise.len().max(TAPS + count + LANES));
            for first in (0..count).step_by(LANES) {
                noise.store(TAPS - 1 + first, self.random.gaussians(simd));
                let mut sum = Cx::zero(simd);
                for (window, &tap) in noise.windows(first, TAPS, LANES).zip(taps.iter()) {
                    sum = sum + load_vector(simd, window, 0).scale(tap);
                }
                add_from(direction, sum * carrier.at((position + first as u64) as i64), first, lines);
            }
            noise.shift_down(count..count + TAPS - 1);
        }
        if let Some((deviation, length, period)) = self.bursts {
            for first in (0..count).step_by(LANES) {
                if (position + first as u64) % period + length >= period {
                    for line in lines.iter_mut() {
                        line.store(first, line.load(simd, first) + self.random.gaussians(simd).scale(deviation));
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn add_from<S: Simd>(direction: &Direction, signal: Cx<S>, first: usize, lines: &mut [Line]) {
    let simd = signal.re.simd;
    for (line, &gain) in lines.iter_mut().zip(direction) {
        line.store(first, signal.mul_add(Cx::splat(simd, gain), line.load(simd, first)));
    }
}

/// Passes a band of this `width` around DC, with the power that goes in.
fn low_pass(width: f64) -> Vec<f32> {
    let tap = |k: usize| interpolation_tap((k as f64 - (TAPS / 2) as f64) * width, TAPS as f64 * width, 4.0);
    let energy: f32 = (0..TAPS).map(|k| tap(k).powi(2)).sum();
    (0..TAPS).map(|k| tap(k) / energy.sqrt()).collect()
}
