//! Measuring the IQ imbalance of every chain, at both ends.
//!
//! A receive chain's image is a(f) times the conjugate of its own samples. A transmit chain's is b(f) times the conjugate
//! of what it sends, after the channel. The residual of a frame's head is regressed on both at once, with a and b as
//! polynomials in f. That needs no decisions, and unlike a blind estimate it tells the two ends apart even where there is
//! no CFO. The head is already corrected as far as is known, so each frame adds what is left.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::{Cholesky, DMatrix, DVector, DVectorViewMut};
use num_complex::{Complex32, Complex64};

use super::receive_images::{Image, REACH, TAPS};
use crate::frame::Format;
use crate::linalg::{narrow, widen};
use crate::{MAX_PORTS, Matrices};

/// A receive chain's image is a cubic in frequency, which follows a skew between I and Q, and a transmit chain's a line.
const RECEIVE_TERMS: usize = 4;
const TRANSMIT_TERMS: usize = 2;
const MAX_UNKNOWNS: usize = (RECEIVE_TERMS + TRANSMIT_TERMS) * MAX_PORTS;
/// The outermost subcarrier, in cycles per sample.
const BAND_EDGE: f64 = 0.41;
/// The inverse of the variance that a term is expected to have. It settles what the signal leaves open.
const PRIOR: f64 = 100.0;
/// What is kept of the earlier frames at each new one.
const MEMORY: f64 = 0.95;
/// The share of the noise that an image must reach to be corrected, and a change to be worth another pass.
const WORTHWHILE: f64 = 0.01;
const LARGE_CHANGE: f64 = 0.1;
/// Only a garbled head suggests an image of this power, which would keep the next header from decoding.
const LARGEST_IMAGE: f32 = 0.4;
/// A frame whose own estimate is this far from the earlier ones, in units of the noise, has seen other chains: so much
/// for each unknown, and so much more.
const SURPRISE: [f64; 2] = [4.0, 30.0];
/// Noise gives n terms an energy of about n ± √n. They count from this many deviations above that, and so much more.
const SIGNIFICANT: [f64; 2] = [6.0, 8.0];
/// An image is reported if it has this many times the power that its doubt alone would give, or if both are below the second.
const MEASURABLE: [f32; 2] = [14.0, 3e-6];
/// More subcarriers than this would only cost time.
const MAX_CARRIERS: usize = 96;

type Unknowns = [Complex64; MAX_UNKNOWNS];

/// The residuals of one head, row by symbol.
pub(super) struct Evidence<'a> {
    /// Of the head itself.
    pub residual: &'a Matrices,
    /// Of what the conjugate samples give.
    pub conjugate: &'a Matrices,
    /// Of X*(−k), with a row for each port.
    pub opposite: &'a Matrices,
    pub paths: &'a Matrices,
    /// The noise values in each row.
    pub freedom: f32,
    pub cfo: f64,
}

/// Normal equations, in units of the noise.
#[derive(Clone, Debug)]
struct Equations {
    size: usize,
    matrix: Vec<Complex64>,
    right: Unknowns,
    /// The noise values that went in.
    values: f64,
}

impl Equations {
    fn new(size: usize) -> Self {
        Self { size, matrix: vec![Complex64::ZERO; size * size], right: [Complex64::ZERO; MAX_UNKNOWNS], values: 0.0 }
    }

    fn clear(&mut self) {
        self.matrix.fill(Complex64::ZERO);
        (self.right, self.values) = ([Complex64::ZERO; MAX_UNKNOWNS], 0.0);
    }

    fn scale(&mut self, share: f64) {
        self.matrix.iter_mut().chain(&mut self.right).for_each(|entry| *entry *= share);
        self.values *= share;
    }

    /// Only the lower triangle is kept.
    fn entry(&self, row: usize, column: usize) -> Complex64 {
        if row >= column { self.matrix[row * self.size + column] } else { self.matrix[column * self.size + row].conj() }
    }

    fn times(&self, row: usize, unknowns: &Unknowns, columns: Range<usize>) -> Complex64 {
        columns.map(|column| self.entry(row, column) * unknowns[column]).sum()
    }

    /// The energy of the images that some of the `unknowns` make.
    fn energy(&self, unknowns: &Unknowns, terms: Range<usize>) -> f64 {
        terms.clone().map(|row| (unknowns[row].conj() * self.times(row, unknowns, terms.clone())).re).sum()
    }

