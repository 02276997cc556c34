//! The best few real or imaginary parts of a layer's candidates, in order, one codeword a lane.

use super::pair::{Pair, Target};
use crate::simd::*;

/// A part is one float, so that `min` and `max` sort it: its metric, with two level indices in the lowest bits.
const INDEX_BITS: u32 = 4;

/// Only the nearest of the other symbol's levels can be among the best `count` parts.
pub(super) const fn nearest_levels(levels: usize, count: usize) -> usize {
    if levels < 2 + count / 4 { levels } else { 2 + count / 4 }
}

/// Fills `best` with the best parts, in order. The metrics that matter must be of the order of 1.
#[inline(always)]
pub(super) fn rank<S: Simd, const LEVELS: usize>(pair: &Pair<S>, target: Target<S>, best: &mut [Real<S>]) {
    let (simd, nears) = (pair.scale().simd, nearest_levels(LEVELS, best.len()));
    best.fill(splat(simd, f32::MAX));
    for far in 0..LEVELS {
        let far_index = splat(simd, far as f32);
        let first = (pair.ideal_near(target, far_index) - (nears - 1) as f32 / 2.0)
            .max(0.0)
            .min((LEVELS - nears) as f32)
            .round_ties_even();
        for step in 0..nears {
            let near = first + step as f32;
            let indices: i32x16<S> = near.to_int::<i32x16<S>>() | (far << INDEX_BITS) as i32;
            insert(best, tagged(pair.metric(target, [near, far_index]), indices));
        }
    }
}

/// The near (0) or far (1) level index of a `part`.
#[inline(always)]
pub(super) fn index<S: Simd>(part: Real<S>, place: u32) -> Real<S> {
    ((part.bitcast::<i32x16<S>>() >> (place * INDEX_BITS)) & ((1 << INDEX_BITS) - 1)).to_float()
}

/// The metric is kept from zero, where floats are slow.
#[inline(always)]
fn tagged<S: Simd>(metric: Real<S>, indices: i32x16<S>) -> Real<S> {
    (((metric + 0.25).bitcast::<i32x16<S>>() & (-1 << (2 * INDEX_BITS))) | indices).bitcast()
}

/// Keeps a rising `list` so, in each lane.
#[inline(always)]
fn insert<S: Simd>(list: &mut [Real<S>], mut entry: Real<S>) {
    for kept in list {
        (*kept, entry) = (kept.min(entry), kept.max(entry));
    }
}
