//! SIMD decoding of equalised streams: a layer of two symbols under a real rotation, or each beam alone.

use super::equaliser::Equaliser;
use super::golden::put_layer;
use super::pair::{Pair, nearest, put_llrs};
use super::{Effort, with_levels};
use crate::code::{Code, Scheme};
use crate::modulation::put_levels;
use crate::simd::*;

/// Whether the code's layers are real 2×2 problems.
pub(super) fn fit(code: &Code) -> bool {
    code.antennas() == 2 && code.is_real()
}

pub(super) fn decide(code: &Code, equaliser: &Equaliser, ratios: &[u8], bytes: &mut [u8]) -> Effort {
    fill(code, equaliser, ratios, bytes, &mut []);
    effort(code, equaliser, 1)
}

pub(super) fn weigh(code: &Code, equaliser: &Equaliser, ratios: &[u8], llrs: &mut [f32]) -> Effort {
    fill(code, equaliser, ratios, &mut [], llrs);
    effort(code, equaliser, 2)
}

/// Fills `bytes`, or `llrs` if `bytes` is empty.
fn fill(code: &Code, equaliser: &Equaliser, ratios: &[u8], bytes: &mut [u8], llrs: &mut [f32]) {
    if !matches!(code.scheme(), Scheme::OneBeam | Scheme::Svd) {
        return with_levels!(code.constellation(), LEVELS => vectorised!(simd => run::<_, LEVELS>(simd, code, equaliser, ratios, bytes, llrs)));
    }
    for (beam, constellation) in code.constellation().on_beams().into_iter().enumerate().take(code.streams()) {
        with_levels!(constellation, LEVELS => vectorised!(simd => run_beam::<_, LEVELS>(simd, code, beam, equaliser, bytes, llrs)));
    }
}

fn effort(code: &Code, equaliser: &Equaliser, passes: usize) -> Effort {
    let codewords = equaliser.streams.carriers() * equaliser.streams.columns() / code.uses();
    Effort::uniform(codewords, passes * 2 * code.uses() * code.constellation().axis().count)
}

#[inline(always)]
fn run<S: Simd, const LEVELS: usize>(
    simd: S,
    code: &Code,
    equaliser: &Equaliser,
    ratios: &[u8],
    bytes: &mut [u8],
    llrs: &mut [f32],
) {
    let (streams, axis, uses) = (&equaliser.streams, code.constellation().axis(), code.uses());
    let axis_bits = LEVELS.trailing_zeros() as usize * LANES;
    let mut position = 0;
    for group in 0..streams.groups() {
        let gains = &equaliser.gains[2 * group..];
        let gains = [Real::load_array_ref(simd, &gains[0]), Real::load_array_ref(simd, &gains[1])];
        let [[a, b], [c, d]] = code.pair_rotation(simd, ratios, group);
        let (pair, swapped) = (Pair::new(gains, [[a, b], [c, d]], &axis), Pair::new(gains, [[b, a], [d, c]], &axis));
        for codeword in streams.group(group).chunks_exact(2 * uses) {
            for layer in 0..uses {
                let (slot, factor) = code.thread(layer, 1);
                let z = [
                    codeword[2 * layer].load(simd),
                    codeword[2 * slot + 1].load(simd) * Cx::splat(simd, factor.conj()),
                ];
                let [real, imaginary] = pair.targets(z);
                if bytes.is_empty() {
                    let (llrs, first) = (&mut llrs[position..][..4 * axis_bits], swapped.targets(z));
                    swapped.weigh_far::<LEVELS>(first[0], llrs);
                    swapped.weigh_far::<LEVELS>(first[1], &mut llrs[axis_bits..]);
                    pair.weigh_far::<LEVELS>(real, &mut llrs[2 * axis_bits..]);
                    pair.weigh_far::<LEVELS>(imaginary, &mut llrs[3 * axis_bits..]);
                } else {
                    let levels =
                        [pair.decide::<LEVELS, false>(real).levels, pair.decide::<LEVELS, false>(imaginary).levels];
                    put_layer::<S, LEVELS>(levels, &mut bytes[position / 8..]);
                }
                position += 4 * axis_bits;
            }
        }
    }
}

#[inline(always)]
fn run_beam<S: Simd, const LEVELS: usize>(
    simd: S,
    code: &Code,
    beam: usize,
    equaliser: &Equaliser,
    bytes: &mut [u8],
    llrs: &mut [f32],
) {
    let (size, constellations) = (code.antennas(), code.constellation().on_beams());
    let (axis, step) = (constellations[beam].axis(), code.bits(LANES, 1));
    let mut first = beam * constellations[0].bits() * LANES;
    for group in 0..equaliser.streams.groups() {
        let gain = Real::load_array_ref(simd, &equaliser.gains[size * group + beam])
            * (size as f32 / code.streams() as f32).sqrt();
        let spacing = (gain * axis.step).max(1e-12);
        for column in equaliser.streams.group(group).chunks_exact(size) {
            let (symbol, mut position) = (column[beam].load(simd).scale(spacing.recip()), first);
            first += step;
            for part in [symbol.re, symbol.im] {
                let ideal = part + (LEVELS - 1) as f32 / 2.0;
                if bytes.is_empty() {
                    let mut metrics = [ideal; LEVELS];
                    for level in 0..LEVELS {
                        metrics[level] = (ideal - level as f32) * (ideal - level as f32);
                    }
                    put_llrs(metrics, spacing * spacing, &mut llrs[position..]);
                } else {
                    put_levels(nearest::<S, LEVELS>(ideal), axis.bits(), &mut bytes[position / 8..]);
                }
                position += axis.bits() * LANES;
            }
        }
    }
}
