//! Phase, timing drift and noise, from the pilots of a whole frame.
//!
//! Each pilot is compared with its own value at the start of the frame, so no channel estimate is needed. The error in
//! that reference turns all symbols alike, sounding included, and so cancels.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::training::pilot_signs;
use crate::Matrices;
use crate::simd::*;

const REFERENCE_SYMBOLS: usize = 4;
/// The drift that a single measurement takes in, and the clock offset for which the first one is sized.
const LINEAR_SAMPLES: f32 = 0.3;
const USUAL_CLOCK_OFFSET: f32 = 60e-6;

#[derive(Clone, Debug, Default)]
pub(super) struct Tracker {
    /// Antenna by pilot, with one *symbol* a lane, and the signs removed.
    pub pilots: Matrices,
    /// For each symbol, the phase at DC in turns.
    pub phases: Vec<f32>,
    /// For each symbol, how many samples late its FFT window is.
    pub lateness: Vec<f32>,
    /// What earlier frames give for the drift beyond the expected, in samples a symbol, and the share that this frame's
    /// own measurement has beside that.
    pub known_drift: Option<(f32, f32)>,
    /// Each pilot's frequency, in turns a sample.
    frequencies: Vec<f32>,
    /// The symbols that the first measurement covers.
    first_span: usize,
    references: Vec<Complex32>,
    /// For each symbol, the measured lateness beyond the expected.
    extra_lateness: Vec<f32>,
    /// Running sums of the phases about their line.
    sums: Vec<f32>,
}

/// What [`Tracker::track`] found.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Track {
    pub noise_variance: f32,
    pub ageing_variance: f32,
    pub turns_per_symbol: f32,
    pub samples_per_symbol: f32,
}

impl Tracker {
    pub fn new(frequencies: Vec<f32>, symbol_samples: usize) -> Self {
        let first_span = ((LINEAR_SAMPLES / USUAL_CLOCK_OFFSET) as usize / symbol_samples).max(REFERENCE_SYMBOLS);
        Self { frequencies, first_span, ..Self::default() }
    }

    /// Sets `phases` and corrects the expected `lateness` of the first `count` symbols. Both are padded to whole groups.
    #[inline(always)]
    pub fn track<S: Simd>(&mut self, simd: S, count: usize) -> Track {
        // The measurement is linear only for a small drift. So it is repeated, on ever more of the frame.
        let (mut span, mut repeats, mut samples_per_symbol) = (self.first_span.min(count), 0, 0.0);
        let (weight, centre) = loop {
            let (weight, centre, spread) = self.take_references(simd);
            self.measure(simd, span, centre, spread);
            let (_, slope) = fit_line(&self.extra_lateness[..span]);
            (0..count).for_each(|symbol| self.lateness[symbol] += slope * symbol as f32);
            samples_per_symbol += slope;
            (span, repeats) = match slope.abs() * span as f32 > LINEAR_SAMPLES && repeats < 4 {
                true => (span, repeats + 1),
                false if span < count => (count.min(3 * span), 0),
                false => break (weight, centre),
            };
        };
        if let Some((known, share)) = self.known_drift {
            let change = (known - samples_per_symbol) * (1.0 - share);
            (0..count).for_each(|symbol| self.lateness[symbol] += change * symbol as f32);
            samples_per_symbol += change;
        }
        let (noise_variance, ageing_variance) = self.noise(simd, count, centre);
        let turns_per_symbol = self.smooth_phases(count, noise_variance / (2.0 * weight * TAU * TAU));
        (0..count).for_each(|symbol| self.phases[symbol] -= centre * self.lateness[symbol]);
        Track {
            noise_variance,
            ageing_variance,
            turns_per_symbol: turns_per_symbol - centre * samples_per_symbol,
            samples_per_symbol,
        }
    }

    /// Takes the transmitter's images out of the pilots. That of the opposite pilot comes with that one's signs, and is
    /// fitted within each group of symbols.
    #[inline(always)]
    pub fn remove_images<S: Simd>(&mut self, simd: S, count: usize) {
        for first in (0..count).step_by(LANES) {
            let (present, zero) = (LANES.min(count - first) as f32, splat(simd, 0.0));
            let valid = lane_numbers(simd).simd_lt(present);
            for (pilot, &frequency) in self.frequencies.iter().enumerate() {
                let opposite = self.frequencies.len() - 1 - pilot;
                let signs = valid.select(pilot_signs(simd, first, pilot) * pilot_signs(simd, first, opposite), zero);
                let varying = valid.select(signs - signs.reduce_sum() / present, zero);
                let turn = phasor(Real::from_slice(simd, &self.lateness[first..][..LANES]) * frequency);
                let probe = turn.conj().scale(varying / (varying * varying).reduce_sum().max(1.0));
                for antenna in 0..self.pilots.rows() {
                    let cell = self.pilots.at_mut(first / LANES, antenna, pilot);
                    let values = Cx::select(valid, cell.load(simd), Cx::zero(simd));
                    cell.store(values - Cx::splat(simd, (values * probe).sum()) * turn.scale(signs));
                }
            }
        }
    }

