//! The width of a SIMD group.

use fearless_simd::f32x16;

/// Subcarriers in one SIMD group. Every count of subcarriers is a multiple of this.
pub const LANES: usize = 16;

/// One real number for each subcarrier of a group.
pub(crate) type Real<S> = f32x16<S>;

/// The positions of the set bits of a lane mask, lowest first.
#[inline(always)]
pub(crate) fn set_lanes(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}
