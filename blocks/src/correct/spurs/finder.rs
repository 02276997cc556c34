//! Finding a new spur: the highest line in the spectra of the samples and of the prefixes' differences.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::prefixes::{Prefixes, sample_weights};
use crate::correct::correction::Stretch;
use crate::frame::Format;
use crate::linalg::quantile;
use crate::simd::*;
use crate::sync::{Window, moments};

/// The most symbols that one search looks at.
const SYMBOLS: usize = Stretch::IDLE_SYMBOLS;
/// How far a line must rise above the spectrum around it. The differences need more, to tell a line from its aliases.
const LINE_IN_SAMPLES: f32 = 18.0;
const LINE_IN_PREFIXES: f32 = 50.0;
/// The aliases of a line that are compared.
const ALIASES: usize = 33;
/// Independent bins from which the level of a piece of spectrum is taken.
const FLOOR_BINS: usize = 40;

#[derive(Clone)]
pub(super) struct Finder {
    symbol_samples: usize,
    fft: Arc<dyn Fft<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f32>,
    sorted: Vec<f32>,
    floors: Vec<f32>,
    /// The spectra of the samples and of the prefixes: the mean over the antennas, each over its own level nearby.
    heights: [Vec<f32>; 2],
    derotated: Vec<Lanes>,
}

impl Finder {
    pub fn new(format: &Format) -> Self {
        let size = (SYMBOLS * format.symbol_samples() * 4 / 3).next_power_of_two();
        let fft = FftPlanner::new().plan_fft_forward(size);
        Self {
            symbol_samples: format.symbol_samples(),
            spectrum: vec![Complex32::ZERO; size],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            powers: vec![0.0; size],
            sorted: Vec::with_capacity(size),
            floors: Vec::with_capacity(size / FLOOR_BINS + 1),
            heights: [vec![0.0; size], vec![0.0; size]],
            derotated: Vec::with_capacity(4 * (format.head_symbols() + format.data_symbols())),
        }
    }

    /// The frequency of the most evident spur in `range`, apart from those that are `known`.
    pub fn find(
        &mut self,
        samples: &Window,
        range: Range<i64>,
        prefixes: &Prefixes,
        known: impl Iterator<Item = f64>,
    ) -> Option<f64> {
        let (size, antennas) = (self.spectrum.len(), samples.antennas());
        let length = ((range.end - range.start) as usize).min(SYMBOLS * self.symbol_samples);
        self.heights.iter_mut().for_each(|bins| bins.fill(0.0));
        for antenna in 0..antennas {
            let samples = samples.slice(antenna, range.start, length);
            let mean = vectorised!(simd => moments(simd, samples).0);
            self.spectrum.iter_mut().zip(samples).for_each(|(value, sample)| *value = sample - mean);
            self.spectrum[length..].fill(Complex32::ZERO);
            self.add_spectrum(0, length, antennas);
            if !prefixes.starts.is_empty() {
                vectorised!(simd => self.spread(simd, prefixes, antenna));
                self.add_spectrum(1, length, antennas);
            }
        }
        let guard = 2 * size / length;
        for bin in
            known.flat_map(|frequency| size + bin_of(frequency, size) - guard..=size + bin_of(frequency, size) + guard)
        {
            [self.heights[0][bin % size], self.heights[1][bin % size]] = [0.0; 2];
        }
        let [direct, differenced] = &self.heights;
        if let Some(peak) = highest(0..size, |bin| direct[bin]).filter(|&bin| direct[bin] > LINE_IN_SAMPLES) {
            return Some(interpolate(direct, peak));
        }
        let peak = highest(0..size, |bin| differenced[bin]).filter(|&bin| differenced[bin] > LINE_IN_PREFIXES)?;
        let frequency = interpolate(differenced, peak);
        Some(vectorised!(simd => self.choose_alias(simd, prefixes, frequency)))
    }

