//! Soft output for QAM under a real rotation of 3, 4 or 6 streams, by expectation propagation (Céspedes, Olmos,
//! Sánchez-Fernández and Perez-Cruz, 2014).
//!
//! Where beams leak, beliefs pass between each layer's [`Tree`] and an MMSE filter for each use of the channel: each layer
//! is filtered again with the others taken off, as far as they are known. Elsewhere the tree alone is enough.

use super::partial_tree::Tree;
use crate::code::Code;
use crate::detect::linear::Equaliser;
use crate::detect::{Effort, Observation};
use crate::linalg::mmse;
use crate::simd::*;

/// Times that a leaky codeword is filtered.
const PASSES: usize = 3;
/// The share of a pass's news that the next filter takes. More makes the passes overshoot.
const DAMPING: f32 = 0.15;
/// A layer may claim at most this many times the precision that the filter gave it: it can be sure and wrong.
const MOST_GAIN: f32 = 10.0;

/// Fills `llrs`. The `equaliser` serves the groups that have no lanes among its leaky ones; without one, all leak.
pub(in crate::detect) fn llrs(
    code: &Code,
    observation: &Observation,
    equaliser: Option<(&Equaliser, &[u64])>,
    llrs: &mut [f32],
) -> Effort {
    match code.size() {
        3 => vectorised!(simd => run::<_, 3>(simd, code, observation, equaliser, llrs)),
        4 => vectorised!(simd => run::<_, 4>(simd, code, observation, equaliser, llrs)),
        _ => vectorised!(simd => run::<_, 6>(simd, code, observation, equaliser, llrs)),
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
    equaliser: Option<(&Equaliser, &[u64])>,
    llrs: &mut [f32],
) -> Effort {
    let (uses, axis_bits, mut effort) = (code.uses(), code.constellation().axis().bits() * LANES, Effort::default());
    let unknown = Belief { means: [Cx::zero(simd); N], precisions: [splat(simd, 1.0); N] };
    let mut outputs = llrs.chunks_exact_mut(code.bits(LANES, uses));
    for group in 0..observation.received.groups() {
        let (mut gains, mut entries) = (unknown.precisions, unknown.means);
        let apart = equaliser
            .filter(|(_, leaky)| leaky.get(group).is_none_or(|&lanes| lanes == 0))
            .map(|(equaliser, _)| equaliser);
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
                            trees[k / 2].llrs(&observed[k % 2], &mut llrs[k % 2 * axis_bits..]);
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
