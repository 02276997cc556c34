//! Operations across subcarriers.

use super::matrices::Matrices;
use crate::simd::*;

/// The data subcarriers of the largest FFT.
const MAX_CARRIERS: usize = 768;

impl Matrices {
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
