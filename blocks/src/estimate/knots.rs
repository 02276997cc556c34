//! Smoothing in time: a straight line through the measurements of H near each instant.

use super::kalman::Dynamics;
use crate::Matrices;
use crate::frame::Format;
use crate::simd::*;

/// The farthest that a line reaches, in symbols.
const LONGEST_REACH: f32 = 64.0;
/// A line is fitted this many times within its reach. The stretches between lie on the chord.
const FITS_IN_REACH: f32 = 4.0;

/// Measurements of H through a frame.
#[derive(Clone, Debug)]
pub(super) struct Knots {
    /// Side by side.
    measured: Matrices,
    /// The time of each, in symbols from the start of the payload, and the symbols that it rests on.
    times: Vec<(f32, f32)>,
    shares: Vec<f32>,
}

impl Knots {
    pub fn new(format: &Format) -> Self {
        let most = format.data_symbols() / 3 + 2;
        Self {
            measured: Matrices::with_room(format.carriers(), format.rx_ports(), most * format.tx_ports()),
            times: Vec::with_capacity(most),
            shares: Vec::with_capacity(most),
        }
    }

    /// Becomes empty, for at most `count` measurements of such a `channel`.
    pub fn begin(&mut self, channel: &Matrices, count: usize) {
        self.measured.reshape(channel.carriers(), channel.rows(), count * channel.columns());
        self.times.clear();
    }

    pub fn push(&mut self, channel: &Matrices, time: f32, symbols: f32) {
        self.measured.put_columns(self.times.len() * channel.columns(), channel);
        self.times.push((time, symbols));
    }

    /// Fills `paths`, which has a group for each of a number of `stretches` of `size` symbols. No line reaches less far than
    /// `least_reach`.
    pub fn smooth(
        &mut self,
        dynamics: &Dynamics,
        least_reach: f32,
        [stretches, size]: [usize; 2],
        paths: &mut Matrices,
    ) {
        let (reach, entries) = (dynamics.reach().max(least_reach).min(LONGEST_REACH), paths.rows() * paths.columns());
        let (step, mut before) = (((reach / FITS_IN_REACH) as usize / size).max(1), 0);
        for stretch in (0..stretches - 1).step_by(step).chain([stretches - 1]) {
            let first = self.weigh((stretch * size) as f32 + (size - 1) as f32 / 2.0, reach, dynamics.slope_prior());
            vectorised!(simd => {
                for (group, own) in paths.cells_mut().chunks_exact_mut(stretches * entries).enumerate() {
                    let near = &self.measured.group(group)[first * entries..];
                    for entry in 0..entries {
                        let mut sum = Cx::zero(simd);
                        for (measured, &share) in near.chunks_exact(entries).zip(&self.shares) {
                            let Cx { re, im } = measured[entry].load(simd);
                            sum = Cx { re: re.mul_add(share, sum.re), im: im.mul_add(share, sum.im) };
                        }
                        own[stretch * entries + entry].store(sum);
                        let earlier = own[before * entries + entry].load(simd);
                        for between in before + 1..stretch {
                            let share = (between - before) as f32 / (stretch - before) as f32;
                            own[between * entries + entry].store(earlier + (sum - earlier).scale(share));
                        }
                    }
                }
            });
            before = stretch;
        }
    }

    /// Sets the `shares` that the knots within `reach` have in the line's value at `time`. Returns the first of those knots.
    fn weigh(&mut self, time: f32, reach: f32, slope_prior: f32) -> usize {
        let first = self.times.partition_point(|knot| knot.0 <= time - reach);
        let near = self.times[first..].iter().take_while(|knot| knot.0 < time + reach);
        let near = near.map(|&(at, weight)| (at - time, weight * (1.0 - ((at - time) / reach).powi(2))));
        let [w, wt, wtt] = near.clone().fold([0.0, 0.0, slope_prior], |[w, wt, wtt], (t, weight)| {
            [w + weight, wt + weight * t, wtt + weight * t * t]
        });
        self.shares.clear();
        self.shares.extend(near.map(|(t, weight)| weight * (wtt - wt * t) / (w * wtt - wt * wt)));
        first
    }
}
