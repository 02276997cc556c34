//! The QR decomposition of a small matrix by modified Gram–Schmidt, one subcarrier a lane.
//!
//! That of a real one takes the form that a tree search needs. With B = Q·R and t = [`Qr::targets`] of y,
//!
//! ```text
//! |y − B·x|² = Σk weights[k] · (t[k] − x[k] − Σ(j > k) lean[k][j]·x[j])²
//! ```

use super::matrices::{Matrices, inner_product};
use crate::simd::*;

/// What is left of a column is rounding error below this share of its power.
const DEPENDENT: f32 = 1e-10;

impl Matrices {
    /// Becomes the Q of its own complex QR decomposition. A column that depends on those before it becomes zero.
    pub(crate) fn orthonormalise(&mut self) {
        let (rows, columns) = (self.rows(), self.columns());
        vectorised!(simd => {
            for matrix in self.cells_mut().chunks_exact_mut(rows * columns) {
                for column in 0..columns {
                    let least = inner_product(simd, rows, matrix, column, column).re.mul_add(DEPENDENT, 1e-30);
                    for earlier in 0..column {
                        let overlap = -inner_product(simd, rows, matrix, earlier, column);
                        for row in 0..rows {
                            let (along, own) = (matrix[earlier * rows + row].load(simd), &mut matrix[column * rows + row]);
                            own.store(overlap.mul_add(along, own.load(simd)));
                        }
                    }
                    let power = inner_product(simd, rows, matrix, column, column).re;
                    let factor = power.simd_gt(least).select(power.sqrt().recip(), splat(simd, 0.0));
                    for cell in &mut matrix[column * rows..][..rows] {
                        cell.store(cell.load(simd).scale(factor));
                    }
                }
            }
        });
    }
}

/// Has room for `N` unknowns. Each call says how many there are, so that a constant unrolls its loops.
#[derive(Clone, Copy)]
pub(crate) struct Qr<S: Simd, const N: usize> {
    /// Q's columns over R's diagonal.
    q: [[Real<S>; N]; N],
    /// R's rows over their diagonal.
    pub lean: [[Real<S>; N]; N],
    /// The squares of that diagonal.
    pub weights: [Real<S>; N],
}

impl<S: Simd, const N: usize> Qr<S, N> {
    /// Factors the first `size` rows of the first `size` `columns`.
    #[inline(always)]
    pub fn new(size: usize, columns: [[Real<S>; N]; N]) -> Self {
        let (mut q, mut lean, mut weights) = (columns, columns, columns[0]);
        for level in 0..size {
            let pivot = q[level];
            weights[level] = dot(size, &pivot, &pivot);
            let inverse = weights[level].recip();
            for row in 0..size {
                q[level][row] = pivot[row] * inverse;
            }
            for column in level + 1..size {
                lean[level][column] = dot(size, &q[level], &q[column]);
                for row in 0..size {
                    q[column][row] = (-lean[level][column]).mul_add(pivot[row], q[column][row]);
                }
            }
        }
        Self { q, lean, weights }
    }

    /// Qᵀ·`observed` over R's diagonal. Each direction is taken out before the next, which keeps weak ones accurate.
    #[inline(always)]
    pub fn targets(&self, size: usize, observed: &[Real<S>; N]) -> [Real<S>; N] {
        let (mut targets, mut rest) = (*observed, *observed);
        for level in 0..size {
            targets[level] = dot(size, &self.q[level], &rest);
            for row in 0..size {
                rest[row] -= targets[level] * self.weights[level] * self.q[level][row];
            }
        }
        targets
    }
}

#[inline(always)]
fn dot<S: Simd, const N: usize>(size: usize, a: &[Real<S>; N], b: &[Real<S>; N]) -> Real<S> {
    let mut sum = a[0] * b[0];
    for row in 1..size {
        sum = a[row].mul_add(b[row], sum);
    }
    sum
}
