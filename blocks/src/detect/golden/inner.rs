//! The inner problem of a Golden codeword: its first layer, given the second.

use super::pair::{Decision, Pair, broadcast};
use crate::simd::*;

/// Level indices by layer, then real or imaginary part, then symbol.
pub(super) type Levels<S> = [[[Real<S>; 2]; 2]; 2];

/// What the inner problem needs from a candidate for v.
#[derive(Clone, Copy)]
pub(super) struct Inner<S: Simd> {
    pub pair: Pair<S>,
    /// How v2 leaks into u1, and v1 into u2, negated.
    pub coupling: [Cx<S>; 2],
    /// v as an affine function of its level indices.
    pub mix: [[Real<S>; 3]; 2],
}

impl<S: Simd> Inner<S> {
    #[inline(always)]
    pub fn broadcast(&self, lane: usize) -> Self {
        let mut copy = Self { pair: self.pair.broadcast(lane), ..*self };
        for k in 0..2 {
            copy.coupling[k] =
                Cx { re: broadcast(&self.coupling[k].re, lane), im: broadcast(&self.coupling[k].im, lane) };
            for term in 0..3 {
                copy.mix[k][term] = broadcast(&self.mix[k][term], lane);
            }
        }
        copy
    }

    /// The best real and imaginary parts of x1, given those of x2.
    #[inline(always)]
    pub fn decide<const LEVELS: usize>(&self, z: [Cx<S>; 2], [re, im]: [[Real<S>; 2]; 2]) -> [Decision<S>; 2] {
        let mut clean = z;
        for k in 0..2 {
            let [first, second, offset] = self.mix[1 - k];
            let v = Cx {
                re: first.mul_add(re[0], second.mul_add(re[1], offset)),
                im: first.mul_add(im[0], second.mul_add(im[1], offset)),
            };
            clean[k] = self.coupling[k].mul_add(v, z[k]);
        }
        let [real, imaginary] = self.pair.targets(clean);
        [self.pair.decide::<LEVELS, false>(real), self.pair.decide::<LEVELS, false>(imaginary)]
    }
}
