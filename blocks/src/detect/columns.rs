//! A codeword as a real linear system: y = Σi x(i)·vec(H·Ai) + noise, with one column for each real unknown x(i).

use super::observation::Observation;
use crate::code::Code;
use crate::simd::*;

/// Fills `columns` with the cells of H·Ai for one `group` of subcarriers, unknown by unknown.
#[inline(always)]
pub(super) fn fill<S: Simd>(simd: S, code: &Code, observation: &Observation, group: usize, columns: &mut [Lanes]) {
    let (size, channel) = (code.size(), observation.channel.group(group));
    let adapted = code.adapts(observation.ratios).then(|| code.pair_rotation(simd, observation.ratios, group));
    for (unknown, (column, terms)) in columns.chunks_exact_mut(size * code.uses()).zip(code.terms()).enumerate() {
        column.fill(Lanes::default());
        for &(cell, weight) in terms {
            let (stream, symbol, mut weight) = (cell % size, unknown / 2 % 2, Cx::splat(simd, weight));
            if let Some(rotation) = &adapted {
                weight = weight.scale(rotation[stream][symbol] / code.rotation(stream, symbol).re);
            }
            for (sum, path) in column[cell - stream..][..size].iter_mut().zip(&channel[stream * size..]) {
                sum.store(weight.mul_add(path.load(simd), sum.load(simd)));
            }
        }
    }
}

/// Re(aᴴ·b): the inner product of two columns as real vectors.
#[inline(always)]
pub(super) fn dot<S: Simd>(simd: S, a: &[Lanes], b: &[Lanes]) -> Real<S> {
    let (mut real, mut imaginary) = (splat(simd, 0.0), splat(simd, 0.0));
    for (a, b) in a.iter().zip(b) {
        let (a, b) = (a.load(simd), b.load(simd));
        (real, imaginary) = (a.re.mul_add(b.re, real), a.im.mul_add(b.im, imaginary));
    }
    real + imaginary
}
