//! The minimum mean square error (MMSE) filter, one subcarrier a lane:
//!
//! ```text
//! F = (Hᴴ·H + diag(N0 / P))⁻¹ · Hᴴ
//! ```
//!
//! H has a row for each observation and a column for each unknown, whose powers are P. With N0 = 0 this is least squares.
//! See Kay, *Fundamentals of Statistical Signal Processing: Estimation Theory*, chapter 12.

use super::matrices::{MAX_PORTS, Matrices, inner_product};
use crate::simd::*;

/// The least N0 for a `channel`, as single precision holds about 70 dB.
#[inline(always)]
pub(crate) fn floored_noise<S: Simd>(simd: S, channel: &[Lanes], noise_variance: f32) -> Real<S> {
    let mut total = splat(simd, 0.0);
    for cell in channel {
        total += cell.load(simd).power();
    }
    total.mul_add(1e-7, 1e-20).max(noise_variance)
}

/// `gram` = Hᴴ·H, for a `channel` of a number of `rows` and `unknowns`.
#[inline(always)]
pub(crate) fn gram<S: Simd>(simd: S, rows: usize, unknowns: usize, channel: &[Lanes], gram: &mut [Lanes]) {
    for index in 0..unknowns * unknowns {
        gram[index].store(inner_product(simd, rows, channel, index % unknowns, index / unknowns));
    }
}

/// `adjoint` = Hᴴ.
#[inline(always)]
pub(crate) fn adjoint<S: Simd>(simd: S, rows: usize, unknowns: usize, channel: &[Lanes], adjoint: &mut [Lanes]) {
    for row in 0..rows {
        for unknown in 0..unknowns {
            adjoint[row * unknowns + unknown].store(channel[unknown * rows + row].load(simd).conj());
        }
    }
}

/// Replaces `right`, of a number of `columns`, with (`gram` + diag(`loading`))⁻¹·`right`, and spoils `gram`. This is
/// Gauss–Jordan elimination, which needs no pivoting on a positive definite matrix.
#[inline(always)]
pub(crate) fn solve<S: Simd>(simd: S, gram: &mut [Lanes], loading: &[Real<S>], columns: usize, right: &mut [Lanes]) {
    let size = loading.len();
    for k in 0..size {
        (gram[k * (size + 1)].load(simd).re + loading[k]).store_array(&mut gram[k * (size + 1)].re);
    }
    for pivot in 0..size {
        let inverse = gram[pivot * (size + 1)].load(simd).re.recip();
        for row in (0..size).filter(|&row| row != pivot) {
            let factor = -gram[pivot * size + row].load(simd).scale(inverse);
            for first in (pivot..size).map(|column| column * size) {
                gram[first + row].store(factor.mul_add(gram[first + pivot].load(simd), gram[first + row].load(simd)));
            }
            for first in (0..columns).map(|column| column * size) {
                right[first + row]
                    .store(factor.mul_add(right[first + pivot].load(simd), right[first + row].load(simd)));
            }
        }
    }
    for row in 0..size {
        let inverse = gram[row * (size + 1)].load(simd).re.recip();
        for first in (0..columns).map(|column| column * size) {
            right[first + row].store(right[first + row].load(simd).scale(inverse));
        }
    }
}

impl Matrices {
    /// Becomes Hᴴ / (‖H‖² + N0), which is what that filter comes to for an orthogonal code.
    pub(crate) fn matched_filter_of(&mut self, channel: &Self, noise_variance: f32) {
        self.adjoint_of(channel);
        vectorised!(simd => {
            for group in 0..channel.groups() {
                let cells = channel.group(group);
                let factor = (inner_product(simd, cells.len(), cells, 0, 0).re + noise_variance.max(1e-20)).recip();
                for cell in self.group_mut(group) {
                    cell.store(cell.load(simd).scale(factor));
                }
            }
        });
    }

    /// Becomes the MMSE filter of `channel` for unknowns of unit power.
    pub(crate) fn mmse_filter_of(&mut self, channel: &Self, noise_variance: f32) {
        self.reshape(channel.carriers(), channel.columns(), channel.rows());
        // A known size unrolls the loops.
        vectorised!(simd => match channel.columns() {
            2 => design(simd, 2, channel, noise_variance, self),
            unknowns => design(simd, unknowns, channel, noise_variance, self),
        });
    }
}

#[inline(always)]
fn design<S: Simd>(simd: S, unknowns: usize, channel: &Matrices, noise_variance: f32, filter: &mut Matrices) {
    let (rows, mut work) = (channel.rows(), [Lanes::default(); MAX_PORTS * MAX_PORTS]);
    for group in 0..channel.groups() {
        let (channel, filter) = (channel.group(group), filter.group_mut(group));
        gram(simd, rows, unknowns, channel, &mut work);
        adjoint(simd, rows, unknowns, channel, filter);
        solve(simd, &mut work, &[floored_noise(simd, channel, noise_variance); MAX_PORTS][..unknowns], rows, filter);
    }
}
