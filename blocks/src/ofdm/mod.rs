//! The OFDM modem. `docs/air-interface.md` describes the air interface.
//!
//! A frame is a preamble, sounding symbols, a header, perhaps feedback, and data symbols. Only the data is precoded. Every
//! symbol after the preamble carries tracking pilots.

mod dc;
mod demodulator;
mod feedback;
mod flaws;
mod format;
mod frame;
mod header;
mod input;
mod receiver;
mod robust;
mod sounding;
mod sync;
mod tracking;
mod training;
mod transmitter;
mod truth;
mod window;

pub use flaws::Impairments;
pub use format::{Format, Layout};
pub(crate) use format::{PREAMBLE_SYMBOLS, SEGMENT};
pub use frame::Frame;
pub use header::Header;
pub use input::InputLevel;
pub use receiver::Receiver;
pub use sounding::Sounding;
pub(crate) use training::Training;
pub use transmitter::Transmitter;
pub use truth::Truth;

/// The RMS amplitude that each antenna transmits: 14 dB below full scale, which leaves room for OFDM's peaks.
pub const TRANSMIT_RMS: f32 = 0.2;
