//! What the two searches of a single layer have in common.

use crate::{Complex32, LANES};

/// A layer's answer is sure if every rival is at least this much less likely, in nats, with the leak counted as noise.
pub(super) const SURE_MARGIN: f32 = 7.0;

/// How layer-by-layer decoding went for one codeword on each lane.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FirstPass {
    /// The lanes to search whole.
    pub doubts: u64,
    pub nodes: [f32; LANES],
}

/// An entry of the real form of a complex matrix, whose rows and columns alternate real and imaginary parts.
#[inline(always)]
pub(super) fn real_form(row: usize, column: usize, entry: impl Fn(usize, usize) -> Complex32) -> f32 {
    let z = entry(row / 2, column / 2);
    [[z.re, -z.im], [z.im, z.re]][row % 2][column % 2]
}
