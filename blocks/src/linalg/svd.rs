//! The SVD by one-sided Jacobi rotations, one subcarrier a lane. At 2×2 it is a single rotation: a closed form.

use super::matrices::{MAX_ANTENNAS, Matrices, inner_product};
use crate::simd::*;

/// H = U Λ Vᴴ on every subcarrier, with λ1 ≥ λ2 ≥ …
#[derive(Clone, Debug, Default)]
pub struct Svd {
    beams: Matrices,
    v: Matrices,
    /// By group, then stream.
    values: Vec<[f32; LANES]>,
}

impl Svd {
    /// Decomposes square matrices. V is unitary for singular and zero ones too; NaN stays on its own subcarrier.
    ///
    /// # Panics
    /// If the matrices are not square, or are larger than [`MAX_ANTENNAS`].
    pub fn decompose(&mut self, channel: &Matrices) {
        let size = channel.rows();
        assert!(size == channel.columns() && (1..=MAX_ANTENNAS).contains(&size), "not a channel matrix");
        self.beams.copy_from(channel);
        self.v.set_identity(channel.carriers(), size);
        self.values.resize(channel.groups() * size, [0.0; LANES]);
        vectorised!(simd => match size {
            2 => self.decompose_groups(simd, 2),
            size => self.decompose_groups(simd, size),
        });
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
        &self.values[group * self.v.rows() + stream]
    }

    /// The right singular vectors, as columns.
    pub fn v(&self) -> &Matrices {
        &self.v
    }

    /// H·V = U·Λ: the channel that ideal feedback gives.
    pub fn beams(&self) -> &Matrices {
        &self.beams
    }

    /// λ of one stream; stream 0 is the strongest.
    #[inline]
    pub fn singular_value(&self, carrier: usize, stream: usize) -> f32 {
        self.values[carrier / LANES * self.v.rows() + stream][carrier % LANES]
    }

    #[inline(always)]
    fn decompose_groups<S: Simd>(&mut self, simd: S, size: usize) {
        for (group, values) in self.values.chunks_exact_mut(size).enumerate() {
            let (beams, v) = (self.beams.group_mut(group), self.v.group_mut(group));
            orthogonalise(simd, size, 0.0, beams, v);
            for stream in 0..size {
                inner_product(simd, size, beams, stream, stream).re.sqrt().store_array(&mut values[stream]);
            }
            for first in 0..size {
                for second in first + 1..size {
                    let (a, b) = (Real::load_array(simd, values[first]), Real::load_array(simd, values[second]));
                    let swap = b.simd_gt(a);
                    swap.select(b, a).store_array(&mut values[first]);
                    swap.select(a, b).store_array(&mut values[second]);
                    swap_columns(swap, size, beams, first, second);
                    swap_columns(swap, size, v, first, second);
                }
            }
        }
    }
}

/// Rotates the columns of `matrix` until they are orthogonal, and those of `companion` (which may be empty) with them.
/// Rotations are at most 45°, so columns keep their places. Two columns whose powers differ by less than the share
/// `damping` of their sum are left nearly alone.
#[inline(always)]
pub(crate) fn orthogonalise<S: Simd>(
    simd: S,
    size: usize,
    damping: f32,
    matrix: &mut [Lanes],
    companion: &mut [Lanes],
) {
    let sweeps = if size == 2 { 1 } else { size + 2 };
    for _ in 0..sweeps {
        for p in 0..size {
            for q in p + 1..size {
                let first = inner_product(simd, size, matrix, p, p).re;
                let second = inner_product(simd, size, matrix, q, q).re;
                let scale = (first + second).max(1e-30).recip();
                let cross = inner_product(simd, size, matrix, p, q).scale(scale);
                let gap = (first - second) * scale * 0.5;
                let half_gap = gap.abs().max(damping / 2.0 + 1e-12);
                let tangent =
                    cross.scale((half_gap + half_gap.mul_add(half_gap, cross.power()).sqrt()).recip().copysign(gap));
                let cos = (tangent.power() + 1.0).sqrt().recip();
                rotate_columns(cos, tangent.scale(cos), size, matrix, p, q);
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
