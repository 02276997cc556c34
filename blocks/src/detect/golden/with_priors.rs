//! The detector's half of iterative detection and decoding (BICM-ID): a Golden codeword's extrinsic LLRs, given a FEC
//! decoder's priors. See Hochwald and ten Brink, "Achieving near-capacity on a multiple-antenna channel", 2003.
//!
//! The rotation lays one symbol's levels between the other's, so the labels along the strong beam are far from Gray's.
//! What is known of one bit then says much about the next.

use crate::code::Code;
use crate::detect::answer::with_levels;
use crate::detect::observation::{Observation, checked_bits};
use crate::modulation::gray;
use crate::simd::*;

/// The most that the beams' normalised inner product may be, squared. Inverting them then costs 0.7 dB.
const MOST_LEAK: f32 = 0.15;

/// Replaces each of the `llrs` with what the `observation` and the `priors` of the other bits say of its bit. Subcarriers
/// whose beams leak keep theirs, as does any code but the Golden one.
///
/// # Panics
/// If the shapes in `observation` do not fit `code`, or there is not one prior and one LLR for each bit.
pub fn llrs_with_priors(code: &Code, observation: &Observation, priors: &[f32], llrs: &mut [f32]) {
    assert!([priors.len(), llrs.len()] == [checked_bits(code, observation); 2], "not one LLR for each bit");
    if code.is_golden() {
        let (priors, llrs) = (priors.as_chunks().0, llrs.as_chunks_mut().0);
        with_levels!(code.constellation(), LEVELS => vectorised!(simd => run::<_, LEVELS>(simd, code, observation, priors, llrs)));
    }
}

type Plane = [f32; LANES];

#[inline(always)]
fn run<S: Simd, const LEVELS: usize>(
    simd: S,
    code: &Code,
    observation: &Observation,
    priors: &[Plane],
    llrs: &mut [Plane],
) {
    let (Observation { channel, received, noise_variance, ratios }, axis) = (*observation, code.constellation().axis());
    let bits = LEVELS.ilog2() as usize;
    for group in 0..received.groups() {
        let cells = channel.group(group);
        let (a, c, b, d) = (cells[0].load(simd), cells[1].load(simd), cells[2].load(simd), cells[3].load(simd));
        let (determinant, powers) = (a * d - b * c, [a.power() + c.power(), b.power() + d.power()]);
        let is_clean = determinant.power().simd_gt(powers[0] * powers[1] * (1.0 - MOST_LEAK));
        if !is_clean.any_true() {
            continue;
        }
        // Zero forcing, scaled so that each stream's noise has unit power.
        let (rotation, size) = (code.pair_rotation(simd, ratios, group), determinant.power().sqrt());
        let (mut filters, mut steps) = ([[d, -b], [-c, a]], rotation);
        for stream in 0..2 {
            let scale = splat(simd, 1.0) / (powers[1 - stream] * noise_variance.max(1e-9)).sqrt();
            let factor = (determinant * Cx::splat(simd, code.row_phase(stream))).conj().scale(scale / size);
            filters[stream] = [filters[stream][0] * factor, filters[stream][1] * factor];
            steps[stream] = [rotation[stream][0] * size * scale, rotation[stream][1] * size * scale];
        }
        for column in 0..received.columns() {
            let mut streams = [Cx::zero(simd); 2];
            for stream in 0..2 {
                let (slot, factor) = code.thread(column % 2, stream);
                let cells = &received.group(group)[2 * (column / 2 * 2 + slot)..];
                let filtered =
                    filters[stream][0].mul_add(cells[0].load(simd), filters[stream][1] * cells[1].load(simd));
                streams[stream] = filtered * Cx::splat(simd, factor.conj());
            }
            for (part, seen) in [[streams[0].re, streams[1].re], [streams[0].im, streams[1].im]].into_iter().enumerate()
            {
                let first = (4 * (group * received.columns() + column) + part) * bits;
                let mut costs = [[splat(simd, 0.0); LEVELS]; 2];
                for (symbol, level, bit) in
                    (0..2 * LEVELS * bits).map(|k| (k / bits / LEVELS, k / bits % LEVELS, k % bits))
                {
                    if is_set(level, bit, bits) {
                        costs[symbol][level] += Real::load_array_ref(simd, &priors[first + 2 * bits * symbol + bit]);
                    }
                }
                let likelihoods = marginals(simd, seen, &steps, axis.first, axis.step, &costs);
                for (symbol, bit) in (0..2 * bits).map(|k| (k / bits, k % bits)) {
                    let (place, mut sums) = (first + 2 * bits * symbol + bit, [splat(simd, 0.0); 2]);
                    for level in 0..LEVELS {
                        sums[usize::from(is_set(level, bit, bits))] += likelihoods[symbol][level];
                    }
                    let fresh = ln(sums[0] / sums[1]) - Real::load_array_ref(simd, &priors[place]);
                    is_clean.select(fresh, Real::load_array_ref(simd, &llrs[place])).store_array(&mut llrs[place]);
                }
            }
        }
    }
}

#[inline(always)]
fn is_set(level: usize, bit: usize, bits: usize) -> bool {
    gray(level) >> (bits - 1 - bit) & 1 == 1
}

/// How likely each level of the two unknowns is, up to a common factor.
#[inline(always)]
fn marginals<S: Simd, const LEVELS: usize>(
    simd: S,
    seen: [Real<S>; 2],
    steps: &[[Real<S>; 2]; 2],
    first: f32,
    step: f32,
    costs: &[[Real<S>; LEVELS]; 2],
) -> [[Real<S>; LEVELS]; 2] {
    let (mut metrics, mut least) = ([[splat(simd, 0.0); LEVELS]; LEVELS], splat(simd, f32::MAX));
    for one in 0..LEVELS {
        let level = first + step * one as f32;
        let rests = [seen[0] - steps[0][0] * level, seen[1] - steps[1][0] * level];
        for other in 0..LEVELS {
            let level = first + step * other as f32;
            let (upper, lower) = (steps[0][1].mul_add(-level, rests[0]), steps[1][1].mul_add(-level, rests[1]));
            metrics[one][other] = upper.mul_add(upper, lower.mul_add(lower, costs[0][one] + costs[1][other]));
            least = least.min(metrics[one][other]);
        }
    }
    let mut sums = [[splat(simd, 0.0); LEVELS]; 2];
    for one in 0..LEVELS {
        for other in 0..LEVELS {
            let likelihood = rough_exp((least - metrics[one][other]).max(-60.0));
            sums[0][one] += likelihood;
            sums[1][other] += likelihood;
        }
    }
    sums
}

/// Within 6 %: the argument goes straight into the bits of the exponent and the mantissa.
#[inline(always)]
fn rough_exp<S: Simd>(x: Real<S>) -> Real<S> {
    let one = (1 << 23) as f32;
    x.mul_add(one * std::f32::consts::LOG2_E, 127.0 * one).to_int::<i32x16<S>>().bitcast()
}
