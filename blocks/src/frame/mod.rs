//! The air interface: what a frame holds, how it is made, and what a received one is.

mod beacon;
mod format;
mod header;
mod mcs;
mod piggyback;
mod received;
mod robust;
mod training;
mod transmitter;
mod truth;

pub(crate) use beacon::{Beacon, SkewNote};
pub use format::{Format, Layout, TRANSMIT_RMS};
pub(crate) use format::{MAX_FFT_SIZE, PREAMBLE_SYMBOLS, SEGMENT};
pub use header::Header;
pub use mcs::Mcs;
pub(crate) use piggyback::PiggybackCodec;
pub use received::Frame;
pub(crate) use received::Motion;
pub(crate) use training::{PERIOD, Training, pilot_sign, pilot_signs, precoded_training};
pub use transmitter::Transmitter;
pub use truth::Truth;
pub(crate) use truth::frequency_response;
