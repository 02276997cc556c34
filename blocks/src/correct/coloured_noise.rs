//! Coloured noise: its covariance across the antennas, on each subcarrier.
//!
//! Unequal gains, a filter's roll-off and a neighbour's signal all make it differ from N0·I. It is measured as
//! C = E·Eᴴ on the head's residual E. Multiplying a subcarrier by L⁻¹, where C = L·Lᴴ, gives the white noise that the
//! detectors expect. That is interference rejection combining (Winters, "Optimum combining in digital mobile radio with
//! cochannel interference", 1984).
//!
//! One frame shows little of it, so its shape is averaged over frames, and at first over nearby subcarriers. Its level
//! is each frame's own. A frame that the average explains worse than its own rough estimate does starts it again.

use super::correction::{Correction, Pass};
use crate::Matrices;
use crate::frame::{Format, Frame};
use crate::simd::*;
use crate::sync::Pilots;

/// Noise values for each antenna that an estimate should rest on, and the most that the average holds.
const ENOUGH: f32 = 16.0;
const MEMORY: f32 = 600.0;
/// In nats for each entry: by how much a fresh estimate must be likelier, and what whitening must gain.
const CHANGED: f32 = 0.1;
const WORTHWHILE: f32 = 0.03;
/// White noise seems coloured by what an estimate gains from fitting its own noise. This many times that is discounted.
const DISCOUNT: f32 = 1.5;
/// A chain that gives only zeros is taken to have this share of the mean noise.
const LOADING: f32 = 1e-6;
/// The most subcarriers to either side that are averaged. More would blur a neighbour's edge.
const MOST_REACH: f32 = 12.0;

#[derive(Clone, Debug, Default)]
pub(super) struct ColouredNoise {
    format: Format,
    /// For each pilot, the first row and the number of the data subcarrier above it.
    above_pilots: Vec<(usize, usize)>,
    /// What whitened the last frame.
    whitening: Matrices,
    /// With a determinant near 1, and the noise values on each subcarrier that it rests on.
    average: Matrices,
    freedom: f32,
    /// The average over nearby subcarriers, the mean logarithm of its eigenvalues, and what whitens it.
    shape: Matrices,
    logarithm: f32,
    root: Matrices,
    /// The capacity that whitening gains, in nats for each entry; 0 if it is not worthwhile.
    colour: f32,
    latest: Matrices,
    work: Matrices,
}

impl ColouredNoise {
    pub fn new(format: &Format) -> Self {
        let above_pilots = format.pilot_subcarriers().map(|k| format.above(k)).collect();
        let whitening = Matrices::new(format.carriers(), format.rx_ports(), format.rx_ports());
        // A follower may need these first after many frames.
        let [latest, work] = [format.rx_ports(), format.head_symbols()]
            .map(|columns| Matrices::with_room(format.carriers(), format.rx_ports(), columns));
        Self { format: *format, above_pilots, whitening, latest, work, ..Self::default() }
    }

    /// Takes the `residual` of a frame's head, which has `freedom` noise values in each row.
    fn update(&mut self, residual: &Matrices, freedom: f32) {
        Matrices::multiply_adjoint(residual, residual, &mut self.latest);
        self.latest.scale(freedom.recip());
        if self.format.subbands() > 1 {
            self.latest.keep_diagonal();
        }
        if self.latest.mean_diagonal() < 1e-20 {
            (self.freedom, self.colour) = (0.0, 0.0);
            return;
        }
        self.latest.add_to_diagonal(LOADING * self.latest.mean_diagonal());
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
        let (reach, optimism) = smoothing(residual.rows(), self.freedom);
        self.shape.local_mean_of(&self.average, reach);
        self.logarithm = self.root.whitening_of(&self.shape);
        let colour = self.shape.mean_diagonal().ln() - self.logarithm;
        self.colour = if colour > WORTHWHILE + DISCOUNT * optimism { colour } else { 0.0 };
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
}

impl Correction for ColouredNoise {
    /// Whitens each pilot as the noisier of its neighbours was in the last frame.
    fn clean_pilots(&mut self, Pilots { values, .. }: &mut Pilots, _: &mut Frame) {
        let (antennas, whitening) = (values.rows(), &self.whitening);
        for (pilot, &(band, above)) in self.above_pilots.iter().enumerate().filter(|_| self.colour > 0.0) {
            let gain =
                |carrier: usize| (band..band + antennas).map(|k| whitening.get(carrier, k, k).re).product::<f32>();
            let carrier = if gain(above) < gain(above - 1) { above } else { above - 1 };
            vectorised!(simd => {
                for group in 0..values.groups() {
                    // From the last row up, as each needs only those above it.
                    for row in (0..antennas).rev() {
                        let mut sum = Cx::zero(simd);
                        for column in 0..=row {
                            let factor = Cx::splat(simd, whitening.get(carrier, band + row, band + column));
                            sum = factor.mul_add(values.at(group, column, pilot).load(simd), sum);
                        }
                        values.at_mut(group, row, pilot).store(sum);
                    }
                }
            });
        }
    }

    fn commit(&mut self, Pass { head, history, .. }: &mut Pass, frame: &mut Frame) {
        if !history.is_calm(frame) {
            self.update(&head.residual, head.freedom());
        }
        if self.colour > 0.0 {
            let level = self.whitened_level(&head.residual, head.freedom());
            (frame.is_impaired, frame.noise_colour) = (true, self.colour);
            frame.covariance.copy_from(&self.shape);
            frame.covariance.scale(level);
            frame.whitening.copy_from(&self.root);
            frame.whitening.scale((frame.head_noise / level).sqrt());
            self.whitening.copy_from(&frame.whitening);
        }
    }

    fn follow(&mut self, leader: &Self) {
        self.whitening.copy_from(&leader.whitening);
        self.average.copy_from(&leader.average);
        self.shape.copy_from(&leader.shape);
        self.root.copy_from(&leader.root);
        (self.freedom, self.logarithm, self.colour) = (leader.freedom, leader.logarithm, leader.colour);
    }
}

/// Over how many subcarriers to either side `freedom` noise values must be averaged, and by how many nats such an
/// estimate fits its own noise better than other noise.
fn smoothing(rx_ports: usize, freedom: f32) -> (usize, f32) {
    let reach = ((ENOUGH * rx_ports as f32 / freedom - 1.0) / 2.0).ceil().clamp(0.0, MOST_REACH);
    (reach as usize, rx_ports as f32 / (freedom * (2.0 * reach + 1.0)))
}
