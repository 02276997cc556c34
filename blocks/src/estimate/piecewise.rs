//! Smoothing across subcarriers that leaves jumps alone.
//!
//! H·V̂ is smooth only in pieces, as a codebook changes its entry. Each value therefore moves towards the line between its two
//! neighbours, unless it is farther from that line than noise would put it. A mere change of sign is followed, because LAPACK's SVD
//! makes one at about every fourth subcarrier.

use crate::frame::Format;
use crate::{Complex32, Matrices};

/// For each pass: the power that noise leaves between a value and that line, over its variance at the start; and how far the value moves.
const PASSES: [(f32, f32); 2] = [(1.5, 2.0 / 3.0), (0.19, 0.6)];
/// A distance counts as noise up to this many times that power, and as a jump from twice as much.
const NOISE_LIKE: f32 = 1.5;
/// About this share of the variance is left on the beams of a selective channel.
pub(super) const VARIANCE_LEFT: f32 = 0.5;

#[derive(Clone, Debug)]
pub(super) struct PiecewiseSmoother {
    /// Whether a pilot or DC lies between each subcarrier and the one before.
    follows_gap: Vec<bool>,
    /// One column, by subcarrier and row, and each entry's distance from the line.
    values: Vec<Complex32>,
    distances: Vec<Complex32>,
    /// The sign that makes each subcarrier follow on from the one before.
    signs: Vec<f32>,
}

impl PiecewiseSmoother {
    pub fn new(format: &Format) -> Self {
        let numbers: Vec<i32> = format.data_subcarriers(0).collect();
        let follows_gap = (0..numbers.len()).map(|k| k > 0 && numbers[k] - numbers[k - 1] > 1).collect();
        let room = vec![Complex32::ZERO; format.carriers() * format.rx_ports()];
        Self { follows_gap, values: room.clone(), distances: room, signs: vec![1.0; format.carriers()] }
    }

    /// Smooths one `column` of the `matrices`, whose entries carry white noise of `variance`.
    pub fn smooth(&mut self, matrices: &mut Matrices, column: usize, variance: f32) {
        let (carriers, rows) = (matrices.carriers(), matrices.rows());
        for (carrier, values) in self.values.chunks_exact_mut(rows).enumerate() {
            values.iter_mut().enumerate().for_each(|(row, value)| *value = matrices.get(carrier, row, column));
        }
        let turns = self.even_out_signs(rows, variance);
        let Self { follows_gap, values, distances, signs } = self;
        for (noise, step) in PASSES {
            let per_noise = (NOISE_LIKE * noise * variance * rows as f32).max(1e-30).recip();
            distances.fill(Complex32::ZERO);
            for carrier in 1..carriers - 1 {
                let [below, above] = [carrier, carrier + 1].map(|k| usize::from(follows_gap[k]));
                let weight = (1 + above) as f32 / (2 + below + above) as f32;
                let (from_below, from_above) = (turns[below] * weight, turns[above].conj() * (1.0 - weight));
                let (own, mut power) = (&mut distances[carrier * rows..][..rows], 0.0);
                for (place, distance) in (carrier * rows..).zip(own.iter_mut()) {
                    *distance = values[place] - values[place - rows] * from_below - values[place + rows] * from_above;
                    power += distance.norm_sqr();
                }
                let share = step * (2.0 - power * per_noise).clamp(0.0, 1.0);
                own.iter_mut().for_each(|distance| *distance *= share);
            }
            values.iter_mut().zip(&*distances).for_each(|(value, distance)| *value -= distance);
        }
        for (carrier, values) in values.chunks_exact(rows).enumerate() {
            values
                .iter()
                .enumerate()
                .for_each(|(row, &value)| matrices.set(carrier, row, column, value * signs[carrier]));
        }
    }

    /// Takes the changes of sign out of the values. Returns the phase step that the mean delay gives over one subcarrier and over
    /// two, which the smoothing must keep.
    fn even_out_signs(&mut self, rows: usize, variance: f32) -> [Complex32; 2] {
        let Self { follows_gap, values, signs, .. } = self;
        let overlap = |values: &[Complex32], carrier: usize| -> Complex32 {
            (carrier * rows..).take(rows).map(|place| values[place] * values[place - rows].conj()).sum()
        };
        // Squaring the overlaps removes their signs, and doubles the phase step.
        let twice: Complex32 = (1..signs.len()).map(|carrier| overlap(values, carrier).powu(2)).sum();
        let turns = [0.5, 1.0].map(|share| Complex32::cis(share * twice.arg()));
        for carrier in 1..signs.len() {
            let agreement = (overlap(values, carrier) * turns[usize::from(follows_gap[carrier])].conj()).re;
            // Where noise is all there is, the sign stays as it was.
            let sign = if agreement.abs() > variance { agreement.signum() } else { signs[carrier - 1] };
            signs[carrier] = sign;
            values[carrier * rows..][..rows].iter_mut().for_each(|value| *value *= sign);
        }
        turns
    }
}
