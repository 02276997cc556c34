//! The covariance of the noise across the antennas, on each subcarrier.
//!
//! Unequal gains, a filter's roll-off and a neighbour's signal all make it differ from N0·I. Multiplying a subcarrier by
//! the inverse of its Cholesky factor gives the white noise that the decoders expect.
//!
//! One frame shows little of it, so its shape is averaged over frames, and at first over nearby subcarriers. Its level
//! is each frame's own. A frame that the average explains worse than its own rough estimate does starts it again.

use crate::Matrices;
use crate::ofdm::{Format, Frame, Layout};

/// Noise values for each antenna that an estimate should rest on, and the most that the average holds.
const ENOUGH: f32 = 16.0;
const MEMORY: f32 = 600.0;
/// In nats for each entry: by how much a fresh estimate must be likelier, and what whitening must gain.
const CHANGED: f32 = 0.1;
const WORTHWHILE: f32 = 0.03;

#[derive(Clone, Debug, Default)]
pub(super) struct NoiseModel {
    /// With a determinant near 1, and the noise values on each subcarrier that it rests on.
    average: Matrices,
    freedom: f32,
    /// The average over nearby subcarriers, the mean logarithm of its eigenvalues, and what whitens it.
    shape: Matrices,
    logarithm: f32,
    root: Matrices,
    /// The capacity that whitening gains, in nats for each entry; 0 if it is not worthwhile.
    pub colour: f32,
    latest: Matrices,
    work: Matrices,
}

impl NoiseModel {
    /// Takes the `residual` of a frame's head, which has `freedom` noise values in each row.
    pub fn update(&mut self, format: &Format, residual: &Matrices, freedom: f32) {
        Matrices::multiply_adjoint(residual, residual, &mut self.latest);
        self.latest.scale(freedom.recip());
        if format.layout() != Layout::Spatial {
            self.latest.keep_diagonal();
        }
        if self.latest.mean_diagonal() < 1e-20 {
            (self.freedom, self.colour) = (0.0, 0.0);
            return;
        }
        // Each score is the logarithm of the noise that is left after whitening.
        let by_average = (self.freedom > 0.0).then(|| self.whitened_level(residual, freedom).ln() + self.logarithm);
        let by_itself = self.factor_latest(freedom);
        match by_average.filter(|&score| score < by_itself + CHANGED) {
            Some(score) => {
                self.freedom = (self.freedom + freedom).min(MEMORY);
                let share = freedom / self.freedom;
                self.average.blend(1.0 - share, share * (-score).exp(), &self.latest);
            }
            None => {
                self.freedom = freedom;
                self.average.copy_from(&self.latest);
                self.average.scale((-by_itself).exp());
            }
        }
        let (reach, optimism) = smoothing(format.streams(), self.freedom);
        self.shape.local_mean_of(&self.average, reach);
        self.logarithm = self.root.whitening_of(&self.shape);
        let colour = self.shape.mean_diagonal().ln() - self.logarithm;
        self.colour = if colour > WORTHWHILE + 1.5 * optimism { colour } else { 0.0 };
    }

    /// The score that the latest frame's own covariance would have on other noise of its kind.
    fn factor_latest(&mut self, freedom: f32) -> f32 {
        let (reach, optimism) = smoothing(self.latest.rows(), freedom);
        self.shape.local_mean_of(&self.latest, reach);
        self.root.whitening_of(&self.shape) + optimism
    }

    fn whitened_level(&mut self, residual: &Matrices, freedom: f32) -> f32 {
        Matrices::multiply(&self.root, residual, &mut self.work);
        (self.work.mean_power() * residual.columns() as f32 / freedom).max(1e-30)
    }

    /// Gives `frame` the covariance of its noise, and what whitens that to its `noise_variance`.
    pub fn describe(&mut self, residual: &Matrices, freedom: f32, frame: &mut Frame) {
        let level = self.whitened_level(residual, freedom);
        frame.covariance.copy_from(&self.shape);
        frame.covariance.scale(level);
        frame.whitening.copy_from(&self.root);
        frame.whitening.scale((frame.noise_variance / level).sqrt());
    }
}

/// Over how many subcarriers to either side `freedom` noise values must be averaged, and by how many nats such an
/// estimate fits its own noise better than other noise.
fn smoothing(streams: usize, freedom: f32) -> (usize, f32) {
    let reach = ((ENOUGH * streams as f32 / freedom - 1.0) / 2.0).ceil().clamp(0.0, 12.0);
    (reach as usize, streams as f32 / (freedom * (2.0 * reach + 1.0)))
}
