//! SIMD picked at run time. A kernel is one `#[inline(always)]` function, generic over the instruction set and entered
//! through [`vectorised!`]. Closures that hold vector arithmetic may not be inlined, so kernels use plain loops.
//!
//! `fearless_simd` has the operators and byte shuffles that the kernels need in safe Rust.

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
mod lanes;
mod math;
mod path;
mod tone;

pub(crate) use aligned::Aligned;
pub(crate) use complex::{Cx, Lanes};
pub(crate) use factors::{Factors, pairs, pick};
pub(crate) use fearless_simd::prelude::*;
pub(crate) use fearless_simd::{Simd, i32x16, mask32x16, u32x16};
pub use lanes::LANES;
pub(crate) use lanes::{Real, set_lanes};
pub(crate) use math::{lane_numbers, ln, phasor, splat};
pub use path::SimdPath;
pub(crate) use path::level;
pub(crate) use tone::Oscillator;
