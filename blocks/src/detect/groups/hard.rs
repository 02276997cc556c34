//! The ML codeword: a depth-first search that takes each node's levels nearest first, and rounds each leaf.

use super::factors::{Factors, Grid, nearest};
use crate::code::Forest;
use crate::simd::*;

/// Stands for a metric that is too large to matter. Unlike infinity, it can be subtracted from itself.
pub(super) const NEVER: f32 = 1e30;

/// What the search of one codeword on each lane has taken.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    /// Levels that were tried at inner nodes, and the most that may be.
    pub nodes: u64,
    pub budget: u64,
    /// The lanes that would have needed more.
    pub cut_short: u64,
}

pub(super) struct HardSearch<'a> {
    pub forest: &'a Forest,
    pub factors: &'a mut Factors,
    /// By depth and then node: the best indices in the subtree that was last searched at that depth.
    pub answers: &'a mut Grid,
    pub work: &'a mut Work,
}

impl HardSearch<'_> {
    /// The least metric of the subtree under `node`, or [`NEVER`] in lanes where that is not below `limit`.
    #[inline(always)]
    pub fn least<S: Simd>(&mut self, node: usize, depth: usize, limit: Real<S>) -> Real<S> {
        let simd = limit.simd;
        if self.forest.nodes[node].end > node + 1 {
            return self.least_of_inner(node, depth, limit);
        }
        let ideal = self.factors.ideals.get(simd, depth, node);
        let index = nearest(ideal, &self.factors.unknowns[node].axis);
        self.answers.set(depth, node, index);
        (ideal - index) * (ideal - index) * self.factors.weight(simd, node)
    }

    /// The recursion cannot be inlined, so it enters the instruction set anew.
    #[inline(never)]
    fn least_of_inner<S: Simd>(&mut self, node: usize, depth: usize, limit: Real<S>) -> Real<S> {
        limit.simd.vectorize(
            #[inline(always)]
            || self.try_levels(node, depth, limit),
        )
    }

    #[inline(always)]
    fn try_levels<S: Simd>(&mut self, node: usize, depth: usize, mut limit: Real<S>) -> Real<S> {
        let (simd, end, count) = (limit.simd, self.forest.nodes[node].end, self.factors.unknowns[node].axis.count);
        let (ideal, weight) = (self.factors.ideals.get(simd, depth, node), self.factors.weight(simd, node));
        let (last, mut best) = ((count - 1) as f32, splat(simd, NEVER));
        // The nearest untried indices on either side.
        let mut below = ideal.max(-1.0).min(last).floor();
        let mut above = below + 1.0;
        for tried in 0..count {
            let down = below.simd_ge(0.0) & (above.simd_gt(last) | (ideal + ideal).simd_lt(below + above));
            let index = down.select(below, above);
            (below, above) = (down.select(below - 1.0, below), down.select(above, above + 1.0));
            let mut cost = (ideal - index) * (ideal - index) * weight;
            let alive = cost.simd_lt(limit).to_bitmask();
            // Even the smallest budget allows one descent, so that there is an answer.
            if alive == 0 || (tried > 0 && self.work.nodes >= self.work.budget) {
                self.work.cut_short |= alive;
                break;
            }
            self.work.nodes += 1;
            self.factors.descend(depth, node, end, index);
            for child in self.forest.trees(node + 1, end) {
                cost += self.least(child, depth + 1, limit - cost);
            }
            let is_better = cost.simd_lt(limit);
            if is_better.any_true() {
                (best, limit) = (is_better.select(cost, best), limit.min(cost));
                self.answers.set(depth + 1, node, index);
                for kept in node..end {
                    let [old, new] = [self.answers.get(simd, depth, kept), self.answers.get(simd, depth + 1, kept)];
                    self.answers.set(depth, kept, is_better.select(new, old));
                }
            }
        }
        best
    }
}
