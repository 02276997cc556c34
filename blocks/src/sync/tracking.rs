//! Common phase error, residual CFO and SFO, and noise, from the pilots of a whole frame (after Speth, Fechtel, Fock and
//! Meyr, "Optimum receiver design for OFDM-based broadband transmission", 2001).
//!
//! Each pilot is compared with its own value at the start of the frame, so no channel estimate is needed. The error in
//! that reference rotates all symbols alike, sounding included, and so cancels.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::pilots::Pilots;
use crate::frame::Format;
use crate::simd::*;

const REFERENCE_SYMBOLS: usize = 4;
/// The drift that a single measurement takes in, and the SFO for which the first one is sized.
const LINEAR_SAMPLES: f32 = 0.3;
const USUAL_SFO: f32 = 60e-6;

#[derive(Clone, Debug, Default)]
pub(super) struct PilotTracker {
    symbol_samples: f32,
    /// The symbols that the first measurement covers.
    first_span: usize,
    references: Vec<Complex32>,
    /// For each symbol, the measured lateness beyond the expected.
    extra_lateness: Vec<f32>,
    /// Running sums of the phases about their line.
    sums: Vec<f32>,
}

/// What [`PilotTracker::track`] found.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Track {
    pub noise_variance: f32,
    pub ageing_variance: f32,
    /// What is left of the offsets that the frame was transformed with.
    pub residual_cfo: f32,
    pub residual_sfo: f32,
}

impl PilotTracker {
    pub fn new(format: &Format) -> Self {
        let first_span = ((LINEAR_SAMPLES / USUAL_SFO) as usize / format.symbol_samples()).max(REFERENCE_SYMBOLS);
        Self { symbol_samples: format.symbol_samples() as f32, first_span, ..Self::default() }
    }

    /// Sets the `pilots`' phases, and corrects their lateness, which so far follows `expected_sfo`.
    #[inline(always)]
    pub fn track<S: Simd>(&mut self, simd: S, pilots: &mut Pilots, expected_sfo: f32) -> Track {
        let count = pilots.symbols;
        // The measurement is linear only for a small drift. So it is repeated, on ever more of the frame.
        let (mut span, mut repeats, mut samples_per_symbol) = (self.first_span.min(count), 0, 0.0);
        let (weight, centre) = loop {
            let (weight, centre, spread) = self.take_references(simd, pilots);
            self.measure(simd, pilots, span, centre, spread);
            let (_, slope) = fit_line(&self.extra_lateness[..span]);
            (0..count).for_each(|symbol| pilots.lateness[symbol] += slope * symbol as f32);
            samples_per_symbol += slope;
            (span, repeats) = match slope.abs() * span as f32 > LINEAR_SAMPLES && repeats < 4 {
                true => (span, repeats + 1),
                false if span < count => (count.min(3 * span), 0),
                false => break (weight, centre),
            };
        };
        if let Some((known, share)) = pilots.known_sfo {
            let change = ((known - expected_sfo) * self.symbol_samples - samples_per_symbol) * (1.0 - share);
            (0..count).for_each(|symbol| pilots.lateness[symbol] += change * symbol as f32);
            samples_per_symbol += change;
        }
        let (noise_variance, ageing_variance) = self.noise(simd, pilots, centre);
        let cycles_per_symbol =
            self.smooth_phases(&mut pilots.phases[..count], noise_variance / (2.0 * weight * TAU * TAU));
        (0..count).for_each(|symbol| pilots.phases[symbol] -= centre * pilots.lateness[symbol]);
        Track {
            noise_variance,
            ageing_variance,
            residual_cfo: (cycles_per_symbol - centre * samples_per_symbol) / self.symbol_samples,
            residual_sfo: samples_per_symbol / self.symbol_samples,
        }
    }

