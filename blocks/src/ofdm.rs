//! The OFDM modem. `docs/air-interface.md` describes the air interface.
//!
//! A frame is a preamble, sounding symbols, a header, perhaps feedback, and data symbols. Only the data is precoded. Every
//! symbol after the preamble carries tracking pilots.

pub use crate::correct::{Impairments, Mishaps};
pub use crate::estimate::Sounding;
pub use crate::frame::{Format, Frame, Header, Layout, TRANSMIT_RMS, Transmitter, Truth};
pub use crate::receive::{Follower, Located, Next, Receiver};
pub use crate::sync::InputLevel;
