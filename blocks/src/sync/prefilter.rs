//! A whitening filter for synchronisation. Until a frame has shown what is noise, it whitens signal and noise together.
//!
//! Each sample is replaced by what the other antennas and the last few samples cannot predict of it. That takes out
//! whatever is strong in one direction or in part of the band. The preamble stays periodic through any filter.

use std::ops::Range;

use nalgebra::{Cholesky, DMatrix, DVectorViewMut};
use num_complex::{Complex32, Complex64};

use super::window::{Window, moments};
use crate::frame::Format;
use crate::linalg::{narrow, widen};
use crate::simd::*;
use crate::{MAX_PORTS, Matrices};

/// Past samples that the filter uses.
const ORDER: usize = 6;
const MAX_TERMS: usize = (ORDER + 1) * MAX_PORTS;
/// White noise of this share of each antenna's power is assumed, so that an empty guard band is not boosted without end.
const LOADING: f64 = 0.003;
/// The filter is used if it takes this many nats off the input's power: 2 dB.
const WORTHWHILE: f64 = 0.46;

/// The mean of x(n + lag)·x(n)ᴴ for each lag.
type Lags = [[[Complex32; MAX_PORTS]; MAX_PORTS]; ORDER + 1];

#[derive(Clone, Debug)]
pub(crate) struct Prefilter {
    /// For each output: by time, oldest first, then antenna.
    taps: [[Complex32; MAX_TERMS]; MAX_PORTS],
    pub is_active: bool,
    /// The covariance of all that the filter sees, and then its Cholesky factor.
    factors: DMatrix<Complex64>,
    filtered: Window,
}

impl Prefilter {
    /// The samples before a range that filtering it reads.
    pub const HISTORY: i64 = ORDER as i64;

    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self {
            taps: [[Complex32::ZERO; MAX_TERMS]; MAX_PORTS],
            is_active: false,
            factors: DMatrix::zeros((ORDER + 1) * antennas, (ORDER + 1) * antennas),
            filtered: Window::new(antennas, capacity),
        }
    }

    /// Fits the filter to `range` of `samples`.
    pub fn design(&mut self, samples: &Window, range: Range<i64>) {
        self.solve(&vectorised!(simd => covariances(simd, samples, range)));
    }

    /// Fits the filter to noise with this `covariance` on the data subcarriers, which goes on as at the band's edges.
    pub fn design_for_noise(&mut self, format: &Format, covariance: &Matrices, cfo: f32) {
        let (size, half, mut lags) = (format.rx_antennas(), format.fft_size() as i32 / 2, Lags::default());
        let (mut data, mut index) =
            ((0..format.subbands()).flat_map(|band| format.data_subcarriers(band)).peekable(), 0);
        for k in -half..half {
            index += usize::from(data.next_if(|&next| next < k).is_some() && data.peek().is_some());
            let (band, carrier) = (index / format.carriers(), index % format.carriers());
            let step = Complex32::cis(std::f32::consts::TAU * (k as f32 / format.fft_size() as f32 + cfo));
            for (row, column) in (0..size * size).map(|entry| (entry / size, entry % size)) {
                let mut term = covariance.get(carrier, band + row, band + column);
                for matrix in &mut lags {
                    matrix[row][column] += term;
                    term *= step;
                }
            }
        }
        self.solve(&lags);
    }

    fn solve(&mut self, lags: &Lags) {
        let size = self.filtered.antennas();
        let terms = (ORDER + 1) * size;
        for (row, column) in (0..terms).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let entry = widen(lags[row / size - column / size][row % size][column % size]);
            self.factors[(row, column)] =
                if row == column { (entry.re * (1.0 + LOADING) + 1e-30).into() } else { entry };
        }
        self.factors = Cholesky::new_unchecked(std::mem::take(&mut self.factors)).unpack_dirty();
        let (mut power, mut logarithm) = (1e-30, 0.0);
        // The last rows of the factor's inverse are the prediction error filters.
        for (antenna, taps) in self.taps[..size].iter_mut().enumerate() {
            let (mut row, newest) = ([Complex64::ZERO; MAX_TERMS], ORDER * size + antenna);
            let variance = self.factors[(newest, newest)].norm_sqr();
            row[newest] = Complex64::ONE;
            self.factors.ad_solve_lower_triangular_unchecked_mut(&mut DVectorViewMut::from_slice(&mut row, terms));
            *taps = row.map(|tap| narrow(tap.conj()));
            power += f64::from(lags[0][antenna][antenna].re) / size as f64;
            logarithm += variance.ln() / size as f64;
        }
        self.is_active = power.ln() - logarithm > WORTHWHILE;
    }

    /// What [`Self::run`] gave last, if the filter is in use.
    pub fn output(&self) -> Option<&Window> {
        self.is_active.then_some(&self.filtered)
    }

    /// `range` of `samples`, filtered if that is worthwhile. They must reach [`Self::HISTORY`] further back.
    pub fn run<'a>(&'a mut self, samples: &'a Window, range: Range<i64>) -> &'a Window {
        if !self.is_active {
            return samples;
        }
        let (size, length) = (samples.antennas(), (range.end - range.start) as usize);
        self.filtered.cover(range.clone());
        vectorised!(simd => {
            // The last group overlaps the one before.
            for offset in (0..length).step_by(LANES).map(|offset| offset.min(length - LANES)) {
                for (line, taps) in self.filtered.lines.iter_mut().zip(&self.taps) {
                    let mut sum = Cx::zero(simd);
                    for antenna in 0..size {
                        let past = samples.slice(antenna, range.start + offset as i64 - ORDER as i64, ORDER + LANES);
                        for time in 0..=ORDER {
                            let tap = Cx::splat(simd, taps[time * size + antenna]);
                            sum = tap.mul_add(Cx::from_samples(simd, &past[time..]), sum);
                        }
                    }
                    sum.to_samples(&mut line[offset..]);
                }
            }
        });
        &self.filtered
    }
}

/// Without DC.
#[inline(always)]
fn covariances<S: Simd>(simd: S, samples: &Window, range: Range<i64>) -> Lags {
    let length = ((range.end - range.start) as usize - ORDER) / LANES * LANES;
    let mut means = [Cx::zero(simd); MAX_PORTS];
    for antenna in 0..samples.antennas() {
        means[antenna] = Cx::splat(simd, moments(simd, samples.slice(antenna, range.start, length)).0);
    }
    let mut lags = Lags::default();
    for (lag, matrix) in lags.iter_mut().enumerate() {
        for row in 0..samples.antennas() {
            for column in 0..samples.antennas() {
                let late = samples.slice(row, range.start + lag as i64, length).chunks_exact(LANES);
                let mut sum = Cx::zero(simd);
                for (late, early) in late.zip(samples.slice(column, range.start, length).chunks_exact(LANES)) {
                    let early = Cx::from_samples(simd, early) - means[column];
                    sum = (Cx::from_samples(simd, late) - means[row]).mul_add(early.conj(), sum);
                }
                matrix[row][column] = sum.sum() / length as f32;
            }
        }
    }
    lags
}