    /// The prefixes come once a symbol, and so show a line again at each multiple of the symbol rate. Only the slope of
    /// its phase within a prefix tells which is the real one.
    #[inline(always)]
    fn choose_alias<S: Simd>(&mut self, simd: S, prefixes: &Prefixes, frequency: f64) -> f64 {
        let shift = |alias: usize| (alias as f64 - (ALIASES / 2) as f64) / self.symbol_samples as f64;
        let bin = |alias: usize| bin_of(frequency + shift(alias), self.spectrum.len());
        let mut evidence: [f32; ALIASES] = std::array::from_fn(|alias| self.heights[0][bin(alias)]);
        for antenna in 0..prefixes.differences.len() {
            let weights = prefixes.derotate(simd, antenna, frequency, prefixes.starts[0], &mut self.derotated);
            for (alias, evidence) in evidence.iter_mut().enumerate() {
                let (oscillator, mut sum, mut total) =
                    (Oscillator::new(simd, -shift(alias)), Cx::zero(simd), splat(simd, 0.0));
                for group in 0..prefixes.groups {
                    let rotation = oscillator.at((group * LANES) as i64).scale(weights[group]);
                    for cell in self.derotated[group..].iter().step_by(prefixes.groups).take(SYMBOLS) {
                        (sum, total) = (cell.load(simd).mul_add(rotation, sum), total + weights[group]);
                    }
                }
                *evidence += sum.sum().norm_sqr() / total.reduce_sum();
            }
        }
        let frequency = frequency + shift(highest(0..ALIASES, |alias| evidence[alias]).unwrap_or(ALIASES / 2));
        frequency - frequency.round()
    }

    /// Puts an antenna's weighted differences where they belong in time.
    #[inline(always)]
    fn spread<S: Simd>(&mut self, simd: S, prefixes: &Prefixes, antenna: usize) {
        self.spectrum.fill(Complex32::ZERO);
        let differences = &prefixes.differences[antenna];
        let weights = sample_weights(simd, differences, prefixes.groups);
        for (start, cells) in prefixes.starts.iter().zip(differences.chunks_exact(prefixes.groups)).take(SYMBOLS) {
            for (group, cell) in cells.iter().enumerate() {
                let place = (start - prefixes.starts[0]) as usize + group * LANES;
                cell.load(simd).scale(weights[group]).to_samples(&mut self.spectrum[place..]);
            }
        }
    }

    /// Adds the spectrum of the first `length` values of the buffer to one set of heights.
    fn add_spectrum(&mut self, index: usize, length: usize, antennas: usize) {
        self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);
        self.powers.iter_mut().zip(&self.spectrum).for_each(|(power, value)| *power = value.norm_sqr());
        let piece = FLOOR_BINS * self.powers.len() / length;
        self.sorted.clone_from(&self.powers);
        self.floors.clear();
        // The median of an exponential is ln 2 of its mean.
        self.floors.extend(self.sorted.chunks_mut(piece).map(|bins| quantile(bins, 0.5) / std::f32::consts::LN_2));
        let (heights, count) = (&mut self.heights[index], self.floors.len());
        for (k, (own, heights)) in self.powers.chunks(piece).zip(heights.chunks_mut(piece)).enumerate() {
            // At an edge in the spectrum, the higher side counts.
            let floor = self.floors[(k + count - 1) % count].max(self.floors[k]).max(self.floors[(k + 1) % count]);
            let share = (floor * antennas as f32).max(1e-30).recip();
            heights.iter_mut().zip(own).for_each(|(height, own)| *height += own * share);
        }
    }
}

fn bin_of(frequency: f64, size: usize) -> usize {
    (frequency.rem_euclid(1.0) * size as f64).round() as usize % size
}

/// The frequency of the top of a parabola through a `peak`.
fn interpolate(heights: &[f32], peak: usize) -> f64 {
    let size = heights.len();
    let [below, at, above] = [peak + size - 1, peak, peak + 1].map(|bin| heights[bin % size].sqrt());
    let fraction = ((above - below) / (2.0 * (2.0 * at - below - above)).max(1e-9)).clamp(-0.5, 0.5);
    let frequency = (peak as f64 + f64::from(fraction)) / size as f64;
    frequency - frequency.round()
}

fn highest(bins: impl Iterator<Item = usize>, height: impl Fn(usize) -> f32) -> Option<usize> {
    bins.map(|bin| (height(bin), bin)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}
