//! What a detector gives: decided bits, or log-likelihood ratios (LLRs).

use crate::simd::*;

/// A search of the whole codeword clips its LLRs here, so that it need not find rivals that are far off.
pub(super) const LLR_LIMIT: f32 = 16.0;

/// Where the answer goes, for an algorithm that can give either kind.
pub(crate) enum Answer<'a> {
    Bits(&'a mut [u8]),
    Llrs(&'a mut [f32]),
}

impl Answer<'_> {
    pub fn reborrow(&mut self) -> Answer<'_> {
        match self {
            Self::Bits(bytes) => Answer::Bits(bytes),
            Self::Llrs(llrs) => Answer::Llrs(llrs),
        }
    }

    /// Takes whole planes of `llrs`, or their signs, from the bit at `position` on.
    #[inline(always)]
    pub fn put<S: Simd>(&mut self, simd: S, position: usize, llrs: &[f32]) {
        match self {
            Self::Llrs(all) => all[position..][..llrs.len()].copy_from_slice(llrs),
            Self::Bits(bytes) => {
                for (plane, llrs) in bytes[position / 8..].as_chunks_mut().0.iter_mut().zip(llrs.as_chunks().0) {
                    *plane = (Real::load_array_ref(simd, llrs).simd_lt(0.0).to_bitmask() as u16).to_le_bytes();
                }
            }
        }
    }
}

/// Writes max-log LLRs, one plane for each label bit, from the least metric of each level.
#[inline(always)]
pub(super) fn put_llrs<S: Simd>(metrics: impl AsRef<[Real<S>]>, scale: Real<S>, llrs: &mut [f32]) {
    let metrics = metrics.as_ref();
    match metrics.len() {
        2 => _ = fold::<S, 1>(metrics, scale, llrs),
        4 => _ = fold::<S, 1>(&fold::<S, 2>(metrics, scale, llrs), scale, &mut llrs[LANES..]),
        8 => {
            let four = fold::<S, 4>(metrics, scale, llrs);
            fold::<S, 1>(&fold::<S, 2>(&four, scale, &mut llrs[LANES..]), scale, &mut llrs[2 * LANES..]);
        }
        _ => {
            let four = fold::<S, 4>(&fold::<S, 8>(metrics, scale, llrs), scale, &mut llrs[LANES..]);
            fold::<S, 1>(&fold::<S, 2>(&four, scale, &mut llrs[2 * LANES..]), scale, &mut llrs[3 * LANES..]);
        }
    }
}

/// Writes the LLR of the first label bit, which tells the levels' halves apart. The other bits of a Gray label are the
/// same in mirrored levels, so what is left is the axis folded in two.
#[inline(always)]
fn fold<S: Simd, const HALF: usize>(metrics: &[Real<S>], scale: Real<S>, llrs: &mut [f32]) -> [Real<S>; HALF] {
    let metrics = &metrics[..2 * HALF];
    let (mut low, mut high) = (metrics[0], metrics[2 * HALF - 1]);
    let mut folded = [low.min(high); HALF];
    for level in 1..HALF {
        let (own, mirrored) = (metrics[level], metrics[2 * HALF - 1 - level]);
        (low, high, folded[level]) = (low.min(own), high.min(mirrored), own.min(mirrored));
    }
    ((high - low) * scale).store_slice(&mut llrs[..LANES]);
    folded
}

/// The level index that is nearest to an `ideal` one.
#[inline(always)]
pub(super) fn nearest<S: Simd, const LEVELS: usize>(ideal: Real<S>) -> Real<S> {
    ideal.max(0.0).min((LEVELS - 1) as f32).round_ties_even()
}

/// Runs `$body` with the constant `$levels` set to the levels on an axis of a QAM, so that loops unroll.
macro_rules! with_levels {
    ($qam:expr, $levels:ident => $body:expr) => {
        with_levels!($qam, $levels => $body, 2, 4, 8)
    };
    ($qam:expr, $levels:ident => $body:expr, $($count:literal),+) => {
        match $qam.axis().count {
            $($count => {
                const $levels: usize = $count;
                $body
            })+
            _ => {
                const $levels: usize = 16;
                $body
            }
        }
    };
}
pub(super) use with_levels;