    /// Returns the pilots' total power, and its mean and second moment in frequency. Phase and slope are independent
    /// about that mean.
    #[inline(always)]
    fn take_references<S: Simd>(&mut self, simd: S, pilots: &Pilots) -> (f32, f32, f32) {
        let early = lane_numbers(simd).simd_lt(REFERENCE_SYMBOLS as f32);
        self.references.clear();
        for (cells, frequency) in pilots.values.group(0).chunks_exact(pilots.values.rows()).zip(&pilots.frequencies) {
            let correction = phasor(Real::from_slice(simd, &pilots.lateness[..LANES]) * -frequency)
                .scale(1.0 / REFERENCE_SYMBOLS as f32);
            for cell in cells {
                self.references.push(Cx::select(early, cell.load(simd) * correction, Cx::zero(simd)).sum());
            }
        }
        let moment = |of: &dyn Fn(f32) -> f32| -> f32 {
            let references = self.references.chunks_exact(pilots.values.rows()).zip(&pilots.frequencies);
            references.map(|(antennas, &f)| of(f) * antennas.iter().map(Complex32::norm_sqr).sum::<f32>()).sum()
        };
        let weight = moment(&|_| 1.0).max(1e-20);
        let centre = moment(&|f| f) / weight;
        (weight, centre, moment(&|f| (f - centre).powi(2)).max(1e-4 * weight))
    }

    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, pilots: &mut Pilots, count: usize, centre: f32, spread: f32) {
        self.extra_lateness.resize(pilots.phases.len(), 0.0);
        let mut recent_phase = 0.0;
        for first in (0..count).step_by(LANES) {
            let lateness = Real::from_slice(simd, &pilots.lateness[first..][..LANES]);
            let (mut total, mut tilt) = (Cx::zero(simd), Cx::zero(simd));
            for (pilot, frequency) in pilots.frequencies.iter().enumerate() {
                let mut sum = Cx::zero(simd);
                for antenna in 0..pilots.values.rows() {
                    let reference = Cx::splat(simd, self.references[pilot * pilots.values.rows() + antenna].conj());
                    sum = reference.mul_add(pilots.values.at(first / LANES, antenna, pilot).load(simd), sum);
                }
                sum = sum * phasor(lateness * (centre - frequency));
                total = total + sum;
                tilt = tilt + sum.scale(frequency - centre);
            }
            let extra = (tilt * total.unit().conj()).im / (TAU * spread);
            extra.store_slice(&mut self.extra_lateness[first..][..LANES]);
            for lane in 0..LANES.min(count - first) {
                let step = total.im[lane].atan2(total.re[lane]) / TAU - recent_phase;
                pilots.phases[first + lane] = recent_phase + step - step.round();
                recent_phase = (recent_phase + pilots.phases[first + lane]) / 2.0;
            }
        }
    }

    /// The scatter of the corrected pilots within each group of symbols, which slow fading does not reach; and how far
    /// the groups move away from the first.
    #[inline(always)]
    fn noise<S: Simd>(&mut self, simd: S, pilots: &Pilots, centre: f32) -> (f32, f32) {
        let count = pilots.symbols;
        let (mut scatter, mut movement, zero) = (splat(simd, 0.0), 0.0, Cx::zero(simd));
        for first in (0..count).step_by(LANES) {
            let present = LANES.min(count - first) as f32;
            let valid = lane_numbers(simd).simd_lt(present);
            let lateness = Real::from_slice(simd, &pilots.lateness[first..][..LANES]);
            let phases = Real::from_slice(simd, &pilots.phases[first..][..LANES]);
            for (pilot, frequency) in pilots.frequencies.iter().enumerate() {
                let correction = phasor(lateness * (centre - frequency) - phases);
                for antenna in 0..pilots.values.rows() {
                    let values = Cx::select(
                        valid,
                        pilots.values.at(first / LANES, antenna, pilot).load(simd) * correction,
                        zero,
                    );
                    let (mean, start) =
                        (values.sum() / present, &mut self.references[pilot * pilots.values.rows() + antenna]);
                    scatter += Cx::select(valid, values - Cx::splat(simd, mean), zero).power();
                    if first == 0 {
                        *start = mean;
                    }
                    movement += present * (mean - *start).norm_sqr();
                }
            }
        }
        // Each symbol's own phase took up half a complex degree of freedom.
        let (groups, cells) = (count.div_ceil(LANES), self.references.len() as f32);
        let noise = scatter.reduce_sum() / ((count - groups) as f32 * (cells - 0.5));
        // Noise alone moves each later group by about twice its variance.
        (noise, (movement / cells - 2.0 * (groups - 1) as f32 * noise).max(0.0) / count as f32)
    }

    /// Replaces the phases with a line, plus as much of the rest as is phase noise and not measurement noise of
    /// `variance`. Returns the slope.
    #[inline(always)]
    fn smooth_phases(&mut self, phases: &mut [f32], variance: f32) -> f32 {
        let count = phases.len();
        let (intercept, slope) = fit_line(phases);
        let line = |symbol: usize| intercept + slope * symbol as f32;
        self.sums.clear();
        self.sums.push(0.0);
        (0..count).for_each(|symbol| self.sums.push(self.sums[symbol] + phases[symbol] - line(symbol)));
        let average = |symbol: usize, reach: usize| {
            let (first, end) = (symbol.saturating_sub(reach), count.min(symbol + reach + 1));
            (self.sums[end] - self.sums[first]) / (end - first) as f32
        };
        let risk = |reach: usize| {
            let misfit: f32 = (0..count).map(|k| (phases[k] - line(k) - average(k, reach)).powi(2)).sum();
            (misfit + 2.5 * variance * count as f32 / (2 * reach + 1) as f32, reach)
        };
        let reach = [0, 1, 4, count].map(risk).into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |best| best.1);
        (0..count).for_each(|symbol| phases[symbol] = line(symbol) + average(symbol, reach));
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
