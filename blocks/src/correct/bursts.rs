//! Bursts of interference: finding the symbols that they hit, so that those count for less.
//!
//! A burst raises the power on a symbol's empty subcarriers, and makes its pilots' magnitudes step. Each symbol gets the
//! weight N0 / (its own noise), a soft form of erasure (Li, Mow and Siu, "Joint erasure marking and Viterbi decoding
//! algorithm for unknown impulsive noise channels", 2008). Its pilots are replaced, so that tracking rides it out.

use super::correction::{Correction, Pass};
use crate::Matrices;
use crate::frame::Frame;
use crate::linalg::quantile;
use crate::simd::*;
use crate::sync::Pilots;

/// A symbol is hit if its empty subcarriers and its pilots are both this much noisier than usual, or its pilots alone are.
/// Noise seldom reaches either.
const IN_BOTH: [f32; 2] = [3.0, 1.5];
const IN_PILOTS: f32 = 16.0;
/// The empty subcarriers give a burst's level best, but are believed only within these multiples of the pilots' figure.
const BELIEVED: [f32; 2] = [1.0 / 3.0, 6.0];
/// The signal has a power of about 2 on each subcarrier, and leaks into the next symbol by an amount that varies with its data.
/// At a high SNR that would pass for bursts, so a burst must have this much power.
const ABOVE_LEAKAGE: f32 = 1e-3;
/// A pilot that scatters this much more than most counts for less.
const NOISY_PILOT: f32 = 4.0;
/// No symbol can be hit while the peaks of the two measures are below these multiples of their means, unless bursts have
/// raised the means, which leaves a quarter of the symbols below this share of them.
const EVEN_PEAKS: [f32; 2] = [2.2, 5.0];
const LOW: f32 = 0.3;
/// The lower quartile of each measure holds while bursts take up to half the time. For noise it is this share of the mean.
const QUARTILE_SHARES: [f32; 2] = [0.85, 0.65];

#[derive(Clone, Debug, Default)]
pub(super) struct Bursts {
    magnitudes: Vec<f32>,
    /// For each symbol, the squared change of the magnitudes since the one before: of one pilot, and of all.
    own_steps: Vec<f32>,
    steps: Vec<f32>,
    /// For each symbol, the power on the empty subcarriers.
    guard: Vec<f32>,
    /// For each pilot, the sum of its steps.
    scatters: Vec<f32>,
    sorted: Vec<f32>,
}

impl Correction for Bursts {
    fn clean_pilots(&mut self, pilots: &mut Pilots, frame: &mut Frame) {
        if pilots.is_whole_frame {
            vectorised!(simd => {
                self.measure_steps(simd, &pilots.values, pilots.symbols);
                let noise_variance = self.discount_noisy_pilots(simd, &mut pilots.values) / pilots.symbols as f32;
                self.find_bursts(pilots, ABOVE_LEAKAGE / noise_variance, &mut frame.symbol_weights);
            });
            replace_hit_pilots(&mut pilots.values, &frame.symbol_weights);
        }
    }

    fn commit(&mut self, _: &mut Pass, frame: &mut Frame) {
        frame.is_impaired |= !frame.symbol_weights.is_empty();
    }
}

/// Each symbol that was hit takes the pilots of the last one that was spared.
fn replace_hit_pilots(pilots: &mut Matrices, weights: &[f32]) {
    let Some(mut spared) = weights.iter().position(|&weight| weight == 1.0) else { return };
    for (symbol, &weight) in weights.iter().enumerate() {
        spared = if weight == 1.0 { symbol } else { spared };
        for index in (0..pilots.rows() * pilots.columns()).filter(|_| spared != symbol) {
            let (antenna, pilot) = (index % pilots.rows(), index / pilots.rows());
            pilots.set(symbol, antenna, pilot, pilots.get(spared, antenna, pilot));
        }
    }
}

impl Bursts {
    /// Returns the usual scatter of a pilot.
    #[inline(always)]
    fn discount_noisy_pilots<S: Simd>(&mut self, simd: S, pilots: &mut Matrices) -> f32 {
        self.sorted.clone_from(&self.scatters);
        let usual = quantile(&mut self.sorted, 0.5);
        for (index, &scatter) in self.scatters.iter().enumerate().filter(|(_, scatter)| **scatter > NOISY_PILOT * usual)
        {
            for group in 0..pilots.groups() {
                let cell = &mut pilots.group_mut(group)[index];
                cell.store(cell.load(simd).scale((usual / scatter).sqrt()));
            }
        }
        usual
    }