    /// Returns the pilots' total power, and its mean and second moment in frequency. Phase and slope are independent
    /// about that mean.
    #[inline(always)]
    fn take_references<S: Simd>(&mut self, simd: S) -> (f32, f32, f32) {
        let early = lane_numbers(simd).simd_lt(REFERENCE_SYMBOLS as f32);
        self.references.clear();
        for (cells, frequency) in self.pilots.group(0).chunks_exact(self.pilots.rows()).zip(&self.frequencies) {
            let correction = phasor(Real::from_slice(simd, &self.lateness[..LANES]) * -frequency)
                .scale(1.0 / REFERENCE_SYMBOLS as f32);
            for cell in cells {
                self.references.push(Cx::select(early, cell.load(simd) * correction, Cx::zero(simd)).sum());
            }
        }
        let moment = |of: &dyn Fn(f32) -> f32| -> f32 {
            let pilots = self.references.chunks_exact(self.pilots.rows()).zip(&self.frequencies);
            pilots.map(|(antennas, &f)| of(f) * antennas.iter().map(Complex32::norm_sqr).sum::<f32>()).sum()
        };
        let weight = moment(&|_| 1.0).max(1e-20);
        let centre = moment(&|f| f) / weight;
        (weight, centre, moment(&|f| (f - centre).powi(2)).max(1e-4 * weight))
    }

    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, count: usize, centre: f32, spread: f32) {
        self.extra_lateness.resize(self.phases.len(), 0.0);
        let mut recent_phase = 0.0;
        for first in (0..count).step_by(LANES) {
            let lateness = Real::from_slice(simd, &self.lateness[first..][..LANES]);
            let (mut total, mut tilt) = (Cx::zero(simd), Cx::zero(simd));
            for (pilot, frequency) in self.frequencies.iter().enumerate() {
                let mut sum = Cx::zero(simd);
                for antenna in 0..self.pilots.rows() {
                    let reference = Cx::splat(simd, self.references[pilot * self.pilots.rows() + antenna].conj());
                    sum = reference.mul_add(self.pilots.at(first / LANES, antenna, pilot).load(simd), sum);
                }
                sum = sum * phasor(lateness * (centre - frequency));
                total = total + sum;
                tilt = tilt + sum.scale(frequency - centre);
            }
            let extra = (tilt * total.unit().conj()).im / (TAU * spread);
            extra.store_slice(&mut self.extra_lateness[first..][..LANES]);
            for lane in 0..LANES.min(count - first) {
                let step = total.im[lane].atan2(total.re[lane]) / TAU - recent_phase;
                self.phases[first + lane] = recent_phase + step - step.round();
                recent_phase = (recent_phase + self.phases[first + lane]) / 2.0;
            }
        }
    }

    /// The scatter of the corrected pilots within each group of symbols, which slow fading does not reach; and how far
    /// the groups move away from the first.
    #[inline(always)]
    fn noise<S: Simd>(&mut self, simd: S, count: usize, centre: f32) -> (f32, f32) {
        let (mut scatter, mut movement, zero) = (splat(simd, 0.0), 0.0, Cx::zero(simd));
        for first in (0..count).step_by(LANES) {
            let present = LANES.min(count - first) as f32;
            let valid = lane_numbers(simd).simd_lt(present);
            let lateness = Real::from_slice(simd, &self.lateness[first..][..LANES]);
            let phases = Real::from_slice(simd, &self.phases[first..][..LANES]);
            for (pilot, frequency) in self.frequencies.iter().enumerate() {
                let correction = phasor(lateness * (centre - frequency) - phases);
                for antenna in 0..self.pilots.rows() {
                    let values =
                        Cx::select(valid, self.pilots.at(first / LANES, antenna, pilot).load(simd) * correction, zero);
                    let (mean, start) =
                        (values.sum() / present, &mut self.references[pilot * self.pilots.rows() + antenna]);
                    scatter += Cx::select(valid, values - Cx::splat(simd, mean), zero).power();
                    if first == 0 {
                        *start = mean;
                    }
                    movement += present * (mean - *start).norm_sqr();
                }
            }
        }
        // Each symbol's own phase took up half a complex degree of freedom.
        let (groups, pilots) = (count.div_ceil(LANES), self.references.len() as f32);
        let noise = scatter.reduce_sum() / ((count - groups) as f32 * (pilots - 0.5));
        // Noise alone moves each later group by about twice its variance.
        (noise, (movement / pilots - 2.0 * (groups - 1) as f32 * noise).max(0.0) / count as f32)
    }

    /// Replaces the phases with a line, plus as much of the rest as is phase noise and not measurement noise of
    /// `variance`. Returns the slope.
    #[inline(always)]
    fn smooth_phases(&mut self, count: usize, variance: f32) -> f32 {
        let (intercept, slope) = fit_line(&self.phases[..count]);
        let line = |symbol: usize| intercept + slope * symbol as f32;
        self.sums.clear();
        self.sums.push(0.0);
        (0..count).for_each(|symbol| self.sums.push(self.sums[symbol] + self.phases[symbol] - line(symbol)));
        let average = |symbol: usize, reach: usize| {
            let (first, end) = (symbol.saturating_sub(reach), count.min(symbol + reach + 1));
            (self.sums[end] - self.sums[first]) / (end - first) as f32
        };
        let risk = |reach: usize| {
            let misfit: f32 = (0..count).map(|k| (self.phases[k] - line(k) - average(k, reach)).powi(2)).sum();
            (misfit + 2.5 * variance * count as f32 / (2 * reach + 1) as f32, reach)
        };
        let reach = [0, 1, 4, count].map(risk).into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |best| best.1);
        (0..count).for_each(|symbol| self.phases[symbol] = line(symbol) + average(symbol, reach));
        slope
    }
}

/// The least-squares intercept and slope.
fn fit_line(values: &[f32]) -> (f32, f32) {
    let count = values.len() as f32;
    let middle = (count - 1.0) / 2.0;
    let moment: f32 = values.iter().enumerate().map(|(k, value)| (k as f32 - middle) * value).sum();
    let slope = moment * 12.0 / (count * (count * count - 1.0));
    (values.iter().sum::<f32>() / count - slope * middle, slope)
}
