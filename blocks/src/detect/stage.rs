//! What an engine is asked to do. Soft output comes in stages, the cheapest first.

use std::ops::Range;

use super::observation::UseWeights;
use super::plan::{Engine, Plan};
use crate::code::Code;

/// How much of a [`Plan`] runs. Each stage improves the LLRs that the one before has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// The plan's first pass, which takes the beams' leak as noise.
    First,
    /// A short form of its second pass.
    Short,
    /// All of its second pass.
    Whole,
}

impl Plan {
    /// The stages of soft output after the first, the cheapest first.
    pub(crate) fn later_stages(&self) -> &'static [Stage] {
        match self.second {
            None => &[],
            Some(Engine::GoldenList | Engine::TwoSymbols | Engine::Tree) => &[Stage::Short, Stage::Whole],
            Some(_) => &[Stage::Whole],
        }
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

/// All that an engine is given beside the observation.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub code: &'a Code,
    pub plan: Plan,
    pub stage: Stage,
    pub wanted: Wanted<'a>,
    pub weights: UseWeights<'a>,
    /// ln P(0)/P(1) of each bit, from elsewhere.
    pub priors: Option<&'a [f32]>,
}

impl<'a> Job<'a> {
    pub fn new(code: &'a Code, plan: Plan) -> Self {
        Self {
            code,
            plan,
            stage: Stage::First,
            wanted: Wanted::default(),
            weights: UseWeights::default(),
            priors: None,
        }
    }
}
