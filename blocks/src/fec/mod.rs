//! Forward error correction: scrambler, CRC-32 and interleavers, with the K = 7 (133, 171) convolutional code and a soft
//! Viterbi decoder, or with the LDPC codes of IEEE 802.11n and a layered decoder.

mod code_rate;
mod convolutional;
mod interleaver;
mod ldpc;
mod packet;
mod soft;
mod viterbi;

pub use code_rate::CodeRate;
pub use convolutional::convolve;
pub use ldpc::{Columns, LdpcCode, LdpcDecoder};
pub(crate) use packet::Attempt;
pub use packet::PacketCodec;
pub use viterbi::Viterbi;
