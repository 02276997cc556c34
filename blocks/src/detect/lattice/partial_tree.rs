//! Soft output for one layer of QAM under a real rotation, at a bounded cost.
//!
//! A layer's real and imaginary parts are problems of S levels each. Half of the levels are tried in every combination,
//! and the others rounded one by one; then the halves swap. That reaches wherever the weak beams leave doubt.

use crate::code::Code;
use crate::detect::answer::put_llrs;
use crate::linalg::Qr;
use crate::modulation::Axis;
use crate::simd::*;

/// Points that are less likely than the best by this many nats do not move a mean.
const NEGLIGIBLE: f32 = 8.0;
const MOST_LEVELS: usize = 16;

/// diag(gains) times the rotation, with its columns turned round by `shift`, after a QR step.
pub(super) struct Tree<S: Simd, const N: usize> {
    axis: Axis,
    pub shift: usize,
    qr: Qr<S, N>,
}

/// A way through all the leaves of a tree. Levels are indices less their mean.
struct Walk<S: Simd, const N: usize> {
    targets: [Real<S>; N],
    tried: [usize; N],
    levels: [Real<S>; N],
    /// The metric of the levels from each on.
    costs: [Real<S>; N],
}

impl<S: Simd, const N: usize> Tree<S, N> {
    /// The levels below this are rounded.
    const TRIED: usize = N / 2;

    #[inline(always)]
    pub fn new(code: &Code, gains: &[Real<S>; N], shift: usize) -> Self {
        let (axis, mut floor) = (code.constellation().axis(), splat(gains[0].simd, 1e-9));
        for gain in gains {
            floor = floor.max(*gain * 1e-4);
        }
        let mut columns = [*gains; N];
        for column in 0..N {
            for row in 0..N {
                columns[column][row] =
                    gains[row].max(floor) * (code.rotation(row, (column + shift) % N).re * axis.step);
            }
        }
        Self { axis, shift, qr: Qr::new(N, columns) }
    }

    pub fn leaves(&self) -> usize {
        self.axis.count.pow((N - Self::TRIED) as u32)
    }

    #[inline(always)]
    fn walk(&self, observed: &[Real<S>; N]) -> Walk<S, N> {
        let targets = self.qr.targets(N, observed);
        Walk { targets, tried: [0; N], levels: targets, costs: targets }
    }

    /// Goes to a `leaf` from the one before, and returns its metric.
    #[inline(always)]
    fn visit(&self, walk: &mut Walk<S, N>, leaf: usize) -> Real<S> {
        let (simd, bits, half) = (self.qr.weights[0].simd, self.axis.bits(), (self.axis.count - 1) as f32 / 2.0);
        for k in (0..N).rev() {
            let shift = bits * k.saturating_sub(Self::TRIED);
            if leaf & ((1 << shift) - 1) != 0 {
                continue;
            }
            let mut ideal = walk.targets[k];
            for above in k + 1..N {
                ideal = (-self.qr.lean[k][above]).mul_add(walk.levels[above], ideal);
            }
            walk.tried[k] = leaf >> shift & (self.axis.count - 1);
            walk.levels[k] = if k >= Self::TRIED {
                splat(simd, walk.tried[k] as f32 - half)
            } else {
                (ideal.floor() + 0.5).max(-half).min(half)
            };
            let error = ideal - walk.levels[k];
            walk.costs[k] = (error * self.qr.weights[k])
                .mul_add(error, if k + 1 < N { walk.costs[k + 1] } else { splat(simd, 0.0) });
        }
        walk.costs[0]
    }

    /// Writes the LLRs of the symbols that are tried, for one part of a layer.
    #[inline(always)]
    pub fn llrs(&self, observed: &[Real<S>; N], llrs: &mut [f32]) {
        let (simd, mut walk) = (observed[0].simd, self.walk(observed));
        let mut least = [[splat(simd, f32::INFINITY); MOST_LEVELS]; 3];
        for leaf in 0..self.leaves() {
            let metric = self.visit(&mut walk, leaf);
            for k in Self::TRIED..N {
                let least = &mut least[k - Self::TRIED][walk.tried[k] % MOST_LEVELS];
                *least = least.min(metric);
            }
        }
        for k in Self::TRIED..N {
            let first = (k + self.shift) % N * 2 * self.axis.bits() * LANES;
            put_llrs(&least[k - Self::TRIED][..self.axis.count], splat(simd, 1.0), &mut llrs[first..]);
        }
    }

    /// The mean and the variance of each stream's entry, for one part of a layer. The tree must have no shift.
    #[inline(always)]
    pub fn moments(&self, code: &Code, observed: &[Real<S>; N]) -> [[Real<S>; N]; 2] {
        let (simd, mut walk) = (observed[0].simd, self.walk(observed));
        let (mut best, zero) = (splat(simd, f32::INFINITY), splat(simd, 0.0));
        for leaf in 0..self.leaves() {
            best = best.min(self.visit(&mut walk, leaf));
        }
        let (mut total, mut means, mut squares) = (zero, [zero; N], [zero; N]);
        for leaf in 0..self.leaves() {
            let worse = self.visit(&mut walk, leaf) - best;
            if !worse.simd_lt(NEGLIGIBLE).any_true() {
                continue;
            }
            // (1 − x/16)¹⁶ is near enough to e^(−x).
            let mut weight = worse.mul_add(-1.0 / 16.0, 1.0).max(0.05);
            for _ in 0..4 {
                weight *= weight;
            }
            total += weight;
            for stream in 0..N {
                let mut entry = zero;
                for k in 0..N {
                    entry = walk.levels[k].mul_add(code.rotation(stream, k).re * self.axis.step, entry);
                }
                (means[stream], squares[stream]) =
                    (entry.mul_add(weight, means[stream]), (entry * entry).mul_add(weight, squares[stream]));
            }
        }
        for stream in 0..N {
            means[stream] /= total;
            squares[stream] = squares[stream] / total - means[stream] * means[stream];
        }
        [means, squares]
    }
}
