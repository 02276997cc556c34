//! LLRs as bytes.

use fearless_simd::{i8x16, i16x16};

use crate::simd::*;

/// Replaces `soft` with `scale` steps for each unit of LLR, within ± `limit`. NaN becomes 0.
pub(super) fn quantise(llrs: &[f32], scale: f32, limit: f32, soft: &mut Vec<i8>) {
    soft.resize(llrs.len().next_multiple_of(LANES), 0);
    let (whole, rest) = llrs.as_chunks::<LANES>();
    let mut last = [0.0; LANES];
    last[..rest.len()].copy_from_slice(rest);
    vectorised!(simd => {
        for (llrs, soft) in whole.iter().chain([&last]).zip(soft.as_chunks_mut::<LANES>().0) {
            let scaled = Real::load_array_ref(simd, llrs) * scale;
            let limited = scaled.is_nan().select(splat(simd, 0.0), scaled).max(-limit).min(limit);
            let (low, high) = limited.round_ties_even().to_int::<i32x16<_>>().split();
            let words: i16x16<_> = low.narrow(high);
            let (low, high) = words.split();
            let bytes: i8x16<_> = low.narrow(high);
            bytes.store_array(soft);
        }
    });
    soft.truncate(llrs.len());
}
