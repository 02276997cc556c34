//! Linear soft output for QAM under a real rotation R of any size.
//!
//! The equalised streams are z = diag(g)·R·x + n. The MMSE estimate of symbol j, and its share of that symbol, are
//!
//! ```text
//! x̂(j) = Σk R(k, j)·g(k)/(1 + g(k)²)·z(k)        μ(j) = Σk R(k, j)²·g(k)²/(1 + g(k)²)
//! ```
//!
//! What else it holds is taken as Gaussian noise, so x̂(j)/μ(j) is the symbol at an SNR of μ/(1 − μ).

use super::equaliser::Equaliser;
use crate::MAX_ANTENNAS;
use crate::code::Code;
use crate::detect::answer::{put_llrs, with_levels};
use crate::simd::*;

pub(in crate::detect) fn llrs(code: &Code, equaliser: &Equaliser, llrs: &mut [f32]) {
    with_levels!(code.constellation(), LEVELS => vectorised!(simd => run::<_, LEVELS>(simd, code, equaliser, llrs)));
}

#[inline(always)]
fn run<S: Simd, const LEVELS: usize>(simd: S, code: &Code, equaliser: &Equaliser, llrs: &mut [f32]) {
    let (size, uses, axis, zero) = (code.size(), code.uses(), code.constellation().axis(), splat(simd, 0.0));
    let mut outputs = llrs.chunks_exact_mut(2 * axis.bits() * LANES);
    for group in 0..equaliser.streams.groups() {
        // Each row gives a symbol's level indices, less their mean.
        let (mut rows, mut scales) = ([[zero; MAX_ANTENNAS]; MAX_ANTENNAS], [zero; MAX_ANTENNAS]);
        for symbol in 0..size {
            let (mut share, mut rest) = (splat(simd, 1e-12), splat(simd, 1e-12));
            for stream in 0..size {
                let (gain, entry) = (
                    Real::load_array_ref(simd, &equaliser.gains[group * size + stream]),
                    code.rotation(stream, symbol).re,
                );
                let weight = gain.mul_add(gain, 1.0).recip() * entry;
                (rows[symbol][stream], share, rest) =
                    (weight * gain, (weight * gain).mul_add(gain * entry, share), weight.mul_add(entry, rest));
            }
            let per_step = (share * axis.step).recip();
            for stream in 0..size {
                rows[symbol][stream] *= per_step;
            }
            scales[symbol] = share / rest * (axis.step * axis.step);
        }
        for codeword in equaliser.streams.group(group).chunks_exact(size * uses) {
            for layer in 0..uses {
                let mut entries = [Cx::zero(simd); MAX_ANTENNAS];
                for stream in 0..size {
                    let (slot, factor) = code.thread(layer, stream);
                    entries[stream] = codeword[slot * size + stream].load(simd) * Cx::splat(simd, factor.conj());
                }
                for (symbol, llrs) in (0..size).zip(&mut outputs) {
                    let mut ideals = [splat(simd, (LEVELS - 1) as f32 / 2.0); 2];
                    for stream in 0..size {
                        let (weight, Cx { re, im }) = (rows[symbol][stream], entries[stream]);
                        ideals = [weight.mul_add(re, ideals[0]), weight.mul_add(im, ideals[1])];
                    }
                    for part in 0..2 {
                        let mut metrics = [zero; LEVELS];
                        for level in 0..LEVELS {
                            metrics[level] = (ideals[part] - level as f32) * (ideals[part] - level as f32);
                        }
                        put_llrs(metrics, scales[symbol], &mut llrs[part * axis.bits() * LANES..]);
                    }
                }
            }
        }
    }
}
