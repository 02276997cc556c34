//! Linear algebra on every subcarrier at once. A single larger system is left to nalgebra.

mod band;
mod cholesky;
mod elementwise;
mod matrices;
pub(crate) mod mmse;
mod qr;
mod scalar;
mod sorted_qr;
mod svd;

pub(crate) use matrices::inner_product;
pub use matrices::{MAX_ANTENNAS, MAX_PORTS, Matrices};
pub(crate) use qr::Qr;
pub(crate) use scalar::{narrow, quantile, widen};
pub(crate) use sorted_qr::SortedQr;
pub use svd::Svd;
pub(crate) use svd::orthogonalise;

#[cfg(test)]
#[path = "../../tests/unit/linalg.rs"]
mod tests;
