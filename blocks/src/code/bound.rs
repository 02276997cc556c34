//! The pairwise-error union bound for GCMB with ideal feedback.

use crate::code::Code;
use crate::modulation::{Constellation, gray};

/// An upper bound on GCMB's BER with a square QAM: every pairwise error, weighted by its wrong bits.
///
/// `pairwise(a, b)` is the probability of mistaking a point for one at squared distance a·λ1² + b·λ2². On a known
/// channel that is Q(√((a·λ1² + b·λ2²) / 2N0)); on a fading one, its mean.
pub fn gcmb_union_bound(constellation: Constellation, pairwise: impl FnMut(f64, f64) -> f64) -> f64 {
    union_bound(constellation, Code::default().pair_rotation_at(&[], 0), pairwise)
}

impl Code {
    /// Whether this is the Golden code itself, to which [`gcmb_union_bound`] applies over exact beams.
    pub fn has_union_bound(&self) -> bool {
        let [own, golden] = [self, &Self::default()].map(|code| code.pair_rotation_at(&[], 0));
        let is_alike = own.as_flattened().iter().zip(golden.as_flattened()).all(|(a, b)| (a - b).abs() < 1e-5);
        self.is_golden() && !self.is_adaptive() && is_alike
    }
}

pub(crate) fn union_bound(
    constellation: Constellation,
    rotation: [[f32; 2]; 2],
    mut pairwise: impl FnMut(f64, f64) -> f64,
) -> f64 {
    let axis = constellation.axis();
    let levels = axis.count as isize;
    // Over the levels that can move by `shift`: how many there are, and the bits that they change.
    let moves = |shift: isize| {
        let (span, starts) = (shift.unsigned_abs(), axis.count - shift.unsigned_abs());
        (
            starts as f64,
            (0..starts).map(|start| f64::from((gray(start) ^ gray(start + span)).count_ones())).sum::<f64>(),
        )
    };
    let mut wrong_bits = 0.0;
    for first in 1 - levels..levels {
        for second in (1 - levels..levels).filter(|&second| (first, second) != (0, 0)) {
            let [a, b] =
                rotation.map(|row| f64::from(axis.step * (row[0] * first as f32 + row[1] * second as f32)).powi(2));
            let ((first_count, first_bits), (second_count, second_bits)) = (moves(first), moves(second));
            wrong_bits += (first_bits * second_count + second_bits * first_count) * pairwise(a, b);
        }
    }
    wrong_bits / (constellation.size() * constellation.bits()) as f64
}
