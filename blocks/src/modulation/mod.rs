//! Bits and symbols: the PRBS, the constellations, the mapper and the error counter.
//!
//! Bits are packed least significant first. They fill a [`Matrices`](crate::Matrices) in *bit planes*: two bytes hold
//! one label bit of one symbol on 16 neighbouring subcarriers, so that a SIMD mask is a piece of the payload as it
//! stands. Planes run by label bit (most significant first), then row, then column, then group of subcarriers.

mod constellation;
mod hex;
mod mapper;
mod planes;
mod prbs;

pub use crate::code::ErrorCounts;
pub use constellation::Constellation;
pub(crate) use constellation::{Axis, gray};
pub(crate) use hex::Hex;
pub use mapper::map;
pub(crate) use planes::{get_label, plane, put_label, put_levels};
pub use prbs::{count_bit_errors, fill_prbs};
