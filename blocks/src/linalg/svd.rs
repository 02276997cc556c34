//! The SVD by one-sided Jacobi rotations, one subcarrier a lane. At 2×2 it is a single rotation: a closed form.

use super::matrices::{Matrices, inner_product};
use crate::simd::*;

/// Jacobi's method converges quadratically, so this many sweeps are enough for any size.
const MOST_SWEEPS: usize = 10;

/// H = U Λ Vᴴ on every subcarrier, with λ1 ≥ λ2 ≥ …
#[derive(Clone, Debug, Default)]
pub struct Svd {
    beams: Matrices,
    v: Matrices,
    /// By group, then stream.
    values: Vec<[f32; LANES]>,
    values_per_group: usize,
    work: Matrices,
}

impl Svd {
    /// Decomposes matrices of any shape. V is square, and unitary for singular and zero ones too; NaN stays on its own
    /// subcarrier.
    ///
    /// # Panics
    /// If the matrices are empty.
    pub fn decompose(&mut self, channel: &Matrices) {
        let (rows, size) = (channel.rows(), channel.columns());
        assert!(rows * size > 0, "not a channel matrix");
        self.beams.copy_from(channel);
        self.v.set_identity(channel.carriers(), size);
        self.values.resize(channel.groups() * size, [0.0; LANES]);
        self.values_per_group = size;
        vectorised!(simd => match (rows, size) {
            (2, 2) => self.decompose_groups(simd, 2, 2),
            _ => self.decompose_groups(simd, rows, size),
        });
    }

    /// Finds only the `count` strongest beams, which is far quicker where most antennas transmit. V gets this many columns,
    /// and those beyond the smaller side of the matrices are zero.
    ///
    /// # Panics
    /// If the matrices are empty.
    pub fn decompose_strongest(&mut self, channel: &Matrices, count: usize) {
        if [channel.rows(), channel.columns()] == [count; 2] {
            return self.decompose(channel);
        }
        let mut work = std::mem::take(&mut self.work);
        if channel.rows() < channel.columns() {
            // Hᴴ·U = V·Λ has fewer columns to rotate.
            work.adjoint_of(channel);
            self.decompose(&work);
            work.first_columns_of(&self.beams, count);
            work.orthonormalise();
        } else {
            self.decompose(channel);
            work.first_columns_of(&self.v, count);
        }
        self.work = std::mem::replace(&mut self.v, work);
        Matrices::multiply(channel, &self.v, &mut self.beams);
    }

    /// Becomes the SVD of a channel whose HᴴH is `gram`, with U = V. A negative eigenvalue counts by its size.
    pub(crate) fn decompose_gram(&mut self, gram: &Matrices) {
        self.decompose(gram);
        vectorised!(simd => {
            let columns = self.beams.cells_mut().chunks_exact_mut(gram.rows()).zip(self.v.cells().chunks_exact(gram.rows()));
            for (values, (beam, v)) in self.values.iter_mut().zip(columns) {
                let value = Real::load_array_ref(simd, values).sqrt();
                value.store_array(values);
                for (beam, v) in beam.iter_mut().zip(v) {
                    beam.store(v.load(simd).scale(value));
                }
            }
        });
    }

    /// One stream's λ on a group of subcarriers.
    #[inline(always)]
    pub(crate) fn values(&self, group: usize, stream: usize) -> &[f32; LANES] {
        &self.values[group * self.values_per_group + stream]
    }

    /// The right singular vectors, as columns.
    pub fn v(&self) -> &Matrices {
        &self.v
    }

    /// H·V = U·Λ: the channel that ideal feedback gives.
    pub fn beams(&self) -> &Matrices {
        &self.beams
    }

    /// Replaces `channel` with the H that was decomposed.
    pub fn compose(&self, channel: &mut Matrices) {
        Matrices::multiply_adjoint(&self.beams, &self.v, channel);
    }

    /// λ of one stream; stream 0 is the strongest. It is 0 for a stream that the antennas cannot carry.
    #[inline]
    pub fn singular_value(&self, carrier: usize, stream: usize) -> f32 {
        if stream < self.values_per_group { self.values(carrier / LANES, stream)[carrier % LANES] } else { 0.0 }
    }

    #[inline(always)]
    fn decompose_groups<S: Simd>(&mut self, simd: S, rows: usize, size: usize) {
        for (group, values) in self.values.chunks_exact_mut(size).enumerate() {
            let (beams, v) = (self.beams.group_mut(group), self.v.group_mut(group));
            orthogonalise(simd, [rows, size], 0.0, beams, v);
            for stream in 0..size {
                inner_product(simd, rows, beams, stream, stream).re.sqrt().store_array(&mut values[stream]);
            }
            for first in 0..size {
                for second in first + 1..size {
                    let (a, b) = (Real::load_array(simd, values[first]), Real::load_array(simd, values[second]));
                    let swap = b.simd_gt(a);
                    swap.select(b, a).store_array(&mut values[first]);
                    swap.select(a, b).store_array(&mut values[second]);
                    swap_columns(swap, rows, beams, first, second);
                    swap_columns(swap, size, v, first, second);
                }
            }
        }
    }
}

/// Rotates the columns of `matrix` until they are orthogonal, and those of `companion`, square or empty, with them.
/// Rotations are at most 45°, so columns keep their places. Two columns whose powers differ by less than the share
/// `damping` of their sum are left nearly alone.
#[inline(always)]
pub(crate) fn orthogonalise<S: Simd>(
    simd: S,
    [rows, size]: [usize; 2],
    damping: f32,
    matrix: &mut [Lanes],
    companion: &mut [Lanes],
) {
    let sweeps = if size == 2 { 1 } else { MOST_SWEEPS.min(size + 2) };
    for _ in 0..sweeps {
        for p in 0..size {
            for q in p + 1..size {
                let first = inner_product(simd, rows, matrix, p, p).re;
                let second = inner_product(simd, rows, matrix, q, q).re;
                let scale = (first + second).max(1e-30).recip();
                let cross = inner_product(simd, rows, matrix, p, q).scale(scale);
                let gap = (first - second) * scale * 0.5;
                let half_gap = gap.abs().max(damping / 2.0 + 1e-12);
                let tangent =
                    cross.scale((half_gap + half_gap.mul_add(half_gap, cross.power()).sqrt()).recip().copysign(gap));
                let cos = (tangent.power() + 1.0).sqrt().recip();
                rotate_columns(cos, tangent.scale(cos), rows, matrix, p, q);
                if !companion.is_empty() {
                    rotate_columns(cos, tangent.scale(cos), size, companion, p, q);
                }
            }
        }
    }
}

#[inline(always)]
fn rotate_columns<S: Simd>(cos: Real<S>, sin: Cx<S>, size: usize, matrix: &mut [Lanes], p: usize, q: usize) {
    for row in 0..size {
        let (a, b) = (matrix[p * size + row].load(cos.simd), matrix[q * size + row].load(cos.simd));
        matrix[p * size + row].store(sin.conj().mul_add(b, a.scale(cos)));
        matrix[q * size + row].store((-sin).mul_add(a, b.scale(cos)));
    }
}

#[inline(always)]
fn swap_columns<S: Simd>(swap: mask32x16<S>, size: usize, matrix: &mut [Lanes], p: usize, q: usize) {
    let simd = swap.token();
    for row in 0..size {
        let (a, b) = (matrix[p * size + row].load(simd), matrix[q * size + row].load(simd));
        matrix[p * size + row].store(Cx::select(swap, b, a));
        matrix[q * size + row].store(Cx::select(swap, a, b));
    }
}
