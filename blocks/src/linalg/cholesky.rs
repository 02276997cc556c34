//! The Cholesky factor C = L·Lᴴ of a covariance on each subcarrier, as the whitening filter L⁻¹.

use super::matrices::{MAX_PORTS, Matrices};
use crate::simd::*;

impl Matrices {
    /// Becomes the lower triangular W for which W·`covariance`·Wᴴ = I. Returns the mean logarithm of the covariance's
    /// eigenvalues. A singular direction is taken to lie 60 dB below its antenna.
    pub(crate) fn whitening_of(&mut self, covariance: &Self) -> f32 {
        let size = covariance.rows();
        self.set_identity(covariance.carriers(), size);
        let mut work = [Lanes::default(); MAX_PORTS * MAX_PORTS];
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
}