    /// `factors` lends its memory, so that nothing is allocated. Any `deviations` get the unknowns' standard deviations.
    fn solve(&self, factors: &mut DMatrix<Complex64>, deviations: &mut [Complex64]) -> Unknowns {
        factors.tr_copy_from(&nalgebra::DMatrixView::from_slice(&self.matrix, self.size, self.size));
        (0..self.size).for_each(|k| factors[(k, k)] = (factors[(k, k)].re + PRIOR).into());
        let (cholesky, mut unknowns) = (Cholesky::new_unchecked(std::mem::take(factors)), self.right);
        cholesky.solve_mut(&mut DVectorViewMut::from_slice(&mut unknowns, self.size));
        for (term, deviation) in deviations.iter_mut().enumerate().take(self.size) {
            let mut column: Unknowns = std::array::from_fn(|k| f64::from(k == term).into());
            cholesky.solve_mut(&mut DVectorViewMut::from_slice(&mut column, self.size));
            *deviation = column[term].sqrt();
        }
        *factors = cholesky.unpack_dirty();
        unknowns
    }
}

#[derive(Clone, Debug)]
pub(super) struct Regression {
    format: Format,
    /// Filters whose responses are near the first Legendre polynomials across the band.
    filters: [[Complex64; TAPS]; RECEIVE_TERMS],
    /// Their responses, at 256 frequencies from 0 on.
    responses: Vec<[f64; RECEIVE_TERMS]>,
    /// Of each port's subcarriers, in cycles per sample.
    frequencies: Vec<Vec<f64>>,
    latest: Equations,
    total: Equations,
    factors: DMatrix<Complex64>,
    /// The terms of each receive chain, then of each transmit chain: as measured, and as corrected.
    measured: Unknowns,
    applied: Unknowns,
    deviations: Unknowns,
    /// Each residual times the adjoint of another.
    products: [Matrices; 7],
}

impl Regression {
    pub fn new(format: &Format) -> Self {
        let size = RECEIVE_TERMS * format.rx_antennas() + TRANSMIT_TERMS * format.tx_antennas();
        let filters = std::array::from_fn(polynomial_filter);
        let response = |step: usize| filters.map(|taps: [Complex64; TAPS]| response(&taps, step as f64 / 256.0).re);
        let frequencies =
            |port: usize| format.data_subcarriers(port).map(|k| f64::from(k) / format.fft_size() as f64).collect();
        Self {
            format: *format,
            responses: (0..256).map(response).collect(),
            filters,
            frequencies: (0..format.rx_ports().max(format.tx_ports())).map(frequencies).collect(),
            latest: Equations::new(size),
            total: Equations::new(size),
            factors: DMatrix::zeros(size, size),
            measured: [Complex64::ZERO; MAX_UNKNOWNS],
            applied: [Complex64::ZERO; MAX_UNKNOWNS],
            deviations: [Complex64::ZERO; MAX_UNKNOWNS],
            products: Default::default(),
        }
    }

    pub fn forget(&mut self) {
        self.total.clear();
        (self.measured, self.applied) = ([Complex64::ZERO; MAX_UNKNOWNS], [Complex64::ZERO; MAX_UNKNOWNS]);
    }

    /// Takes over what a `leader` has learnt.
    pub fn follow(&mut self, leader: &Self) {
        self.total.matrix.clone_from(&leader.total.matrix);
        (self.total.right, self.total.values) = (leader.total.right, leader.total.values);
        (self.measured, self.applied) = (leader.measured, leader.applied);
    }

    fn receive_terms(&self, antenna: usize) -> Range<usize> {
        antenna * RECEIVE_TERMS..(antenna + 1) * RECEIVE_TERMS
    }

    fn transmit_terms(&self, antenna: usize) -> Range<usize> {
        let first = self.format.rx_antennas() * RECEIVE_TERMS + antenna * TRANSMIT_TERMS;
        first..first + TRANSMIT_TERMS
    }

