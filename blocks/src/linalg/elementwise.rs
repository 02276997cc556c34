//! Sums, products and columns of the matrices, on every subcarrier at once.

use std::ops::Range;

use super::matrices::Matrices;
use crate::Complex32;
use crate::simd::*;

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

    /// Becomes the first `count` columns of `other`, with zeros for any that it lacks.
    pub(crate) fn first_columns_of(&mut self, other: &Self, count: usize) {
        self.reshape(other.carriers(), other.rows(), count);
        self.clear();
        let cells = other.rows() * other.columns().min(count);
        (0..other.groups())
            .for_each(|group| self.group_mut(group)[..cells].copy_from_slice(&other.group(group)[..cells]));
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

    /// Becomes the columns of `left`, and then those of `right`.
    pub(crate) fn side_by_side(&mut self, left: &Self, right: &Self) {
        self.reshape(left.carriers(), left.rows(), left.columns() + right.columns());
        self.put_columns(0, left);
        self.put_columns(left.columns(), right);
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

    /// Σ self·other* and Σ|other|², over one row.
    pub(crate) fn row_correlation_with(&self, other: &Self, row: usize) -> (Complex32, f32) {
        vectorised!(simd => {
            let (mut sum, mut energy) = (Cx::zero(simd), splat(simd, 0.0));
            for group in 0..self.groups() {
                for column in 0..self.columns() {
                    let theirs = other.at(group, row, column).load(simd);
                    sum = theirs.conj().mul_add(self.at(group, row, column).load(simd), sum);
                    energy += theirs.power();
                }
            }
            (sum.sum(), energy.reduce_sum())
        })
    }

    /// The same over all rows.
    pub(crate) fn correlation_with(&self, other: &Self) -> (Complex32, f32) {
        let rows = (0..self.rows()).map(|row| self.row_correlation_with(other, row));
        rows.fold((Complex32::ZERO, 0.0), |sums, row| (sums.0 + row.0, sums.1 + row.1))
    }
}
