//! LLRs as bytes.

use fearless_simd::{i8x16, i16x16};

use crate::simd::*;

/// Replaces `soft` with `scale` steps for each unit of LLR, within ± `limit`. NaN becomes 0.
pub(super) fn quantise(llrs: &[f32], scale: f32, limit: f32, soft: &mut Vec<i8>) {
    soft.resize(llrs.len().next_multiple_of(LANES), 0);
    let (whole, rest) = llrs.as_chunks::<LANES>();
    let mut last = [0.0; LANES];
    last[..rest.len()].copy_from_slice(rest);
    let (planes, tail) = soft.as_chunks_mut::<LANES>().0.split_at_mut(whole.len());
    vectorised!(simd => {
        // Copies, which the stores cannot be taken to change.
        let (scale, limit) = (scale, limit);
        for (llrs, soft) in [(whole, planes), (&[last], tail)] {
            for (llrs, soft) in llrs.iter().zip(soft) {
                quantise_plane(simd, llrs, scale, limit, soft);
            }
        }
    });
    soft.truncate(llrs.len());
}

#[inline(always)]
pub(super) fn quantise_plane<S: Simd>(simd: S, llrs: &[f32; LANES], scale: f32, limit: f32, soft: &mut [i8; LANES]) {
    let scaled = Real::load_array_ref(simd, llrs) * scale;
    let limited = scaled.simd_eq(scaled).select(scaled.max(-limit).min(limit), splat(simd, 0.0));
    let (low, high) = limited.round_ties_even().to_int::<i32x16<_>>().split();
    let words: i16x16<_> = low.saturating_narrow(high);
    let (low, high) = words.split();
    let bytes: i8x16<_> = low.saturating_narrow(high);
    bytes.store_array(soft);
}
