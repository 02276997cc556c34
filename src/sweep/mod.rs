//! `gcmb sweep`: a flowgraph, run over many settings.
//!
//! Points that differ only in scheme, constellation, code rate or a host's detector make one *group*. They share a run and are interleaved in it
//! frame by frame, so they meet the same channels.

mod collector;
mod groups;
mod inputs;
mod plot;
mod point;
mod report;
mod runner;
mod sheet;
mod stored;
mod totals;
mod words;

pub use groups::{Group, Variation, groups};
pub use point::Point;
pub use runner::{Limits, Measuring};
