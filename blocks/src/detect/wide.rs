//! Soft output for QAM under a real rotation at 3, 4 and 6 antennas, at a bounded cost.
//!
//! A layer's real and imaginary parts are problems of S levels each. Half of the levels are tried in every combination,
//! and the others rounded one by one; then the halves swap. That reaches wherever the weak beams leave doubt.
//!
//! Where beams leak, expectation propagation passes between those problems and an MMSE filter for each use of the channel:
//! each layer is filtered again with the others taken off, as far as they are known.

use super::equaliser::Equaliser;
use super::pair::put_llrs;
use super::{Effort, Observation};
use crate::code::Code;
use crate::linalg::{Qr, mmse};
use crate::modulation::Axis;
use crate::simd::*;

/// Times that a leaky codeword is filtered.
const PASSES: usize = 3;
/// Points that are less likely than the best by this many nats do not move a mean.
const NEGLIGIBLE: f32 = 8.0;
/// The share of a pass's news that the next filter takes. More makes the passes overshoot.
const DAMPING: f32 = 0.15;
/// A layer may claim at most this many times the precision that the filter gave it: it can be sure and wrong.
const MOST_GAIN: f32 = 10.0;
const MOST_LEVELS: usize = 16;

/// Whether hard decisions from here cost far less than a sphere search and are about as good, while leaks are slight. With
/// heavy leaks, or at 3×3 or 6×6, they have up to many times the errors.
pub(super) fn can_replace_search(code: &Code) -> bool {
    code.is_real() && code.antennas() == 4 && code.constellation().size() <= 64
}

/// Fills `llrs`. Without an `equaliser` every subcarrier is taken to leak.
pub(super) fn weigh(code: &Code, observation: &Observation, equaliser: Option<&Equaliser>, llrs: &mut [f32]) -> Effort {
    match code.antennas() {
        3 => vectorised!(simd => run::<_, 3>(simd, code, observation, equaliser, llrs)),
        4 => vectorised!(simd => run::<_, 4>(simd, code, observation, equaliser, llrs)),
        _ => vectorised!(simd => run::<_, 6>(simd, code, observation, equaliser, llrs)),
    }
}

