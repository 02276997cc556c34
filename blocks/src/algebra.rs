//! Linear algebra on every subcarrier at once, for the receiver's estimators.

use std::ops::Range;

use num_complex::Complex64;

use crate::simd::*;
use crate::{MAX_ANTENNAS, Matrices};

/// The data subcarriers of the largest FFT.
pub(crate) const MAX_CARRIERS: usize = 768;

impl Matrices {
    /// `product` = `left` · `right`ᴴ.
    pub(crate) fn multiply_adjoint(left: &Self, right: &Self, product: &mut Self) {
        product.reshape(left.carriers(), left.rows(), right.rows());
        vectorised!(simd => {
            for group in 0..left.groups() {
                for column in 0..right.rows() {
                    for row in 0..left.rows() {
                        let mut sum = Cx::zero(simd);
                        for (a, b) in left.group(group).chunks_exact(left.rows()).zip(right.group(group).chunks_exact(right.rows())) {
                            sum = a[row].load(simd).mul_add(b[column].load(simd).conj(), sum);
                        }
                        product.at_mut(group, row, column).store(sum);
                    }
                }
            }
        });
    }

    /// Becomes `other`ᴴ.
    pub(crate) fn adjoint_of(&mut self, other: &Self) {
        self.reshape(other.carriers(), other.columns(), other.rows());
        vectorised!(simd => {
            for group in 0..other.groups() {
                for column in 0..other.columns() {
                    for row in 0..other.rows() {
                        self.at_mut(group, column, row).store(other.at(group, row, column).load(simd).conj());
                    }
                }
            }
        });
    }

    /// Becomes `own` · itself + `factor` · `other`.
    pub(crate) fn blend(&mut self, own: f32, factor: f32, other: &Self) {
        vectorised!(simd => {
            for (cell, other) in self.cells_mut().iter_mut().zip(other.cells()) {
                cell.store(cell.load(simd).scale(own) + other.load(simd).scale(factor));
            }
        });
    }

    /// Multiplies each column by `factor(column)`.
    pub(crate) fn scale_columns(&mut self, factor: impl Fn(usize) -> f32) {
        vectorised!(simd => {
            for column in 0..self.columns() {
                let factor = factor(column);
                for group in 0..self.groups() {
                    for row in 0..self.rows() {
                        let cell = self.at_mut(group, row, column);
                        cell.store(cell.load(simd).scale(factor));
                    }
                }
            }
        });
    }

    /// Becomes some `columns` of `other`.
    pub(crate) fn columns_of(&mut self, other: &Self, columns: Range<usize>) {
        self.reshape(other.carriers(), other.rows(), columns.len());
        let cells = columns.start * other.rows()..columns.end * other.rows();
        (0..other.groups()).for_each(|group| self.group_mut(group).copy_from_slice(&other.group(group)[cells.clone()]));
    }

    /// Removes the first `count` columns.
    pub(crate) fn drop_columns(&mut self, count: usize) {
        let (before, after) = (self.rows() * self.columns(), self.rows() * (self.columns() - count));
        for group in 0..self.groups() {
            self.cells_mut().copy_within((group + 1) * before - after..(group + 1) * before, group * after);
        }
        self.reshape(self.carriers(), self.rows(), self.columns() - count);
    }

    /// Overwrites the columns from `first` on with `other`.
    pub(crate) fn put_columns(&mut self, first: usize, other: &Self) {
        for group in 0..other.groups() {
            let cells = other.group(group);
            self.group_mut(group)[first * other.rows()..][..cells.len()].copy_from_slice(cells);
        }
    }

    /// Zeroes all but the diagonal.
    pub(crate) fn keep_diagonal(&mut self) {
        let size = self.rows();
        for matrix in self.cells_mut().chunks_exact_mut(size * size) {
            (0..size * size).filter(|k| k % (size + 1) != 0).for_each(|k| matrix[k] = Lanes::default());
        }
    }

    pub(crate) fn add_to_diagonal(&mut self, amount: f32) {
        let size = self.rows();
        for matrix in self.cells_mut().chunks_exact_mut(size * size) {
            matrix.iter_mut().step_by(size + 1).flat_map(|cell| &mut cell.re).for_each(|value| *value += amount);
        }
    }

    /// The mean of the diagonal's real parts.
    pub(crate) fn mean_diagonal(&self) -> f32 {
        let size = self.rows();
        let diagonal = self.cells().chunks_exact(size * size).flat_map(|matrix| matrix.iter().step_by(size + 1));
        vectorised!(simd => {
            let mut sum = splat(simd, 0.0);
            for cell in diagonal {
                sum += cell.load(simd).re;
            }
            sum.reduce_sum() / (self.carriers() * size) as f32
        })
    }

