//! The paper's decoder: each layer of the equalised streams is two real 2×2 problems.

use super::pair::{Pair, put_layer};
use crate::code::Code;
use crate::detect::answer::{Answer, with_levels};
use crate::detect::linear::Equaliser;
use crate::simd::*;

pub(in crate::detect) fn detect(code: &Code, equaliser: &Equaliser, ratios: &[u8], answer: Answer) {
    with_levels!(code.constellation(), LEVELS => vectorised!(simd => run::<_, LEVELS>(simd, code, equaliser, ratios, answer)));
}

#[inline(always)]
fn run<S: Simd, const LEVELS: usize>(simd: S, code: &Code, equaliser: &Equaliser, ratios: &[u8], mut answer: Answer) {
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
                match &mut answer {
                    Answer::Llrs(llrs) => {
                        let (llrs, first) = (&mut llrs[position..][..4 * axis_bits], swapped.targets(z));
                        swapped.far_llrs::<LEVELS>(first[0], llrs);
                        swapped.far_llrs::<LEVELS>(first[1], &mut llrs[axis_bits..]);
                        pair.far_llrs::<LEVELS>(real, &mut llrs[2 * axis_bits..]);
                        pair.far_llrs::<LEVELS>(imaginary, &mut llrs[3 * axis_bits..]);
                    }
                    Answer::Bits(bytes) => {
                        let levels =
                            [pair.decide::<LEVELS, false>(real).levels, pair.decide::<LEVELS, false>(imaginary).levels];
                        put_layer::<S, LEVELS>(levels, &mut bytes[position / 8..]);
                    }
                }
                position += 4 * axis_bits;
            }
        }
    }
}
