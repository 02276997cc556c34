//! Detectors that search a lattice of any shape.

mod lane_sphere;
mod partial_tree;
mod propagation;
mod search;
mod sphere;
mod two_symbols;

pub(super) use propagation::llrs as propagate;
pub(super) use search::LatticeDecoder;
pub(super) use two_symbols::detect as two_symbols;