    /// Takes one more head. Returns whether the corrections have changed enough to matter to its own frame.
    pub fn learn(&mut self, evidence: &Evidence) -> bool {
        self.regress(evidence);
        let all = 0..self.latest.size;
        for row in all.clone() {
            let corrected = self.latest.times(row, &self.applied, all.clone());
            self.latest.right[row] += corrected;
        }
        let difference = |a: &Unknowns, b: &Unknowns| std::array::from_fn(|k| a[k] - b[k]);
        let alone = self.latest.solve(&mut self.factors, &mut []);
        // A change of gain or frequency changes the imbalance, and what was known is then void.
        let surprise = self.latest.energy(&difference(&alone, &self.measured), all.clone());
        self.total.scale(if surprise > SURPRISE[0] * all.len() as f64 + SURPRISE[1] { 0.0 } else { MEMORY });
        let sums = self.total.matrix.iter_mut().chain(&mut self.total.right);
        sums.zip(self.latest.matrix.iter().chain(&self.latest.right)).for_each(|(sum, new)| *sum += new);
        self.total.values += self.latest.values;
        self.measured = self.total.solve(&mut self.factors, &mut self.deviations);
        if !self.powers(&self.measured).into_iter().flatten().all(|power| power < LARGEST_IMAGE) {
            self.forget();
            return false;
        }
        let before = std::mem::replace(&mut self.applied, self.measured);
        self.drop_the_needless();
        self.latest.energy(&difference(&before, &self.applied), all) > LARGE_CHANGE * self.latest.values
    }

    /// Leaves uncorrected what noise alone could have shown, or is too small to matter.
    fn drop_the_needless(&mut self) {
        let matters = |terms: &Range<usize>, share: f64| {
            let by_chance = terms.len() as f64 + SIGNIFICANT[0] * (terms.len() as f64).sqrt() + SIGNIFICANT[1];
            self.total.energy(&self.measured, terms.clone()) > by_chance.max(share * self.total.values)
        };
        let (antennas, is_any) = (self.format.rx_antennas(), matters(&(0..self.total.size), WORTHWHILE));
        let mut applied = self.applied;
        let transmitters = (0..self.format.tx_antennas()).map(|antenna| self.transmit_terms(antenna));
        for terms in (0..antennas).map(|antenna| self.receive_terms(antenna)).chain(transmitters) {
            for terms in [terms.start + 1..terms.end, terms] {
                if !(is_any && matters(&terms, WORTHWHILE / antennas as f64)) {
                    applied[terms].fill(Complex64::ZERO);
                }
            }
        }
        self.applied = applied;
    }

    fn regress(&mut self, Evidence { residual: e, conjugate: z, opposite: x, paths, freedom, cfo }: &Evidence) {
        let pairs = [(e, e), (e, z), (e, x), (z, z), (z, x), (x, x)];
        for ((left, right), product) in pairs.into_iter().zip(&mut self.products) {
            Matrices::multiply_adjoint(left, right, product);
        }
        let [ee, .., noise] = &mut self.products;
        noise.local_mean_of(ee, 3);
        let [_, ez, ex, zz, zx, xx, noise] = &self.products;
        self.latest.clear();
        let (rx_ports, step) = (self.format.rx_ports(), e.carriers().div_ceil(MAX_CARRIERS));
        for (carrier, row) in
            (0..e.carriers()).step_by(step).flat_map(|carrier| (0..rx_ports).map(move |row| (carrier, row)))
        {
            let (antenna, frequency) = (self.format.antenna_of(row), self.frequencies[row][carrier]);
            // Each regressor is an unknown's number, its factor, and its source: `None` for z, or a row of x.
            let mut regressors = [(0, Complex64::ZERO, None); RECEIVE_TERMS + TRANSMIT_TERMS * MAX_PORTS];
            let responses = self.responses[((frequency + cfo).rem_euclid(1.0) * 256.0).round() as usize % 256];
            let own = self.receive_terms(antenna).zip(responses).map(|(term, factor)| (term, factor.into(), None));
            let sent = (0..self.format.tx_ports()).filter(|&port| self.format.subbands() == 1 || port == row).flat_map(
                |port| {
                    let path = widen(paths.get(carrier, row, port));
                    let factors = [path, path * frequency / BAND_EDGE];
                    self.transmit_terms(self.format.antenna_of(port))
                        .zip(factors)
                        .map(move |(term, factor)| (term, factor, Some(port)))
                },
            );
            let count = regressors.iter_mut().zip(own.chain(sent)).map(|(slot, regressor)| *slot = regressor).count();
            let weight = f64::from(freedom / noise.get(carrier, row, row).re.max(1e-12));
            for (index, &(term, factor, source)) in regressors[..count].iter().enumerate() {
                let factor = factor.conj() * weight;
                self.latest.right[term] +=
                    factor * widen(source.map_or(ez.get(carrier, row, row), |port| ex.get(carrier, row, port)));
                for &(other_term, other_factor, other_source) in &regressors[..=index] {
                    let product = match (other_source, source) {
                        (None, None) => zz.get(carrier, row, row),
                        (None, Some(port)) => zx.get(carrier, row, port),
                        (Some(other), port) => xx.get(carrier, other, port.unwrap_or(other)),
                    };
                    self.latest.matrix[term * self.latest.size + other_term] += factor * other_factor * widen(product);
                }
            }
            self.latest.values += f64::from(*freedom);
        }
    }

