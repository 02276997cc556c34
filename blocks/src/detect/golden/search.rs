//! Full ML for one Golden codeword, after Sinnokrot and Barry: M² candidates for x2, each costing O(√M).
//!
//! The outer metric is a real part plus an imaginary part, so two lists of M values rule out most candidates. Real parts
//! are taken best first, and each is tried with 16 imaginary parts at a time.

use super::inner::{Inner, Levels};
use super::pair::{Pair, Target, broadcast};
use crate::detect::allowance::Allowance;
use crate::simd::*;

const CAPACITY: usize = 256 + LANES;

/// The real or imaginary parts of x2 that could still win, with their outer metrics.
#[derive(Clone, Debug)]
struct List {
    metrics: [f32; CAPACITY],
    /// near + LEVELS · far.
    numbers: [f32; CAPACITY],
    length: usize,
}

/// Scratch space for [`Search::run`].
#[derive(Clone, Debug)]
pub(in crate::detect) struct Candidates([List; 2]);

impl Default for Candidates {
    fn default() -> Self {
        Self(std::array::from_fn(|_| List { metrics: [0.0; CAPACITY], numbers: [0.0; CAPACITY], length: 0 }))
    }
}

impl List {
    /// Keeps the candidates below `limit`.
    #[inline(always)]
    fn fill<S: Simd, const LEVELS: usize>(&mut self, simd: S, pair: &Pair<S>, target: Target<S>, limit: f32) {
        let never = splat(simd, f32::INFINITY);
        self.length = 0;
        for first in (0..LEVELS * LEVELS).step_by(LANES) {
            let numbers = lane_numbers(simd) + first as f32;
            let metrics = pair.metric(target, split::<S, LEVELS>(numbers));
            let alive = metrics.simd_lt(limit) & numbers.simd_lt((LEVELS * LEVELS) as f32);
            if LEVELS * LEVELS <= LANES {
                return self.append(alive.select(metrics, never), numbers, LANES);
            }
            let count = alive.to_bitmask().count_ones() as usize;
            self.append(metrics.compress(alive), numbers.compress(alive), count);
        }
        self.append(never, never, 0);
    }

    #[inline(always)]
    fn append<S: Simd>(&mut self, metrics: Real<S>, numbers: Real<S>, count: usize) {
        metrics.store_slice(&mut self.metrics[self.length..][..LANES]);
        numbers.store_slice(&mut self.numbers[self.length..][..LANES]);
        self.length += count;
    }

    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, first: usize) -> (Real<S>, Real<S>) {
        (
            Real::from_slice(simd, &self.metrics[first..][..LANES]),
            Real::from_slice(simd, &self.numbers[first..][..LANES]),
        )
    }

    /// Removes the best candidate if it is below `limit`, and returns its metric and number.
    #[inline(always)]
    fn take_best<S: Simd>(&mut self, simd: S, limit: f32) -> Option<(f32, f32)> {
        let mut least = splat(simd, limit);
        for first in (0..self.length).step_by(LANES) {
            least = least.min(self.load(simd, first).0);
        }
        let least = least.reduce_min();
        for first in (0..self.length).step_by(LANES) {
            let metrics = self.load(simd, first).0;
            if let Some(lane) = set_lanes((metrics.simd_eq(least) & metrics.simd_lt(limit)).to_bitmask()).next() {
                let taken = mask32x16::from_bitmask(simd, 1 << lane).select(splat(simd, f32::INFINITY), metrics);
                taken.store_slice(&mut self.metrics[first..][..LANES]);
                return Some((least, self.numbers[first + lane]));
            }
        }
        None
    }
}

#[inline(always)]
fn split<S: Simd, const LEVELS: usize>(numbers: Real<S>) -> [Real<S>; 2] {
    let far = (numbers * (1.0 / LEVELS as f32)).floor();
    [far.mul_add(-(LEVELS as f32), numbers), far]
}

/// A group's codewords after the first pass.
pub(super) struct Search<'a, S: Simd> {
    pub inner: &'a Inner<S>,
    pub outer: &'a Pair<S>,
    pub z: [Cx<S>; 2],
    pub outer_z: [Cx<S>; 2],
    pub outer_least: [Real<S>; 2],
    /// The whole metric of the best answer so far.
    pub best: Real<S>,
}

impl<S: Simd> Search<'_, S> {
    /// Improves one lane of `levels`. Returns the nodes tried, and whether the search ended within its `budget` of them and
    /// within the `allowance`, which counts vectors of candidates.
    #[inline(always)]
    pub fn run<const LEVELS: usize>(
        &self,
        lane: usize,
        budget: u64,
        allowance: &mut Allowance,
        Candidates([reals, imaginaries]): &mut Candidates,
        levels: &mut Levels<S>,
    ) -> (u64, bool) {
        // Setting up takes about as long as this many vectors.
        let (simd, most_vectors, mut vectors) = (self.best.simd, allowance.share(), 2 + LEVELS as u64 / 8);
        if vectors > most_vectors {
            return (0, false);
        }
        let (inner, outer) = (self.inner.broadcast(lane), self.outer.broadcast(lane));
        let (z, targets) = (one_lane(&self.z, lane), outer.targets(one_lane(&self.outer_z, lane)));
        let (least_real, least_imaginary) = (self.outer_least[0][lane], self.outer_least[1][lane]);
        let mut best = self.best[lane];
        reals.fill::<S, LEVELS>(simd, &outer, targets[0], best - least_imaginary);
        imaginaries.fill::<S, LEVELS>(simd, &outer, targets[1], best - least_real);

        let mut nodes = 0;
        while let Some((real_metric, real_number)) = reals.take_best(simd, best - least_imaginary) {
            if nodes >= budget || vectors > most_vectors {
                allowance.spend(vectors);
                return (nodes, false);
            }
            let (real, best_before) = (split::<S, LEVELS>(splat(simd, real_number)), best);
            for first in (0..imaginaries.length).step_by(LANES) {
                let (metrics, numbers) = imaginaries.load(simd, first);
                let alive = metrics.simd_lt(best - real_metric).to_bitmask();
                if alive == 0 {
                    continue;
                }
                nodes += u64::from(alive.count_ones()) * 2 * LEVELS as u64;
                vectors += 1;
                let x2 = [real, split::<S, LEVELS>(numbers)];
                let x1 = inner.decide::<LEVELS>(z, x2);
                let totals = metrics + real_metric + x1[0].metric + x1[1].metric;
                for winner in set_lanes(alive & totals.simd_lt(best).to_bitmask()) {
                    if totals[winner] < best {
                        best = totals[winner];
                        for (part, symbol) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                            levels[0][part][symbol][lane] = x1[part].levels[symbol][winner];
                            levels[1][part][symbol][lane] = x2[part][symbol][winner];
                        }
                    }
                }
            }
            if best < best_before && imaginaries.length > LANES {
                imaginaries.fill::<S, LEVELS>(simd, &outer, targets[1], best - real_metric);
            }
        }
        allowance.spend(vectors);
        (nodes, true)
    }
}

#[inline(always)]
fn one_lane<S: Simd>([first, second]: &[Cx<S>; 2], lane: usize) -> [Cx<S>; 2] {
    [
        Cx { re: broadcast(&first.re, lane), im: broadcast(&first.im, lane) },
        Cx { re: broadcast(&second.re, lane), im: broadcast(&second.im, lane) },
    ]
}