    /// Magnitudes are blind to the oscillators, whose steps would look like bursts.
    #[inline(always)]
    fn measure_steps<S: Simd>(&mut self, simd: S, pilots: &Matrices, count: usize) {
        let (padded, cells) = (pilots.carriers(), pilots.rows() * pilots.columns());
        self.magnitudes.resize(cells * padded + LANES, 0.0);
        for (index, line) in self.magnitudes[LANES..].chunks_exact_mut(padded).enumerate() {
            for (group, values) in line.chunks_exact_mut(LANES).enumerate() {
                pilots.group(group)[index].load(simd).power().sqrt().store_slice(values);
            }
        }
        self.own_steps.resize(padded, 0.0);
        self.steps.clear();
        self.steps.resize(padded, 0.0);
        self.scatters.clear();
        for index in 0..cells {
            let (line, mut sum) = (&self.magnitudes[LANES + index * padded - 1..][..padded + 1], splat(simd, 0.0));
            for first in (0..padded).step_by(LANES) {
                let step = Real::from_slice(simd, &line[first + 1..][..LANES])
                    - Real::from_slice(simd, &line[first..][..LANES]);
                let symbols = lane_numbers(simd) + first as f32;
                let square =
                    (symbols.simd_gt(0.0) & symbols.simd_lt(count as f32)).select(step * step, splat(simd, 0.0));
                square.store_slice(&mut self.own_steps[first..][..LANES]);
                sum += square;
            }
            let scatter = sum.reduce_sum().max(1e-30);
            self.scatters.push(scatter);
            self.steps.iter_mut().zip(&self.own_steps).for_each(|(step, own)| *step += own / scatter);
        }
    }

    /// Leaves `weights` empty if there are none that raise the noise by `least_excess`.
    #[inline(always)]
    fn find_bursts(&mut self, pilots: &Pilots, least_excess: f32, weights: &mut Vec<f32>) {
        let count = pilots.symbols;
        self.guard.clear();
        self.guard.resize(count, 0.0);
        for powers in &pilots.guard_powers {
            let share = powers.iter().sum::<f32>().max(1e-30).recip();
            self.guard.iter_mut().zip(powers).for_each(|(sum, power)| *sum += power * share);
        }
        self.sorted.reserve(count.saturating_sub(self.sorted.len()));
        // Most frames show at a glance that no symbol stands out.
        let is_even = |values: &[f32], ratio: f32| {
            let (peak, sum) = values
                .iter()
                .fold((0f32, 0.0), |(peak, sum), &value| (if value > peak { value } else { peak }, sum + value));
            let low = values.iter().filter(|&&value| value * (values.len() as f32) < LOW * sum).count();
            peak * (values.len() as f32) < ratio * sum && 4 * low < values.len()
        };
        if is_even(&self.guard, EVEN_PEAKS[0]) && is_even(&self.steps[1..count], EVEN_PEAKS[1]) {
            return;
        }
        let mut usual = |values: &[f32], share: f32| {
            self.sorted.clear();
            self.sorted.extend(values);
            quantile(&mut self.sorted, 0.25).max(1e-30) / share
        };
        let (usual_guard, usual_step) =
            (usual(&self.guard, QUARTILE_SHARES[0]), usual(&self.steps[1..count], QUARTILE_SHARES[1]));
        let excess = |symbol: usize| {
            let step = self.steps[symbol.max(1)].min(self.steps[(symbol + 1).min(count - 1)]) / usual_step;
            let (in_guard, in_pilots) = (self.guard[symbol] / usual_guard, 2.0 * step - 1.0);
            // At either end of the frame one step stands for both, and may be a neighbour's.
            let is_hit =
                (in_guard > IN_BOTH[0] && step > IN_BOTH[1]) || (step > IN_PILOTS && !symbol.is_multiple_of(count - 1));
            let excess = in_guard.max(in_pilots * BELIEVED[0]).min(in_pilots * BELIEVED[1]);
            if is_hit && excess > least_excess { excess } else { 1.0 }
        };
        if (0..count).any(|symbol| excess(symbol) > 1.0) {
            weights.extend((0..count).map(|symbol| excess(symbol).recip().max(1e-6)));
        }
    }
}
