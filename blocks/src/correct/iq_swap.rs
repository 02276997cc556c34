//! Exchanged I and Q, which turn a chain's samples into their conjugate times i.
//!
//! It hides frames altogether, so it stands before the list of corrections, and the search tries it on a preamble whose
//! header does not decode. If only some chains have it, the header may still decode, and then the IQ imbalance shows it.

use std::ops::Range;

use crate::sync::Window;

/// A set of receive chains.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Chains(u64);

impl Chains {
    pub const NONE: Self = Self(0);

    pub fn those(chains: Range<usize>, test: impl Fn(usize) -> bool) -> Self {
        Self(chains.filter(|&chain| test(chain)).map(|chain| 1 << chain).sum())
    }

    pub(super) fn toggle(&mut self, other: Self) {
        self.0 ^= other.0;
    }

    /// Conjugates their `samples`.
    pub(super) fn swap_iq(self, samples: &mut Window) {
        for (_, line) in samples.lines.iter_mut().enumerate().filter(|(chain, _)| self.0 >> chain & 1 == 1) {
            vectorised!(_simd => line.iter_mut().for_each(|sample| *sample = sample.conj()));
        }
    }
}
