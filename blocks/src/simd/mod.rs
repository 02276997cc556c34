//! SIMD picked at run time. A kernel is one `#[inline(always)]` function, generic over the instruction set and entered
//! through [`vectorised!`]. Closures that hold vector arithmetic may not be inlined, so kernels use plain loops.

/// Runs a kernel on the selected instruction set. Choose between large kernels outside it: unoptimised, all that it holds
/// shares one stack frame, and each can take a megabyte.
macro_rules! vectorised {
    ($simd:ident => $kernel:expr) => {
        fearless_simd::dispatch!($crate::simd::level(), $simd => $kernel)
    };
}

mod aligned;
mod complex;
mod factors;
mod math;
mod path;
mod tone;

pub(crate) use aligned::Aligned;
pub(crate) use complex::{Cx, Lanes};
pub(crate) use factors::Factors;
pub(crate) use fearless_simd::prelude::*;
pub(crate) use fearless_simd::{Simd, f32x16, i32x16, mask32x16, u32x16};
pub(crate) use math::{lane_numbers, ln, phasor, splat};
pub use path::SimdPath;
pub(crate) use path::level;
pub(crate) use tone::Oscillator;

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
