//! The least metric that each level of each unknown allows, from which max-log LLRs follow.
//!
//! A subtree gives such a table for its own unknowns. Its parent adds the least metrics of the other subtrees, and keeps the
//! least over its own levels. For the Golden code on any channel that is M² candidates, each of which costs about twice what
//! a hard decision does.

use super::factors::{Factors, Grid, nearest};
use super::hard::{NEVER, Work};
use crate::code::Forest;
use crate::simd::*;

pub(super) struct Marginals<'a> {
    pub forest: &'a Forest,
    pub factors: &'a mut Factors,
    /// Row `depth · nodes + node` holds that node's metric at each level, without its own prior, in the subtree that was last
    /// searched at that depth.
    pub tables: &'a mut Grid,
    /// By depth and then node: the least metric of the subtree under it.
    pub leasts: &'a mut Grid,
    /// By node and then level: what the priors of its bits add to the metric.
    pub priors: Option<&'a Grid>,
    pub work: &'a mut Work,
}

impl Marginals<'_> {
    /// Fills the tables of the subtree under `node`, and returns its least metric. Metrics above `limit` may come out too large.
    #[inline(always)]
    pub fn fill<S: Simd>(&mut self, node: usize, depth: usize, limit: Real<S>) -> Real<S> {
        match self.forest.nodes[node].end - node {
            1 => self.fill_leaf(limit.simd, node, depth),
            2 if self.priors.is_none() => self.fill_pair(limit.simd, node, depth),
            _ => self.fill_inner(node, depth, limit),
        }
    }

    #[inline(always)]
    fn row(&self, depth: usize, node: usize) -> usize {
        depth * self.forest.nodes.len() + node
    }

    #[inline(always)]
    fn with_prior<S: Simd>(&self, metric: Real<S>, node: usize, level: usize) -> Real<S> {
        match self.priors {
            Some(priors) => metric + priors.get(metric.simd, node, level),
            None => metric,
        }
    }

    #[inline(always)]
    fn fill_leaf<S: Simd>(&mut self, simd: S, node: usize, depth: usize) -> Real<S> {
        let (mut error, weight) = (self.factors.ideals.get(simd, depth, node), self.factors.weight(simd, node));
        let (row, mut least) = (self.row(depth, node), splat(simd, NEVER));
        for level in 0..self.factors.unknowns[node].axis.count {
            let metric = error * error * weight;
            self.tables.set(row, level, metric);
            (least, error) = (least.min(self.with_prior(metric, node, level)), error - 1.0);
        }
        least
    }

    /// Two unknowns in O(√M): given either one, the other is a rounding.
    #[inline(always)]
    fn fill_pair<S: Simd>(&mut self, simd: S, far: usize, depth: usize) -> Real<S> {
        let (near, factors, row, mut least) = (far + 1, &*self.factors, self.row(depth, far), splat(simd, NEVER));
        let (far_ideal, near_ideal) = (factors.ideals.get(simd, depth, far), factors.ideals.get(simd, depth, near));
        let (far_weight, near_weight, lean) =
            (factors.weight(simd, far), factors.weight(simd, near), factors.lean(simd, far, near));
        let (far_axis, near_axis) = (&factors.unknowns[far].axis, &factors.unknowns[near].axis);
        for level in 0..far_axis.count {
            let (ideal, far_error) = (lean.mul_add(-(level as f32), near_ideal), far_ideal - level as f32);
            let near_error = ideal - nearest(ideal, near_axis);
            let metric = (near_error * near_weight).mul_add(near_error, far_error * far_error * far_weight);
            self.tables.set(row, level, metric);
            least = least.min(metric);
        }
        let per_weight = (lean * near_weight).mul_add(lean, far_weight).max(1e-30).recip();
        let (pull, anchor) = (lean * near_weight * per_weight, far_ideal * far_weight * per_weight);
        for level in 0..near_axis.count {
            let rest = near_ideal - level as f32;
            let index = nearest(rest.mul_add(pull, anchor), far_axis);
            let (near_error, far_error) = (lean.mul_sub(index, rest), far_ideal - index);
            self.tables.set(
                row + 1,
                level,
                (near_error * near_weight).mul_add(near_error, far_error * far_error * far_weight),
            );
        }
        least
    }

    /// The recursion cannot be inlined, so it enters the instruction set anew.
    #[inline(never)]
    fn fill_inner<S: Simd>(&mut self, node: usize, depth: usize, limit: Real<S>) -> Real<S> {
        limit.simd.vectorize(
            #[inline(always)]
            || self.try_levels(node, depth, limit),
        )
    }

    #[inline(always)]
    fn try_levels<S: Simd>(&mut self, node: usize, depth: usize, limit: Real<S>) -> Real<S> {
        let (simd, end, mut least) = (limit.simd, self.forest.nodes[node].end, splat(limit.simd, NEVER));
        let (ideal, weight) = (self.factors.ideals.get(simd, depth, node), self.factors.weight(simd, node));
        for kept in node..end {
            for level in 0..self.factors.unknowns[kept].axis.count {
                self.tables.set(self.row(depth, kept), level, least);
            }
        }
        for level in 0..self.factors.unknowns[node].axis.count {
            let mut metric = (ideal - level as f32) * (ideal - level as f32) * weight;
            let alive = metric.simd_lt(limit).to_bitmask();
            if alive == 0 || self.work.nodes >= self.work.budget {
                self.work.cut_short |= alive;
                continue;
            }
            self.work.nodes += 1;
            self.factors.descend(depth, node, end, splat(simd, level as f32));
            for child in self.forest.trees(node + 1, end) {
                let below = self.fill(child, depth + 1, limit - metric);
                self.leasts.set(depth, child, below);
                metric += below;
            }
            self.tables.set(self.row(depth, node), level, metric);
            let total = self.with_prior(metric, node, level);
            least = least.min(total);
            if total.simd_lt(limit).any_true() {
                self.keep_least(node, depth, total);
            }
        }
        least
    }

    /// Takes the tables of the subtrees below a `node` into its own, where all of them together come to `total` at best.
    #[inline(always)]
    fn keep_least<S: Simd>(&mut self, node: usize, depth: usize, total: Real<S>) {
        let simd = total.simd;
        for child in self.forest.trees(node + 1, self.forest.nodes[node].end) {
            let others = total - self.leasts.get(simd, depth, child);
            for kept in child..self.forest.nodes[child].end {
                let (row, below) = (self.row(depth, kept), self.row(depth + 1, kept));
                for level in 0..self.factors.unknowns[kept].axis.count {
                    let metric = self.tables.get(simd, below, level) + others;
                    self.tables.set(row, level, self.tables.get(simd, row, level).min(metric));
                }
            }
        }
    }
}
