//! Bits and symbols: the PRBS, the constellations and the mapper.
//!
//! Bits are packed least significant first. They fill a [`Matrices`](crate::Matrices) in *bit planes*: two bytes hold
//! one label bit of one symbol on 16 neighbouring subcarriers, so that a SIMD mask is a piece of the payload as it
//! stands. Planes run by label bit (most significant first), then row, then column, then group of subcarriers.

mod axis;
mod constellation;
mod hex;
mod mapper;
mod planes;
mod prbs;

#[allow(deprecated)]
pub use crate::released::ErrorCounts;
pub(crate) use axis::{Axis, gray};
pub use constellation::Constellation;
pub(crate) use hex::Hex;
pub use mapper::map;
pub(crate) use planes::{get_label, plane, put_label, put_levels};
pub use prbs::{count_bit_errors, fill_prbs};
