//! Soft output for the Golden code over any 2×2 channel, at a bounded cost.
//!
//! The candidates for one layer are ranked with the other layer taken as Gaussian noise, and the best are kept. Given each
//! of them the other layer is the paper's problem again, whose exact max-log LLRs cost O(√M). Then the layers swap. Both
//! values of every bit always have a candidate, so no LLR is clipped.
//!
//! A candidate's metric is its real part's plus its imaginary part's, and each grows about in step with its rank. So the
//! list holds those whose two ranks add up to less than a depth. Nearly parallel beams leave the ranking in doubt, and
//! those are the channels that lose packets, so the depth grows with that doubt.

use super::pair::Pair;
use super::ranking::{index, rank};
use crate::code::Code;
use crate::detect::answer::put_llrs;
use crate::detect::{Effort, Observation, Stage, Wanted};
use crate::modulation::Axis;
use crate::simd::*;

/// A list's depth is a multiple of the square root of its doubt, plus a least depth. Two thirds of the whole depth would
/// lose 0.3 to 0.5 dB, and more would gain nothing.
const WHOLE_DEPTH: f32 = 3.0;
const SHORT_DEPTH: f32 = 1.2;
/// Below this doubt a short list adds little to a linear filter.
const LEAST_DOUBT: f32 = 1.5;
/// By constellation: the most candidates in a list, on average over an observation. That bounds what a channel of rank one
/// costs. With half as many, 64-QAM loses 0.3 dB on late feedback.
const MOST_LISTED: [f32; 4] = [16.0, 105.0, 120.0, 80.0];

/// Fills the `wanted` ones of `llrs`. The short stage passes over groups that it would not improve.
pub(in crate::detect) fn llrs(
    code: &Code,
    observation: &Observation,
    stage: Stage,
    wanted: Wanted,
    llrs: &mut [f32],
) -> Effort {
    match code.constellation().axis().count {
        2 => vectorised!(simd => run::<_, 2, 4>(simd, code, observation, stage, wanted, llrs)),
        4 => vectorised!(simd => run::<_, 4, 16>(simd, code, observation, stage, wanted, llrs)),
        8 => vectorised!(simd => run::<_, 8, 20>(simd, code, observation, stage, wanted, llrs)),
        _ => vectorised!(simd => run::<_, 16, 20>(simd, code, observation, stage, wanted, llrs)),
    }
}

/// One group's channel, over the noise. Index k is a stream, whose beam is column k of the channel.
struct Beams<S: Simd> {
    axis: Axis,
    /// The matched filters, and what they give a stream of itself.
    filters: [[Cx<S>; 2]; 2],
    powers: [Real<S>; 2],
    inverse_lengths: [Real<S>; 2],
    /// The inner product of the beams.
    overlap: Cx<S>,
    /// A stream's power once the other one is projected out.
    left: [Real<S>; 2],
    /// Its gain with the other one taken as Gaussian, and the share of that one's matched filter which this takes off.
    gains: [Real<S>; 2],
    shares: [Real<S>; 2],
    /// A layer's entries as affine functions of its level indices.
    mix: [[Real<S>; 3]; 2],
    ranking: Pair<S>,
    /// A layer alone: for its first symbol's LLRs, and for its second's.
    alone: [Pair<S>; 2],
}

impl<S: Simd> Beams<S> {
    #[inline(always)]
    fn new(simd: S, code: &Code, observation: &Observation, group: usize) -> Self {
        let (cells, axis) = (observation.channel.group(group), code.constellation().axis());
        let (mut columns, mut total) = ([[Cx::zero(simd); 2]; 2], splat(simd, 0.0));
        for k in 0..4 {
            columns[k / 2][k % 2] = cells[k].load(simd) * Cx::splat(simd, code.row_phase(k / 2));
            total += columns[k / 2][k % 2].power();
        }
        // Single precision holds about 60 dB here.
        let per_noise = total.mul_add(1e-6, 1e-20).max(observation.noise_variance).recip();
        let [a, b] = columns;
        let overlap = a[0].conj().mul_add(b[0], a[1].conj() * b[1]).scale(per_noise);
        let area = (a[0] * b[1] - a[1] * b[0]).scale(per_noise).power();
        let rotation = code.pair_rotation(simd, observation.ratios, group);
        let (mut filters, mut mix) = (columns, [[total; 3]; 2]);
        let [mut powers, mut lengths, mut inverse_lengths, mut left, mut gains, mut shares, mut priors] =
            [[total; 2]; 7];
        for k in 0..2 {
            filters[k] = [columns[k][0].conj().scale(per_noise), columns[k][1].conj().scale(per_noise)];
            powers[k] = ((columns[k][0].power() + columns[k][1].power()) * per_noise).max(1e-12);
            lengths[k] = powers[k].sqrt();
            inverse_lengths[k] = lengths[k].recip();
            let [first, second] = rotation[k];
            mix[k] = [first * axis.step, second * axis.step, (first + second) * axis.first];
            priors[k] = first.mul_add(first, second * second).max(1e-6).recip();
        }
        for k in 0..2 {
            left[k] = area / powers[1 - k];
            shares[k] = (powers[1 - k] + priors[1 - k]).recip();
            gains[k] = (powers[k].mul_add(priors[1 - k], area) * shares[k]).sqrt();
        }
        let [[p, q], [r, s]] = rotation;
        let alone = [Pair::new(lengths, [[q, p], [s, r]], &axis), Pair::new(lengths, rotation, &axis)];
        Self {
            axis,
            filters,
            powers,
            inverse_lengths,
            overlap,
            left,
            gains,
            shares,
            mix,
            ranking: Pair::new(gains, rotation, &axis),
            alone,
        }
    }