/// diag(gains) times the rotation, with its columns turned round by `shift`, after a QR step.
struct Tree<S: Simd, const N: usize> {
    axis: Axis,
    shift: usize,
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
    fn new(code: &Code, gains: &[Real<S>; N], shift: usize) -> Self {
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

    fn leaves(&self) -> usize {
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
    fn weigh(&self, observed: &[Real<S>; N], llrs: &mut [f32]) {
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
    fn moments(&self, code: &Code, observed: &[Real<S>; N]) -> [[Real<S>; N]; 2] {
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

/// A Gaussian belief about each stream's entry in one use of the channel.
#[derive(Clone, Copy)]
struct Belief<S: Simd, const N: usize> {
    means: [Cx<S>; N],
    precisions: [Real<S>; N],
}

impl<S: Simd, const N: usize> Belief<S, N> {
    /// Moves towards news of some `precision`, whose mean times that is `weighted`. Vaguer news than none is ignored.
    #[inline(always)]
    fn learn(&mut self, stream: usize, precision: Real<S>, weighted: Cx<S>) {
        let share = precision.simd_gt(1.0).select(splat(precision.simd, DAMPING), splat(precision.simd, 0.0));
        let kept = self.precisions[stream] - self.precisions[stream] * share;
        self.precisions[stream] = precision.mul_add(share, kept);
        self.means[stream] =
            (weighted.scale(share) + self.means[stream].scale(kept)).scale(self.precisions[stream].recip());
    }
}

/// One group's channel over the noise, with the generator's phases.
struct Filter<const N: usize> {
    channel: [[Lanes; N]; N],
    gram: [[Lanes; N]; N],
    per_deviation: [f32; LANES],
}

impl<const N: usize> Filter<N> {
    #[inline(always)]
    fn new<S: Simd>(simd: S, code: &Code, cells: &[Lanes], noise_variance: f32) -> Self {
        let (mut own, mut total) = (
            Self { channel: [[Lanes::default(); N]; N], gram: [[Lanes::default(); N]; N], per_deviation: [0.0; LANES] },
            splat(simd, 0.0),
        );
        for cell in cells {
            total += cell.load(simd).power();
        }
        let per_deviation = total.mul_add(1e-5, 1e-20).max(noise_variance).sqrt().recip();
        per_deviation.store_array(&mut own.per_deviation);
        for k in 0..N * N {
            own.channel[k / N][k % N]
                .store((cells[k].load(simd) * Cx::splat(simd, code.row_phase(k / N))).scale(per_deviation));
        }
        mmse::gram(simd, N, N, own.channel.as_flattened(), own.gram.as_flattened_mut());
        own
    }

    /// What the `received` use says of each stream, given the `prior` on the others.
    #[inline(always)]
    fn observe<S: Simd>(&self, simd: S, received: &[Lanes], prior: &Belief<S, N>) -> Belief<S, N> {
        let (mut matrix, mut inverse) = (self.gram, [[Lanes::default(); N]; N]);
        let (mut rest, mut matched, mut belief) = (prior.means, prior.means, *prior);
        for antenna in 0..N {
            rest[antenna] = received[antenna].load(simd).scale(Real::load_array_ref(simd, &self.per_deviation));
            for stream in 0..N {
                rest[antenna] = (-prior.means[stream]).mul_add(self.channel[stream][antenna].load(simd), rest[antenna]);
            }
        }
        for stream in 0..N {
            let diagonal = matrix[stream][stream].load(simd);
            // Beyond this the stream is as good as known, and single precision would lose the rest.
            belief.precisions[stream] = prior.precisions[stream].min(diagonal.re.mul_add(30.0, 1.0));
            inverse[stream][stream].store(Cx::one(simd));
            matched[stream] = Cx::zero(simd);
            for antenna in 0..N {
                matched[stream] =
                    self.channel[stream][antenna].load(simd).conj().mul_add(rest[antenna], matched[stream]);
            }
        }
        mmse::solve(simd, matrix.as_flattened_mut(), &belief.precisions, N, inverse.as_flattened_mut());
        for stream in 0..N {
            let mut step = Cx::zero(simd);
            for other in 0..N {
                step = inverse[other][stream].load(simd).mul_add(matched[other], step);
            }
            let variance = inverse[stream][stream].load(simd).re;
            belief.precisions[stream] = (variance.recip() - belief.precisions[stream]).max(1e-6);
            belief.means[stream] = prior.means[stream] + step.scale((variance * belief.precisions[stream]).recip());
        }
        belief
    }
}

/// A layer's real and imaginary parts, from each stream's entry of unit noise.
#[inline(always)]
fn parts<S: Simd, const N: usize>(code: &Code, layer: usize, entries: &[Cx<S>; N]) -> [[Real<S>; N]; 2] {
    let mut parts = [[entries[0].re; N]; 2];
    for stream in 0..N {
        let Cx { re, im } = entries[stream] * Cx::splat(entries[0].re.simd, code.thread(layer, stream).1.conj());
        (parts[0][stream], parts[1][stream]) = (re, im);
    }
    parts
}

#[inline(always)]
fn run<S: Simd, const N: usize>(
    simd: S,
    code: &Code,
    observation: &Observation,
    equaliser: Option<&Equaliser>,
    llrs: &mut [f32],
) -> Effort {
    let (uses, axis_bits, mut effort) = (code.uses(), code.constellation().axis().bits() * LANES, Effort::default());
    let unknown = Belief { means: [Cx::zero(simd); N], precisions: [splat(simd, 1.0); N] };
    let mut outputs = llrs.chunks_exact_mut(code.bits(LANES, uses));
    for group in 0..observation.received.groups() {
        let (mut gains, mut entries) = (unknown.precisions, unknown.means);
        let apart = equaliser.filter(|equaliser| equaliser.leaky[group] == 0);
        if let Some(equaliser) = apart {
            for stream in 0..N {
                gains[stream] = Real::load_array_ref(simd, &equaliser.gains[group * N + stream]);
            }
        }
        let mut trees = [Tree::new(code, &gains, 0), Tree::new(code, &gains, N - N / 2)];
        let leaks = apart.is_none();
        let filter = if leaks {
            Some(Filter::<N>::new(simd, code, observation.channel.group(group), observation.noise_variance))
        } else {
            None
        };
        let codewords = apart.map_or(observation.received, |equaliser| &equaliser.streams).group(group);
        for (received, llrs) in codewords.chunks_exact(N * uses).zip(&mut outputs) {
            let (mut priors, mut beliefs) = ([unknown; N], [unknown; N]);
            for passes_left in (0..if leaks { PASSES } else { 1 }).rev() {
                if let Some(filter) = &filter {
                    for slot in 0..uses {
                        beliefs[slot] = filter.observe(simd, &received[slot * N..], &priors[slot]);
                    }
                }
                for (layer, llrs) in llrs.chunks_exact_mut(2 * N * axis_bits).enumerate() {
                    for stream in 0..N {
                        let slot = code.thread(layer, stream).0;
                        entries[stream] = received[slot * N + stream].load(simd);
                        if leaks {
                            gains[stream] = beliefs[slot].precisions[stream].sqrt();
                            entries[stream] = beliefs[slot].means[stream].scale(gains[stream]);
                        }
                    }
                    for order in 0..usize::from(leaks) * (1 + usize::from(passes_left == 0)) {
                        trees[order] = Tree::new(code, &gains, trees[order].shift);
                    }
                    let observed = parts(code, layer, &entries);
                    if passes_left == 0 {
                        for k in 0..4 {
                            trees[k / 2].weigh(&observed[k % 2], &mut llrs[k % 2 * axis_bits..]);
                        }
                        continue;
                    }
                    let mut moments = [observed; 2];
                    for part in 0..2 {
                        moments[part] = trees[0].moments(code, &observed[part]);
                    }
                    // What the layer has learnt beyond what the filter told it.
                    for stream in 0..N {
                        let (slot, factor) = code.thread(layer, stream);
                        let (told, told_mean) = (beliefs[slot].precisions[stream], beliefs[slot].means[stream]);
                        let mean =
                            Cx { re: moments[0][0][stream], im: moments[1][0][stream] } * Cx::splat(simd, factor);
                        let variance = (moments[0][1][stream] + moments[1][1][stream]).max(1e-6);
                        let known = variance.recip().min(told.mul_add(MOST_GAIN, 1.0));
                        priors[slot].learn(stream, known - told, mean.scale(known) - told_mean.scale(told));
                    }
                }
            }
        }
        let (count, nodes) = (LANES * observation.received.columns() / uses, 4 * uses * trees[0].leaves());
        effort += if leaks {
            Effort { fast: 0, ..Effort::uniform(count, PASSES * nodes) }
        } else {
            Effort::uniform(count, nodes)
        };
    }
    effort
}
