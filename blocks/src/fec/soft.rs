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
    #[cfg(target_arch = "x86_64")]
    if let (Some(avx2), None) = (simd.level().as_avx2(), simd.level().as_avx512()) {
        *soft = quantise_on_avx2(avx2, llrs, scale, limit);
        return;
    }
    let scaled = Real::load_array_ref(simd, llrs) * scale;
    let limited = scaled.simd_eq(scaled).select(scaled.max(-limit).min(limit), splat(simd, 0.0));
    let (low, high) = limited.round_ties_even().to_int::<i32x16<_>>().split();
    let words: i16x16<_> = low.saturating_narrow(high);
    let (low, high) = words.split();
    let bytes: i8x16<_> = low.saturating_narrow(high);
    bytes.store_array(soft);
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    /// The conversion rounds by itself, and makes a NaN the lowest number, which no `limit` below 128 gives.
    #[inline(always)]
    fn quantise_on_avx2(avx2: Avx2, llrs: &[f32; LANES], scale: f32, limit: f32) -> [i8; LANES] {
        use std::arch::x86_64::*;
        let (low, high) = (Real::load_array_ref(avx2, llrs) * scale).split();
        let (most, least) = (_mm256_set1_ps(limit), _mm256_set1_ps(-limit));
        // Of a number and a NaN, min and max give their second argument.
        let low = _mm256_cvtps_epi32(_mm256_min_ps(most, _mm256_max_ps(least, low.into())));
        let high = _mm256_cvtps_epi32(_mm256_min_ps(most, _mm256_max_ps(least, high.into())));
        let words = _mm256_packs_epi32(low, high);
        let bytes = _mm_packs_epi16(_mm256_castsi256_si128(words), _mm256_extracti128_si256::<1>(words));
        let ordered = _mm_shuffle_epi32::<0b11_01_10_00>(bytes);
        let is_nan = _mm_cmpeq_epi8(ordered, _mm_set1_epi8(i8::MIN));
        i8x16::simd_from(avx2, _mm_andnot_si128(is_nan, ordered)).to_array()
    }
);
