//! The receiver: its states, and the order in which it synchronises, corrects and sounds the channel.
//!
//! ```text
//! samples ─→ SEARCH ────────→ DEMODULATE ─────────────→ COMMIT ─→ frames
//!            preamble, CFO    clean the samples         least squares
//!            timing           DC, CFO, FFT
//!            header           track the pilots
//!               ↑         ┌─→ clean the symbols
//!               │  again  └── measure what is left
//!               └──── I and Q exchanged ─────┘
//! ```
//!
//! A header that fails its CRC is tried with the interference whitened, at other CFOs, and with I and Q exchanged. Once it is
//! decoded the whole head is known, and each correction measures its impairment there. The frame is demodulated again if a
//! correction has changed enough to matter, which happens only when an impairment is new. Only the last pass *commits* its
//! measurements to the corrections' averages.

mod acquisition;
mod flywheel;
mod follower;
mod front_end;
mod genie;
mod header_prior;
mod header_reader;
mod passes;
mod piggyback;
mod receiver;
mod search;
mod spacing;

pub(crate) use acquisition::HeardBeacon;
pub use follower::{Follower, Located};
pub use receiver::{Next, Receiver};

#[cfg(test)]
#[path = "../../tests/unit/receive.rs"]
mod tests;
