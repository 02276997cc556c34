//! Soft output in stages, the cheapest first.

use std::ops::Range;

use super::plan::Algorithm;

/// How much of an [`Algorithm`] runs. Each stage improves the LLRs that the one before has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// An MMSE filter, with the beams' leak taken as noise.
    Linear,
    /// A short search.
    Short,
    /// All of it.
    Whole,
}

impl Algorithm {
    /// Whether it has cheaper stages than [`Stage::Whole`].
    pub(crate) fn has_stages(self) -> bool {
        self.only_mends_leaks() || matches!(self, Self::GoldenList | Self::TreeAndPropagation)
    }

    /// Whether those after the linear one leave alone the subcarriers that do not leak.
    pub(super) fn only_mends_leaks(self) -> bool {
        matches!(self, Self::GoldenLayersAndList | Self::PerBeamAndTwoSymbols | Self::GoldenLayersAndTwoSymbols)
    }
}

/// For each plane of LLRs, whether a FEC decoder still needs it. If there are none, it needs all.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wanted<'a>(pub &'a [bool]);

impl Wanted<'_> {
    #[inline(always)]
    pub(super) fn any(self, planes: Range<usize>) -> bool {
        self.0.get(planes).is_none_or(|planes| planes.contains(&true))
    }
}
