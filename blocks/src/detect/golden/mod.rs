//! Detectors that use the Golden code's structure: a codeword is two layers, each of two real 2×2 problems.

mod inner;
mod layers;
mod list;
mod ml;
mod pair;
mod ranking;
mod search;
mod shortlist;
mod with_priors;

pub(super) use layers::detect as layers;
pub(super) use list::llrs as list_llrs;
pub(super) use ml::decide;
pub(super) use search::Candidates;
pub use with_priors::llrs_with_priors;