    /// The mean number of candidates that the ranking cannot tell apart although they differ for the other layer.
    #[inline(always)]
    fn doubt(&self) -> f32 {
        let [a, b] = self.gains;
        let ranked = a.mul_add(a, 1.0) * b.mul_add(b, 1.0);
        let doubt = ((self.powers[0] + 1.0) * (self.powers[1] + 1.0)).min(self.axis.count.pow(4) as f32) / ranked;
        (doubt.reduce_sum() / LANES as f32).max(0.0)
    }

    #[inline(always)]
    fn matched(&self, stream: usize, samples: &[Lanes]) -> Cx<S> {
        let simd = self.overlap.re.simd;
        self.filters[stream][0].mul_add(samples[0].load(simd), self.filters[stream][1] * samples[1].load(simd))
    }

    /// The LLRs of some `symbols` of the layer whose matched filters gave `wanted`, with the `other` one listed. Stream k of the wanted layer
    /// hears the other stream of that one through `couplings[k]`.
    #[inline(always)]
    fn layer_llrs<const LEVELS: usize, const DEEPEST: usize>(
        &self,
        (depth, symbols): (usize, [bool; 2]),
        wanted: [Cx<S>; 2],
        other: [Cx<S>; 2],
        couplings: [Cx<S>; 2],
        llrs: &mut [f32],
    ) {
        let simd = self.overlap.re.simd;
        let (mut ranked, mut projected, mut alone, mut leaks) = (other, other, wanted, couplings);
        for k in 0..2 {
            let heard = couplings[1 - k].conj() * wanted[1 - k];
            ranked[k] = (other[k] - heard.scale(self.shares[k])).scale(self.gains[k].recip());
            projected[k] = (heard.scale(self.powers[1 - k].recip()) - other[k]).scale(2.0);
            (alone[k], leaks[k]) =
                (wanted[k].scale(self.inverse_lengths[k]), -couplings[k].scale(self.inverse_lengths[k]));
        }
        let (zero, targets) = (splat(simd, 0.0), self.ranking.targets(ranked));
        let (mut best, mut z) = ([zero; DEEPEST], alone);
        rank::<S, LEVELS>(&self.ranking, targets[1], &mut best[..depth]);
        let mut imaginaries = [(zero, [targets; 2]); DEEPEST];
        for rank in 0..depth {
            let (entries, outer) = self.entries(best[rank], [projected[0].im, projected[1].im]);
            for k in 0..2 {
                z[1 - k] = leaks[1 - k].times_i().scale(entries[k]);
            }
            imaginaries[rank] = (outer, [self.alone[0].shifts(z), self.alone[1].shifts(z)]);
        }
        rank::<S, LEVELS>(&self.ranking, targets[0], &mut best[..depth]);
        // By symbol, part and level, and over the symbol's scale.
        let mut least = [[[splat(simd, f32::INFINITY); LEVELS]; 2]; 2];
        for rank in 0..depth {
            let (entries, outer) = self.entries(best[rank], [projected[0].re, projected[1].re]);
            for k in 0..2 {
                z[1 - k] = alone[1 - k] + leaks[1 - k].scale(entries[k]);
            }
            // QPSK has few enough candidates to try them all.
            let partners = if LEVELS == 2 { depth } else { depth - rank };
            for symbol in (0..2).filter(|&symbol| symbols[symbol]) {
                let (pair, least) = (&self.alone[symbol], &mut least[symbol]);
                let ([real, imaginary], per_scale) = (pair.targets(z), pair.scale().recip());
                for (more, shifts) in &imaginaries[..partners] {
                    let metrics = [
                        pair.far_metrics::<LEVELS>(real.shifted(shifts[symbol][0])),
                        pair.far_metrics::<LEVELS>(imaginary.shifted(shifts[symbol][1])),
                    ];
                    for part in 0..2 {
                        let mut rest = metrics[1 - part][0];
                        for level in 1..LEVELS {
                            rest = rest.min(metrics[1 - part][level]);
                        }
                        let rest = (outer + *more).mul_add(per_scale, rest);
                        for level in 0..LEVELS {
                            least[part][level] = least[part][level].min(metrics[part][level] + rest);
                        }
                    }
                }
            }
        }
        for k in (0..4).filter(|k| symbols[k / 2]) {
            put_llrs(least[k / 2][k % 2], self.alone[k / 2].scale(), &mut llrs[k * self.axis.bits() * LANES..]);
        }
    }

