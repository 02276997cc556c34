//! `gcmb sweep`: a flowgraph, run over many settings.
//!
//! Points that differ only in scheme, constellation, code rate or a host's detector make one *group*. They share a run and are interleaved in it
//! frame by frame, so they meet the same channels. Groups that differ only in their feedback run one after the other with one seed, to the same end.

mod breaks;
mod collector;
mod fades;
mod groups;
mod inputs;
mod mode_counts;
mod pair;
mod plot;
mod point;
mod rates;
mod report;
mod runner;
mod sheet;
mod stored;
mod totals;
mod words;

pub use groups::{Group, Variation, groups, varied_keys};
pub use point::Point;
pub use runner::{Batch, Limits, Measuring, Run};
