//! Maximum-likelihood (ML) detection and max-log soft output, for every scheme.
//!
//! With ideal feedback the columns of H·V̂ are orthogonal, and a codeword falls into small independent problems. With
//! quantised, stale or missing feedback the beams leak into each other, and [`Detector`] says what happens then. The
//! planner turns that choice and the code's structure into a [`Plan`], which a [`Decoder`] runs.

mod allowance;
mod answer;
mod columns;
mod combiner;
mod decoder;
mod effort;
mod engines;
mod golden;
mod groups;
mod lattice;
mod leaks;
mod linear;
mod observation;
mod plan;
mod planner;
mod stage;

pub use crate::code::gcmb_union_bound;
#[allow(deprecated)]
pub use crate::released::reweigh;
pub(crate) use answer::Answer;
pub use combiner::Combiner;
pub use decoder::Decoder;
pub use effort::Effort;
pub use golden::llrs_with_priors;
pub use observation::{Observation, UseWeights};
pub use plan::{Algorithm, Detector, Output, Plan};
pub(crate) use stage::{Job, Stage, Wanted};