    /// One part of a candidate's entries, and its share of the metric that the wanted layer cannot change.
    #[inline(always)]
    fn entries(&self, part: Real<S>, projected: [Real<S>; 2]) -> ([Real<S>; 2], Real<S>) {
        let (mut entries, mut outer) = (projected, splat(part.simd, 0.0));
        for k in 0..2 {
            let [first, second, offset] = self.mix[k];
            entries[k] = first.mul_add(index(part, 0), second.mul_add(index(part, 1), offset));
            outer = entries[k].mul_add(entries[k].mul_add(self.left[k], projected[k]), outer);
        }
        (entries, outer)
    }
}

/// The candidates in a list. QPSK has few enough to try them all.
fn listed<const LEVELS: usize>(depth: usize) -> usize {
    if LEVELS == 2 { depth * depth } else { depth * (depth + 1) / 2 }
}

#[inline(always)]
fn run<S: Simd, const LEVELS: usize, const DEEPEST: usize>(
    simd: S,
    code: &Code,
    observation: &Observation,
    stage: Stage,
    wanted: Wanted,
    llrs: &mut [f32],
) -> Effort {
    let (groups, per_group) = (observation.received.groups(), observation.received.columns() / 2);
    let depth_for = |doubt: f32| match stage {
        _ if LEVELS == 2 => DEEPEST,
        Stage::Whole => (usize::from((WHOLE_DEPTH * doubt.sqrt()) as u8) + 2).min(DEEPEST),
        _ => (usize::from((SHORT_DEPTH * doubt.sqrt()) as u8) + 1).min(DEEPEST / 2),
    };
    let mut all_listed = 0;
    for group in 0..groups * usize::from(stage == Stage::Whole) {
        all_listed += listed::<LEVELS>(depth_for(Beams::new(simd, code, observation, group).doubt()));
    }
    let cut = (MOST_LISTED[LEVELS.ilog2() as usize - 1] * groups as f32 / all_listed as f32).sqrt().min(1.0);
    let (planes, mut effort) = (code.bits(1, 1), Effort::uniform(LANES * groups * per_group, 0));
    for group in 0..groups {
        let beams = Beams::new(simd, code, observation, group);
        if stage == Stage::Short && beams.doubt() < LEAST_DOUBT {
            continue;
        }
        let depth = (depth_for(beams.doubt()) as f32 * cut).ceil() as usize;
        for (index, codeword) in (group * per_group..).zip(observation.received.group(group).chunks_exact(4)) {
            // y0 = a·u1 + i·b·v2 and y1 = a·v1 + b·u2.
            let (y0, y1) = codeword.split_at(2);
            let matched =
                [[beams.matched(0, y0), beams.matched(1, y1)], [beams.matched(0, y1), -beams.matched(1, y0).times_i()]];
            let (plain, rotated) = (beams.overlap, beams.overlap.times_i());
            let (couplings, mut nodes) = ([[rotated, plain.conj()], [plain, rotated.conj()]], 0);
            for layer in 0..2 {
                let [first, middle, end] = [0, planes / 2, planes].map(|plane| (2 * index + layer) * planes + plane);
                let symbols = [wanted.any(first..middle), wanted.any(middle..end)];
                if symbols != [false; 2] {
                    let llrs = &mut llrs[first * LANES..];
                    beams.layer_llrs::<LEVELS, DEEPEST>(
                        (depth, symbols),
                        matched[layer],
                        matched[1 - layer],
                        couplings[layer],
                        llrs,
                    );
                    nodes +=
                        symbols.iter().filter(|&&is_wanted| is_wanted).count() * listed::<LEVELS>(depth) * 2 * LEVELS;
                }
            }
            effort.add_searches(if nodes > 0 { LANES } else { 0 }, nodes, cut < 1.0);
        }
    }
    effort
}