    /// What should be taken off one receive chain.
    pub fn receive_image(&self, antenna: usize) -> Image {
        let terms = &self.applied[self.receive_terms(antenna)];
        match (terms[0] != Complex64::ZERO, terms[1] != Complex64::ZERO) {
            (false, false) => Image::None,
            (true, false) => Image::Flat(narrow(terms[0])),
            _ => Image::Shaped(std::array::from_fn(|k| {
                narrow(terms.iter().zip(&self.filters).map(|(a, taps)| a * taps[k]).sum())
            })),
        }
    }

    /// Sets the diagonal of `gains` to b, and returns whether any is to be corrected.
    pub fn transmit_gains(&self, gains: &mut Matrices) -> bool {
        let mut is_any = false;
        for (port, frequencies) in self.frequencies[..self.format.tx_ports()].iter().enumerate() {
            let terms = &self.applied[self.transmit_terms(self.format.antenna_of(port))];
            for (carrier, frequency) in frequencies.iter().enumerate() {
                let gain = narrow(terms[0] + terms[1] * frequency / BAND_EDGE);
                gains.set(carrier, port, port, gain);
                is_any |= gain != Complex32::ZERO;
            }
        }
        is_any
    }

    /// Each chain's image over its signal, across the band: receivers, then transmitters.
    fn powers(&self, unknowns: &Unknowns) -> [[f32; MAX_PORTS]; 2] {
        let power = |terms: Range<usize>| -> f32 {
            // The mean square of the Legendre polynomial of order n is 1 / (2n + 1).
            unknowns[terms].iter().zip([1.0, 3.0, 5.0, 7.0]).map(|(term, n)| (term.norm_sqr() / n) as f32).sum()
        };
        let chains = |antennas: usize, terms: fn(&Self, usize) -> Range<usize>| {
            std::array::from_fn(|antenna| if antenna < antennas { power(terms(self, antenna)) } else { 0.0 })
        };
        [
            chains(self.format.rx_antennas(), Self::receive_terms),
            chains(self.format.tx_antennas(), Self::transmit_terms),
        ]
    }

    /// The same as measured, with NaN for what is in doubt. `None` before any frame.
    pub fn image_powers(&self) -> Option<[[f32; MAX_PORTS]; 2]> {
        let (mut powers, doubts) = (self.powers(&self.measured), self.powers(&self.deviations));
        for (power, &doubt) in powers.iter_mut().flatten().zip(doubts.iter().flatten()) {
            if *power < MEASURABLE[0] * doubt && power.max(doubt) > MEASURABLE[1] {
                *power = f32::NAN;
            }
        }
        // One receive antenna cannot separate what several sent, so all their images have one regressor and only the sum is known.
        if self.format.rx_ports() == 1 && self.format.tx_ports() > 1 {
            powers[1][..self.format.tx_antennas()].fill(f32::NAN);
        }
        (self.total.values > 0.0).then_some(powers)
    }
}

fn response(taps: &[Complex64; TAPS], frequency: f64) -> Complex64 {
    taps.iter().enumerate().map(|(k, tap)| tap * Complex64::cis(TAU * frequency * (k as f64 - REACH as f64))).sum()
}

/// The filter whose response across the band is nearest to a Legendre polynomial.
fn polynomial_filter(order: usize) -> [Complex64; TAPS] {
    const POINTS: usize = 65;
    let x = |point: usize| 2.0 * point as f64 / (POINTS - 1) as f64 - 1.0;
    let legendre = |x: f64| [1.0, x, 1.5 * x * x - 0.5, 2.5 * x * x * x - 1.5 * x][order];
    let delays = DMatrix::from_fn(POINTS, TAPS, |point, k| {
        Complex64::cis(TAU * BAND_EDGE * x(point) * (k as f64 - REACH as f64))
    });
    let wanted = delays.adjoint() * DVector::from_fn(POINTS, |point, _| legendre(x(point)).into());
    let taps = (delays.adjoint() * delays).lu().solve(&wanted);
    std::array::from_fn(|k| taps.as_ref().map_or(Complex64::ZERO, |taps| taps[k]))
}
