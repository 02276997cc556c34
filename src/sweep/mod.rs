//! `gcmb sweep`: a flowgraph, run over many settings.
//!
//! Points that differ only in scheme, constellation, code rate or a host's detector make one *group*. They share a run and are interleaved in it
//! frame by frame, so they meet the same channels.

mod collector;
mod groups;
mod inputs;
mod point;
mod report;
mod runner;
mod sheet;
mod totals;

pub use groups::{Group, HOSTED_DETECTOR, Variation, groups};
pub use point::Point;
pub use report::{plot, table};
pub use runner::{Limits, Measuring};
