//! The adaptive precoder: √2·diag(cos ψ, sin ψ)·Rot(θ) in place of the Golden rotation, after the X-precoders of
//! Mohammed, Viterbo, Hong and Chockalingam. The power and the decoder stay the same.

use std::f32::consts::SQRT_2;
use std::sync::LazyLock;

use super::adaptive_table::ANGLES;
use super::{Code, Scheme};
use crate::Matrices;
use crate::simd::*;

/// The quantised value of λ2/λ1 = 1.
pub const MAX_RATIO: u8 = 64;

/// λ2/λ1 as it is fed back. A zero channel gives 0.
pub fn quantise_ratio(larger: f32, smaller: f32) -> u8 {
    ((smaller / larger * f32::from(MAX_RATIO) + 0.5) as u8).min(MAX_RATIO)
}

type Rotation = [[f32; 2]; 2];

static PRECODERS: LazyLock<[[Rotation; 65]; 4]> = LazyLock::new(|| {
    ANGLES.map(|table| table.map(|(psi, theta)| precoder(f32::from(psi) * 1e-4, f32::from(theta) * 1e-4)))
});

fn precoder(psi: f32, theta: f32) -> Rotation {
    let ((weak, strong), (sin, cos)) = (psi.sin_cos(), theta.sin_cos());
    [[cos, sin].map(|x| SQRT_2 * strong * x), [-sin, cos].map(|x| SQRT_2 * weak * x)]
}

impl Code {
    /// Turns Golden `codewords` into adaptive ones, given [`quantise_ratio`] for each subcarrier. Does nothing for other
    /// schemes, or if `ratios` is empty: without feedback `adaptive` is GCMB.
    pub fn adapt(&self, ratios: &[u8], codewords: &mut Matrices) {
        if self.adapts(ratios) {
            vectorised!(simd => {
                for group in 0..codewords.groups() {
                    self.adapt_group(simd, self.pair_rotation(simd, ratios, group), codewords.group_mut(group));
                }
            });
        }
    }

    /// What an adaptive code is sent as while its feedback is too stale: GCMB. Any other code stays as it is.
    #[must_use]
    pub fn unadapted(self) -> Self {
        self.is_adaptive()
            .then(|| Self::new(Scheme::Gcmb, self.size(), self.constellation()).ok())
            .flatten()
            .unwrap_or(self)
    }

    pub(crate) fn adapts(&self, ratios: &[u8]) -> bool {
        self.is_adaptive() && !ratios.is_empty()
    }

    /// The real 2×2 matrix that mixes a layer on one subcarrier.
    #[inline(always)]
    pub(crate) fn pair_rotation_at(&self, ratios: &[u8], carrier: usize) -> Rotation {
        if self.adapts(ratios) {
            return PRECODERS[self.constellation().bits() / 2 - 1][usize::from(ratios[carrier].min(MAX_RATIO))];
        }
        [[self.rotation(0, 0).re, self.rotation(0, 1).re], [self.rotation(1, 0).re, self.rotation(1, 1).re]]
    }

    /// [`Self::pair_rotation_at`] for a group.
    #[inline(always)]
    pub(crate) fn pair_rotation<S: Simd>(&self, simd: S, ratios: &[u8], group: usize) -> [[Real<S>; 2]; 2] {
        let [[a, b], [c, d]] = self.pair_rotation_at(&[], 0);
        let mut entries = [[splat(simd, a), splat(simd, b)], [splat(simd, c), splat(simd, d)]];
        if self.adapts(ratios) {
            for lane in 0..LANES {
                let rotation = self.pair_rotation_at(ratios, group * LANES + lane);
                for k in 0..4 {
                    entries[k / 2][k % 2][lane] = rotation[k / 2][k % 2];
                }
            }
        }
        entries
    }

    #[inline(always)]
    fn adapt_group<S: Simd>(&self, simd: S, precoder: [[Real<S>; 2]; 2], cells: &mut [Lanes]) {
        let golden = self.pair_rotation_at(&[], 0);
        for layer in 0..2 {
            let (top, bottom) = (2 * layer, 2 * (1 - layer) + 1);
            let phases = [self.row_phase(0), self.row_phase(1) * self.thread(layer, 1).1];
            // The precoder times the inverse of the Golden rotation, between the rows' phases.
            let mut change = [[Cx::zero(simd); 2]; 2];
            for (row, column) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let gain = precoder[row][0] * golden[column][0] + precoder[row][1] * golden[column][1];
                change[row][column] = Cx::splat(simd, phases[row] * phases[column].conj()).scale(gain);
            }
            for codeword in cells.chunks_exact_mut(4) {
                let (upper, lower) = (codeword[top].load(simd), codeword[bottom].load(simd));
                codeword[top].store(change[0][0].mul_add(upper, change[0][1] * lower));
                codeword[bottom].store(change[1][0].mul_add(upper, change[1][1] * lower));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::bound::union_bound;
    use crate::modulation::Constellation;

    #[test]
    fn no_point_of_a_grid_beats_the_table() {
        for (table, &constellation) in PRECODERS.iter().zip(Constellation::ALL) {
            for index in [0, 3, 9, 20, 40, 64] {
                let cost = |rotation| {
                    union_bound(constellation, rotation, |a, b| (a + b * (index as f64 / 64.0).powi(2)).powi(-4))
                };
                let stored = cost(table[index]);
                for step in 0..30 * 50 {
                    let rival = precoder((step / 50) as f32 * 0.04, (step % 50) as f32 * 0.016);
                    assert!(cost(rival) > stored * 0.99, "{constellation} at {index}/64");
                }
            }
        }
    }
}
