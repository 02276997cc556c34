//! The quasi-cyclic LDPC codes of IEEE 802.11n. A codeword is 24 *columns* of Z bits, the information first. Each *layer*
//! is Z parity checks, which take one bit of some of the columns, each column rotated by its own shift.

mod code;
mod decoder;
mod filling;
mod plan;
mod tables;

pub use code::{Columns, LdpcCode};
pub use decoder::LdpcDecoder;
pub(super) use filling::{Decoded, Filling};
