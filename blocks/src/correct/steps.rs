//! Steps within a frame: a gain that is switched, or a few samples that are lost or repeated.
//!
//! Across a step in symbol k, each pilot changes by its antenna's gain g, or by the slip τ:
//!
//! ```text
//! P(k + j) = g·e^(2πi·f·τ)·P(k − j),  j = 1, 2, …
//! ```
//!
//! The symbol whose neighbours differ most is tried as such a change point (Basseville and Nikiforov, *Detection of Abrupt
//! Changes*, 1993). A burst or a fade fits no such model. The step is undone in the samples, from the one on that
//! leaves the least power on that symbol's empty subcarriers.

use std::f32::consts::TAU;

use super::correction::{Correction, Event, Pass, Stretch, Verdict};
use crate::frame::{Format, Frame};
use crate::linalg::quantile;
use crate::sync::Window;
use crate::{Complex32, LANES, MAX_PORTS};

const MAX_STEPS: usize = 4;
/// Only a frame that is this much noisier than its preamble is examined.
const SUSPECT: f32 = 1.5;
/// The neighbours must differ by this many times what is usual, and the model must leave less than this share of that.
const STANDS_OUT: f32 = 8.0;
const UNEXPLAINED: f32 = 0.25;
/// The most pairs of symbols that a step is measured on.
const PAIRS: usize = 4;
/// A larger ratio of amplitudes is a chain that drops out, and no scaling brings that back.
const LARGEST_GAIN: f32 = 16.0;
/// The spread of the pilots' estimate of where in the symbol the step lies, as a share of it.
const PLACE_SPREAD: f32 = 0.15;
/// The most empty subcarriers that are looked at.
const GUARD_BINS: usize = 11;

#[derive(Clone, Copy, Debug)]
struct Step {
    position: i64,
    /// Samples that were lost there; repeated ones count as negative.
    slip: i64,
    gains: [Complex32; MAX_PORTS],
}

/// A step that is tried in one symbol, and the share of the pilots' change that it leaves unexplained.
struct Fit {
    symbol: usize,
    slip: i64,
    gains: [Complex32; MAX_PORTS],
    left: f32,
}