    /// The mean squared magnitude of one row's entries.
    pub(crate) fn row_power(&self, row: usize) -> f32 {
        vectorised!(simd => {
            let mut sum = splat(simd, 0.0);
            for cell in self.cells()[row..].iter().step_by(self.rows()) {
                sum += cell.load(simd).power();
            }
            sum.reduce_sum() / (self.carriers() * self.columns()) as f32
        })
    }

    /// [`Self::mean_power`] of the strongest subcarrier.
    pub(crate) fn peak_power(&self) -> f32 {
        vectorised!(simd => {
            let mut peak = splat(simd, 0.0);
            for group in 0..self.groups() {
                let mut sum = splat(simd, 0.0);
                for cell in self.group(group) {
                    sum += cell.load(simd).power();
                }
                peak = peak.max(sum);
            }
            peak.reduce_max() / (self.rows() * self.columns()) as f32
        })
    }

    /// Becomes the lower triangular W for which W·`covariance`·Wᴴ = I. Returns the mean logarithm of the covariance's
    /// eigenvalues. A singular direction is taken to lie 60 dB below its antenna.
    pub(crate) fn whitening_of(&mut self, covariance: &Self) -> f32 {
        let size = covariance.rows();
        self.set_identity(covariance.carriers(), size);
        let mut work = [Lanes::default(); MAX_ANTENNAS * MAX_ANTENNAS];
        vectorised!(simd => {
            let mut logarithms = splat(simd, 0.0);
            for group in 0..covariance.groups() {
                let (original, root) = (covariance.group(group), self.group_mut(group));
                work[..size * size].copy_from_slice(original);
                for pivot in 0..size {
                    let least = original[pivot * (size + 1)].load(simd).re.mul_add(1e-6, 1e-30);
                    let variance = work[pivot * (size + 1)].load(simd).re.max(least);
                    for row in pivot + 1..size {
                        let factor = -work[pivot * size + row].load(simd).scale(variance.recip());
                        for first in (0..size).map(|column| column * size) {
                            work[first + row].store(factor.mul_add(work[first + pivot].load(simd), work[first + row].load(simd)));
                            root[first + row].store(factor.mul_add(root[first + pivot].load(simd), root[first + row].load(simd)));
                        }
                    }
                    for column in 0..=pivot {
                        let cell = &mut root[column * size + pivot];
                        cell.store(cell.load(simd).scale(variance.sqrt().recip()));
                    }
                    logarithms += ln(variance);
                }
            }
            logarithms.reduce_sum() / (covariance.carriers() * size) as f32
        })
    }

    /// Becomes the conjugate of `other` on the opposite subcarrier. With `flip_rows` the rows are subbands, which
    /// change places too.
    pub(crate) fn mirror_of(&mut self, other: &Self, flip_rows: bool) {
        let rows = other.rows();
        self.reshape(other.carriers(), rows, other.columns());
        vectorised!(_simd => {
            for group in 0..other.groups() {
                let sources = other.group(other.groups() - 1 - group).chunks_exact(rows);
                for (column, sources) in self.group_mut(group).chunks_exact_mut(rows).zip(sources) {
                    for (row, cell) in column.iter_mut().enumerate() {
                        let source = &sources[if flip_rows { rows - 1 - row } else { row }];
                        for lane in 0..LANES {
                            (cell.re[lane], cell.im[lane]) = (source.re[LANES - 1 - lane], -source.im[LANES - 1 - lane]);
                        }
                    }
                }
            }
        });
    }

    /// Becomes, on every subcarrier, the mean of `other` over all.
    pub(crate) fn band_mean_of(&mut self, other: &Self) {
        self.copy_from(other);
        vectorised!(simd => {
            for entry in 0..other.rows() * other.columns() {
                let mut sum = Cx::zero(simd);
                for group in 0..other.groups() {
                    sum = sum + other.group(group)[entry].load(simd);
                }
                let mean = Cx::splat(simd, sum.sum() / other.carriers() as f32);
                for group in 0..other.groups() {
                    self.group_mut(group)[entry].store(mean);
                }
            }
        });
    }

