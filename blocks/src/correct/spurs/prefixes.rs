//! A look at spurs without the signal in the way.
//!
//! A cyclic prefix repeats the end of its symbol. In their difference the signal cancels, and a tone at f is left, times
//! 1 − e^(2πi·(f − CFO)·N). Only a tone exactly on a subcarrier cancels too.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use crate::frame::Format;
use crate::linalg::narrow;
use crate::simd::*;
use crate::sync::{Location, Window};

/// The most samples of a prefix that are used.
const MAX_WIDTH: usize = 4 * LANES;

/// The differences of a frame's prefixes. The last symbol is left out, as its end may not have come.
#[derive(Clone, Debug)]
pub(super) struct Prefixes {
    format: Format,
    cfo: f64,
    /// Groups of samples in a prefix.
    pub groups: usize,
    /// Where each prefix starts.
    pub starts: Vec<i64>,
    /// For each antenna: by symbol, then group.
    pub differences: Vec<Vec<Lanes>>,
}

/// A weight for each sample of a prefix.
pub(super) type Weights<S> = [Real<S>; MAX_WIDTH / LANES];

impl Prefixes {
    pub fn new(format: &Format, symbols: usize) -> Self {
        let groups = format.cyclic_prefix().min(MAX_WIDTH).div_ceil(LANES);
        let differences = (0..format.rx_antennas()).map(|_| Vec::with_capacity(symbols * groups)).collect();
        Self { format: *format, cfo: 0.0, groups, starts: Vec::with_capacity(symbols), differences }
    }

    /// Forgets the last frame.
    pub fn clear(&mut self) {
        self.starts.clear();
    }

    #[inline(always)]
    pub fn take<S: Simd>(&mut self, simd: S, samples: &Window, location: &Location, symbols: usize) {
        let (size, width) = (self.format.fft_size(), self.groups * LANES);
        // The FFT window starts early. The echoes have died down most where the prefix really ends.
        let end = self.format.cyclic_prefix() * 3 / 8;
        self.cfo = location.cfo;
        self.starts.clear();
        self.starts
            .extend((0..symbols - 1).map(|symbol| location.window(&self.format, symbol).0 + end as i64 - width as i64));
        let back = Cx::splat(simd, -narrow(Complex64::cis(-TAU * location.cfo * size as f64)));
        for (antenna, differences) in self.differences.iter_mut().enumerate() {
            differences.resize(self.starts.len() * self.groups, Lanes::default());
            let mut sum = Cx::zero(simd);
            for (&start, differences) in self.starts.iter().zip(differences.chunks_exact_mut(self.groups)) {
                let symbol = samples.slice(antenna, start, size + width);
                for (group, cell) in differences.iter_mut().enumerate() {
                    let late = Cx::from_samples(simd, &symbol[size + group * LANES..]);
                    cell.store(late.mul_add(back, Cx::from_samples(simd, &symbol[group * LANES..])));
                }
            }
            // DC is the DC tracker's business. It shows best where the differences are quiet.
            let (mut total, weights) = (splat(simd, 0.0), sample_weights(simd, differences, self.groups));
            for (cell, &weight) in differences.iter().zip(weights[..self.groups].iter().cycle()) {
                (sum, total) = (sum + cell.load(simd).scale(weight), total + weight);
            }
            let mean = Cx::splat(simd, sum.sum() / total.reduce_sum());
            for cell in differences {
                cell.store(cell.load(simd) - mean);
            }
        }
    }

    /// Replaces `derotated` with an antenna's differences, derotated by a tone that starts at `origin`. Returns their
    /// weights, which that tone does not get into.
    #[inline(always)]
    pub fn derotate<S: Simd>(
        &self,
        simd: S,
        antenna: usize,
        frequency: f64,
        origin: i64,
        derotated: &mut Vec<Lanes>,
    ) -> Weights<S> {
        let oscillator = Oscillator::new(simd, -frequency);
        derotated.clone_from(&self.differences[antenna]);
        for (start, cells) in self.starts.iter().zip(derotated.chunks_exact_mut(self.groups)) {
            for (group, cell) in cells.iter_mut().enumerate() {
                cell.store(cell.load(simd) * oscillator.at(start + (group * LANES) as i64 - origin));
            }
        }
        sample_weights(simd, derotated, self.groups)
    }

    /// The factor with which a tone shows.
    pub fn response(&self, frequency: f64) -> Complex32 {
        narrow(1.0 - Complex64::cis(TAU * (frequency - self.cfo) * self.format.fft_size() as f64))
    }

    /// How strongly each prefix resembles the next, as only a tone makes it: about 1 for noise.
    #[inline(always)]
    pub fn resemblance<S: Simd>(&self, simd: S) -> f32 {
        let (mut sum, mut variance) = (Cx::zero(simd), splat(simd, 1e-30));
        for differences in &self.differences {
            let weights = sample_weights(simd, differences, self.groups);
            let pairs = differences.iter().zip(&differences[self.groups..]);
            for ((early, late), &weight) in pairs.zip(weights[..self.groups].iter().cycle()) {
                let product = (early.load(simd).conj() * late.load(simd)).scale(weight);
                (sum, variance) = (sum + product, variance + product.power());
            }
        }
        sum.sum().norm_sqr() / variance.reduce_sum()
    }
}

/// The inverse of each sample's variance. It is taken from one symbol to the next, where a constant cancels.
#[inline(always)]
pub(super) fn sample_weights<S: Simd>(simd: S, differences: &[Lanes], groups: usize) -> Weights<S> {
    let mut weights = [splat(simd, 0.0); MAX_WIDTH / LANES];
    for group in 0..groups {
        let (mut sum, mut count) = (splat(simd, 0.0), 0.0);
        for (early, late) in
            differences[group..].iter().step_by(groups).zip(differences[group..].iter().step_by(groups).skip(1))
        {
            (sum, count) = (sum + (late.load(simd) - early.load(simd)).power(), count + 2.0);
        }
        weights[group] = (sum / count).max(1e-30).recip();
    }
    weights
}