impl Fit {
    /// Few pilots hardly tell some slips apart, or a slip from gains that are free on each antenna. The simpler is the likelier.
    fn cost(&self) -> f32 {
        self.left * if self.slip == 0 { 3.0 } else { 1.0 + 0.2 * self.slip.abs() as f32 }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Steps {
    format: Format,
    /// Those of the present frame.
    steps: Vec<Step>,
    /// By symbol, pilot and antenna, without the FFT window's own drift.
    pilots: Vec<Complex32>,
    frequencies: Vec<f32>,
    distances: Vec<f32>,
}

impl Steps {
    pub fn new(format: &Format) -> Self {
        let frequencies: Vec<f32> = format.pilot_subcarriers().map(|k| k as f32 / format.fft_size() as f32).collect();
        let symbols = format.head_symbols() + format.data_symbols();
        Self {
            format: *format,
            steps: Vec::with_capacity(MAX_STEPS),
            pilots: Vec::with_capacity(symbols * frequencies.len() * format.rx_antennas()),
            frequencies,
            distances: Vec::with_capacity(symbols),
        }
    }

    fn symbol(&self, symbol: usize) -> &[Complex32] {
        let cells = self.frequencies.len() * self.format.rx_antennas();
        &self.pilots[symbol * cells..][..cells]
    }

    fn take_pilots(&mut self, Pass { stretch, demodulator, .. }: &Pass) {
        self.pilots.clear();
        for symbol in 0..stretch.symbols {
            let lateness = stretch.location.window(&self.format, symbol).1;
            for (pilot, frequency) in self.frequencies.iter().enumerate() {
                let back = if lateness == 0.0 { Complex32::ONE } else { Complex32::cis(-TAU * frequency * lateness) };
                let antennas = 0..self.format.rx_antennas();
                self.pilots
                    .extend(antennas.map(|antenna| demodulator.pilots.as_received.get(symbol, antenna, pilot) * back));
            }
        }
    }

    /// The squared distance of two symbols' pilots, whatever their common phase, once `factor` has changed the earlier.
    fn distance(&self, early: usize, late: usize, factor: impl Fn(usize) -> Complex32) -> f32 {
        let (mut energy, mut correlation) = (0.0, Complex32::ZERO);
        for (cell, (before, after)) in self.symbol(early).iter().zip(self.symbol(late)).enumerate() {
            let before = before * factor(cell);
            (energy, correlation) =
                (energy + before.norm_sqr() + after.norm_sqr(), correlation + after * before.conj());
        }
        energy - 2.0 * correlation.norm_sqr().sqrt()
    }

    /// The symbol across which the pilots change most, if that stands out.
    fn change_point(&mut self, symbols: usize) -> Option<usize> {
        let mut distances = std::mem::take(&mut self.distances);
        distances.clear();
        distances.extend((1..symbols - 1).map(|k| self.distance(k - 1, k + 1, |_| Complex32::ONE)));
        let peak = distances.iter().copied().zip(1..).max_by(|a, b| a.0.total_cmp(&b.0));
        let usual = quantile(&mut distances, 0.5);
        self.distances = distances;
        peak.filter(|peak| peak.0 > STANDS_OUT * usual.max(1e-5)).map(|peak| peak.1)
    }

    fn rotation(&self, cell: usize, slip: i64) -> Complex32 {
        Complex32::cis(TAU * self.frequencies[cell / self.format.rx_antennas()] * slip as f32)
    }

    /// How well a `slip` explains the pairs of symbols around one, or without a slip the best gains.
    fn fit(&self, symbol: usize, symbols: usize, slip: i64) -> Fit {
        let (antennas, pairs) = (self.format.rx_antennas(), PAIRS.min(symbol).min(symbols - 1 - symbol));
        let (mut sums, mut energies, mut nearest) = ([Complex32::ZERO; MAX_PORTS], [0.0; MAX_PORTS], Complex32::ONE);
        for reach in (1..=pairs).rev() {
            let mut products = [Complex32::ZERO; MAX_PORTS];
            for (cell, (before, after)) in
                self.symbol(symbol - reach).iter().zip(self.symbol(symbol + reach)).enumerate()
            {
                products[cell % antennas] += after * (before * self.rotation(cell, slip)).conj();
                energies[cell % antennas] += before.norm_sqr();
            }
            // The oscillators give each pair a phase of its own.
            nearest = Complex32::cis(products.iter().sum::<Complex32>().arg());
            sums.iter_mut().zip(products).for_each(|(sum, product)| *sum += product * nearest.conj());
        }
        let gains = std::array::from_fn(|antenna| {
            let gain = sums[antenna] / energies[antenna];
            nearest
                * if slip == 0 && (LARGEST_GAIN.recip()..LARGEST_GAIN).contains(&gain.norm()) {
                    gain
                } else {
                    Complex32::ONE
                }
        });
        let factor = |cell: usize| gains[cell % antennas] * self.rotation(cell, slip);
        let mean =
            (1..=pairs).map(|reach| self.distance(symbol - reach, symbol + reach, factor)).sum::<f32>() / pairs as f32;
        let unfitted = (1..=pairs).map(|reach| self.distance(symbol - reach, symbol + reach, |_| Complex32::ONE));
        Fit { symbol, slip, gains, left: mean / unfitted.fold(f32::MAX, f32::min).max(1e-30) }
    }

    fn find(&mut self, pass: &Pass) -> Option<Step> {
        self.take_pilots(pass);
        let (symbols, peak) = (pass.stretch.symbols, self.change_point(pass.stretch.symbols)?);
        // The window holds only this many samples beyond the frame.
        let (slipped, most) = (self.steps.iter().map(|step| step.slip).sum::<i64>(), LANES as i64);
        let slips = (-most..=most).filter(|slip| (slip + slipped).abs() <= most);
        // The symbol that is hit can differ more from a neighbour than its two neighbours do from each other.
        let near = (peak - 1).max(1)..(peak + 2).min(symbols - 1);
        let fits = near.flat_map(|symbol| slips.clone().map(move |slip| (symbol, slip)));
        let fits = fits.map(|(symbol, slip)| self.fit(symbol, symbols, slip)).filter(|fit| fit.left < UNEXPLAINED);
        let Fit { symbol, slip, gains, .. } = fits.min_by(|a, b| a.cost().total_cmp(&b.cost()))?;
        // Moving the samples takes the carrier's phase along.
        let back = Complex32::cis(-TAU * (pass.stretch.location.cfo * slip as f64) as f32);
        Some(self.placed(Step { position: 0, slip, gains: gains.map(|gain| gain * back) }, symbol, pass))
    }

    /// The `step` at its likeliest sample in `symbol`.
    fn placed(&self, step: Step, symbol: usize, Pass { stretch, samples, .. }: &Pass) -> Step {
        // The symbol's own pilots lie between its neighbours', by the share of it that comes before the step.
        let (mut along, mut length) = (0.0, 0.0);
        for ((before, within), after) in
            self.symbol(symbol - 1).iter().zip(self.symbol(symbol)).zip(self.symbol(symbol + 1))
        {
            (along, length) =
                (along + ((within - after) * (before - after).conj()).re, length + (before - after).norm_sqr());
        }
        let (size, guard, antennas) = (self.format.fft_size(), self.format.guard_bins(), samples.antennas());
        let first = stretch.location.window(&self.format, symbol).0;
        let mut sums = [[Complex32::ZERO; GUARD_BINS]; MAX_PORTS];
        let undone =
            |antenna: usize, n: usize| samples.slice(antenna, first + n as i64 - step.slip, 1)[0] / step.gains[antenna];
        let mut add = |n: usize, value: &dyn Fn(usize) -> Complex32| -> f32 {
            for (index, bin) in guard.clone().step_by(guard.len().div_ceil(GUARD_BINS)).enumerate() {
                let rotation = Complex32::cis(
                    -TAU * ((bin as f64 / size as f64 + stretch.location.cfo) * n as f64).fract() as f32,
                );
                (0..antennas).for_each(|antenna| sums[antenna][index] += value(antenna) * rotation);
            }
            sums.iter().flatten().map(Complex32::norm_sqr).sum()
        };
        let mut power = (0..size).fold(0.0, |_, n| add(n, &|antenna| undone(antenna, n)));
        let mut best = (f32::MAX, 0);
        for n in 0..=size {
            let cost = (GUARD_BINS * antennas) as f32 * power.ln()
                + ((n as f32 / size as f32 - along / length) / PLACE_SPREAD).powi(2) / 2.0;
            best = if cost < best.0 { (cost, n) } else { best };
            power = add(n, &|antenna| samples.slice(antenna, first + n as i64, 1)[0] - undone(antenna, n));
        }
        Step { position: first + best.1 as i64, ..step }
    }
}

impl Correction for Steps {
    fn lookahead(&self) -> Option<usize> {
        (!self.steps.is_empty()).then(|| self.steps.iter().map(|step| (-step.slip).max(0) as usize).sum())
    }

    fn clean_samples(&mut self, samples: &mut Window, stretch: Option<&Stretch>) {
        self.steps.retain(|step| stretch.is_some_and(|stretch| stretch.span(&self.format).contains(&step.position)));
        for step in &self.steps {
            let (place, source) =
                ((step.position - samples.first) as usize, (step.position - step.slip - samples.first) as usize);
            for (line, gain) in samples.lines.iter_mut().zip(step.gains) {
                let (count, inverse) = (line.len() - place.max(source), gain.inv());
                line.copy_within(source..source + count, place);
                line[place..].iter_mut().for_each(|sample| *sample *= inverse);
            }
        }
    }

    fn measure(&mut self, pass: &mut Pass, frame: &Frame) -> Verdict {
        let noise = frame.head_noise.max(frame.noise_variance + frame.ageing_variance);
        let is_suspect = noise > SUSPECT * frame.noise_floor || !frame.symbol_weights.is_empty();
        let step = (is_suspect && self.steps.len() < MAX_STEPS).then(|| self.find(pass)).flatten();
        self.steps.extend(step);
        if step.is_some() { Verdict::DemodulateAgain } else { Verdict::Accept }
    }

    fn commit(&mut self, pass: &mut Pass, frame: &mut Frame) {
        frame.breaks.has_slip = self.steps.iter().any(|step| step.slip != 0);
        frame.breaks.has_gain_step = self.steps.iter().any(|step| step.slip == 0);
        // Undoing a slip can take samples beyond the frame, which a follower does not have.
        pass.is_steady &= !frame.breaks.has_slip;
        self.steps.clear();
    }

    fn forget(&mut self, _: Event) {
        self.steps.clear();
    }
}