    /// Becomes the mean of `other` over the subcarriers within `reach`, which is at most [`LANES`]. The band's edges
    /// reflect.
    pub(crate) fn local_mean_of(&mut self, other: &Self, reach: usize) {
        self.copy_from(other);
        if reach == 0 {
            return;
        }
        let (end, mut line) = (LANES + other.carriers(), [[0.0; MAX_CARRIERS + 2 * LANES]; 2]);
        vectorised!(simd => {
            for entry in 0..other.rows() * other.columns() {
                for group in 0..other.groups() {
                    line[0][(group + 1) * LANES..][..LANES].copy_from_slice(&other.group(group)[entry].re);
                    line[1][(group + 1) * LANES..][..LANES].copy_from_slice(&other.group(group)[entry].im);
                }
                for part in &mut line {
                    (0..reach).for_each(|k| (part[LANES - 1 - k], part[end + k]) = (part[LANES + k], part[end - 1 - k]));
                }
                for group in 0..other.groups() {
                    let (mut sum, centre) = (Cx::zero(simd), (group + 1) * LANES);
                    for first in centre - reach..=centre + reach {
                        sum.re += Real::from_slice(simd, &line[0][first..][..LANES]);
                        sum.im += Real::from_slice(simd, &line[1][first..][..LANES]);
                    }
                    self.group_mut(group)[entry].store(sum.scale(1.0 / (2 * reach + 1) as f32));
                }
            }
        });
    }
}

/// The linear filter that estimates unit symbols from what a square channel makes of them.
#[derive(Clone, Debug)]
pub(crate) struct Mmse {
    pub filter: Matrices,
    work: [Matrices; 2],
}

impl Mmse {
    /// With room for channels as large as `largest`.
    pub fn new(largest: &Matrices) -> Self {
        Self { filter: largest.clone(), work: [largest.clone(), largest.clone()] }
    }

    /// Makes the filter Hᴴ·(H·Hᴴ + N0)⁻¹.
    pub fn design(&mut self, channel: &Matrices, noise_variance: f32) {
        let [work, root] = &mut self.work;
        Matrices::multiply_adjoint(channel, channel, work);
        work.add_to_diagonal(noise_variance);
        root.whitening_of(work);
        Matrices::multiply(root, channel, &mut self.filter);
        work.adjoint_of(&self.filter);
        Matrices::multiply(work, root, &mut self.filter);
    }
}

/// One positive definite system, factored as L·D·Lᴴ in place. nalgebra's would allocate.
#[derive(Clone, Debug)]
pub(crate) struct Cholesky {
    size: usize,
    /// Row by row: L below the diagonal, D on it.
    factors: Vec<Complex64>,
}

impl Cholesky {
    /// With room for systems of up to `size` unknowns.
    pub fn new(size: usize) -> Self {
        Self { size, factors: vec![Complex64::ZERO; size * size] }
    }

    /// Factors the matrix whose lower triangle is `entry(row, column)`.
    pub fn factor(&mut self, size: usize, entry: impl Fn(usize, usize) -> Complex64) {
        self.size = size;
        for row in 0..size {
            for column in 0..=row {
                let known = (0..column).map(|k| self.lower(row, k) * self.lower(column, k).conj() * self.pivot(k));
                let rest = entry(row, column) - known.sum::<Complex64>();
                self.factors[row * size + column] =
                    if row == column { rest.re.max(1e-100).into() } else { rest / self.pivot(column) };
            }
        }
    }

    /// The variance of an unknown, given those before it, if the matrix is a covariance.
    pub fn pivot(&self, index: usize) -> f64 {
        self.factors[index * (self.size + 1)].re
    }

    fn lower(&self, row: usize, column: usize) -> Complex64 {
        self.factors[row * self.size + column]
    }

    /// Replaces `values` with the matrix's inverse times them.
    pub fn solve(&self, values: &mut [Complex64]) {
        for row in 0..self.size {
            values[row] -= (0..row).map(|k| self.lower(row, k) * values[k]).sum::<Complex64>();
        }
        (0..self.size).for_each(|row| values[row] /= self.pivot(row));
        self.solve_adjoint(values);
    }

    /// Replaces `values` with L⁻ᴴ times them.
    pub fn solve_adjoint(&self, values: &mut [Complex64]) {
        for row in (0..self.size).rev() {
            values[row] -= (row + 1..self.size).map(|k| self.lower(k, row).conj() * values[k]).sum::<Complex64>();
        }
    }
}

pub(crate) fn widen(z: crate::Complex32) -> Complex64 {
    Complex64::new(z.re.into(), z.im.into())
}

pub(crate) fn narrow(z: Complex64) -> crate::Complex32 {
    crate::Complex32::new(z.re as f32, z.im as f32)
}

/// The value that a `share` of `values` lie below; 0 if there are none. It reorders them.
pub(crate) fn quantile(values: &mut [f32], share: f32) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    *values.select_nth_unstable_by((share * values.len() as f32) as usize, f32::total_cmp).1
}
