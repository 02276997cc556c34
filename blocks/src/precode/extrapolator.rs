//! Linear prediction of HᴴH from its own past, at evenly spaced times that are called *steps*.
//!
//! ```text
//! Ĝ(n + h) = G(n) + Σj c(j)·(R(j) − G(n))
//! ```
//!
//! The regressors R are means of G over ever longer windows of the past, its long-term mean, a multiple of I, and what the
//! channel's slope within a frame foretold. The coefficients c are the same for all entries and subcarriers, and are fitted
//! by recursive least squares to what really came (Duel-Hallen, "Fading channel prediction for mobile radio adaptive
//! transmission systems", 2007). So no Doppler spectrum is assumed, and a still channel is predicted exactly.

use nalgebra::{SMatrix, SVector};

use super::gram::Gram;

/// The windows' edges, in steps before the newest. With eight steps to a report's age they reach back 2.5 ages.
const EDGES: [usize; 9] = [1, 2, 3, 4, 6, 8, 11, 15, 20];
const SPAN: usize = EDGES[EDGES.len() - 1];
const REGRESSORS: usize = EDGES.len() + 2;
/// The longest horizon, in steps.
pub(super) const MOST_STEPS: usize = 15;
const RING: usize = SPAN + MOST_STEPS + 1;
/// The steps in the long-term mean, and the fits in the normal equations: each is 50 ages or more.
const MEAN_STEPS: f32 = 400.0;
const FITS: f64 = 600.0;
/// The loading of the normal equations, over their mean diagonal. It keeps the coefficients to what single precision holds.
const RIDGE: f64 = 1e-6;

#[derive(Clone, Debug)]
struct Step {
    measured: Gram,
    /// What the slope added to that, for the time of the report.
    by_slope: Gram,
    /// The long-term mean up to here.
    mean: Gram,
}

#[derive(Clone, Debug)]
pub(super) struct Extrapolator {
    /// The two horizons, in steps.
    pub horizons: [usize; 2],
    ring: Vec<Step>,
    /// Since the past was last forgotten.
    steps: usize,
    normal: SMatrix<f64, REGRESSORS, REGRESSORS>,
    right: [SVector<f64, REGRESSORS>; 2],
    coefficients: [SVector<f64, REGRESSORS>; 2],
    /// Each less G(n).
    regressors: [Gram; REGRESSORS],
    change: Gram,
}

impl Extrapolator {
    pub fn new(zero: &Gram) -> Self {
        Self {
            horizons: [1, 2],
            ring: vec![Step { measured: zero.clone(), by_slope: zero.clone(), mean: zero.clone() }; RING],
            steps: 0,
            normal: SMatrix::zeros(),
            right: [SVector::zeros(); 2],
            coefficients: [SVector::zeros(); 2],
            regressors: std::array::from_fn(|_| zero.clone()),
            change: zero.clone(),
        }
    }

    /// Forgets everything, for these `horizons`.
    pub fn restart(&mut self, horizons: [usize; 2]) {
        (self.horizons, self.steps, self.normal) = (horizons, 0, SMatrix::zeros());
        (self.right, self.coefficients) = ([SVector::zeros(); 2], [SVector::zeros(); 2]);
    }

    /// Forgets the past of a channel that has jumped, but not how channels move here.
    pub fn forget_past(&mut self) {
        self.steps = 0;
    }

    pub fn has_past(&self) -> bool {
        self.steps >= SPAN
    }

    pub fn push(&mut self, measured: &Gram, by_slope: &Gram) {
        let Ok([last, new]) = self.ring.get_disjoint_mut([(self.steps + RING - 1) % RING, self.steps % RING]) else {
            return;
        };
        self.steps += 1;
        let share = (self.steps as f32).min(MEAN_STEPS).recip();
        new.measured.copy_from(measured);
        new.by_slope.copy_from(by_slope);
        new.mean.copy_from(&last.mean);
        new.mean.blend(1.0 - share, share, measured);
    }

    /// Fits the coefficients to the newest steps too, once there is a past that could have foretold them.
    pub fn fit(&mut self) {
        let farthest = self.horizons[1];
        if self.steps < SPAN + farthest {
            return;
        }
        self.take_regressors(farthest);
        let step = |ago: usize| &self.ring[(self.steps - 1 - ago) % RING];
        // A loud stretch must not outweigh the others.
        let (weight, kept) = (f64::from(step(farthest).mean.level()).max(1e-15).powi(-2), 1.0 - FITS.recip());
        for (row, regressor) in self.regressors.iter().enumerate() {
            for (column, other) in self.regressors[..=row].iter().enumerate() {
                self.normal[(row, column)] =
                    kept * self.normal[(row, column)] + weight * f64::from(regressor.dot(other));
            }
        }
        for (right, horizon) in self.right.iter_mut().zip(self.horizons) {
            self.change.copy_from(&step(farthest - horizon).measured);
            self.change.blend(1.0, -1.0, &step(farthest).measured);
            *right =
                *right * kept + SVector::from_fn(|row, _| weight * f64::from(self.regressors[row].dot(&self.change)));
        }
        let loading = SMatrix::identity() * (RIDGE * self.normal.trace() / REGRESSORS as f64 + 1e-12);
        match (self.normal + loading).cholesky() {
            Some(cholesky) => self.coefficients = self.right.map(|right| cholesky.solve(&right)),
            None => self.restart(self.horizons),
        }
    }

    /// Sets the `predictions` for both horizons from the newest step. It must [have a past](Self::has_past).
    pub fn predict(&mut self, predictions: &mut [Gram; 2]) {
        self.take_regressors(0);
        for (prediction, coefficients) in predictions.iter_mut().zip(&self.coefficients) {
            prediction.copy_from(&self.ring[(self.steps - 1) % RING].measured);
            self.regressors
                .iter()
                .zip(coefficients)
                .for_each(|(regressor, &c)| prediction.blend(1.0, c as f32, regressor));
        }
    }

    /// The matrices as they were `ago` steps back.
    fn take_regressors(&mut self, ago: usize) {
        let step = |earlier: usize| &self.ring[(self.steps - 1 - ago - earlier) % RING];
        let [windows @ .., mean, identity, by_slope] = &mut self.regressors;
        mean.copy_from(&step(0).mean);
        identity.set_identity(mean.level());
        by_slope.copy_from(&step(0).by_slope);
        for (window, edges) in windows.iter_mut().zip(EDGES.windows(2)) {
            let share = ((edges[1] - edges[0]) as f32).recip();
            (edges[0]..edges[1])
                .for_each(|earlier| window.blend(f32::from(earlier > edges[0]), share, &step(earlier).measured));
        }
        windows.iter_mut().chain([mean, identity]).for_each(|regressor| regressor.blend(1.0, -1.0, &step(0).measured));
    }
}
