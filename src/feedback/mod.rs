//! All that goes from a receiver back to its transmitter: CSI reports and control reports.
//!
//! Within one flowgraph they go along an [`edge`]. Between computers they go as a [`datagram`], and between stations as a
//! [`bundle`], which the [`courier`] packs into a frame and [`air_feedback`] takes out. `docs/air-interface.md` gives the
//! layouts.

pub mod air_feedback;
pub mod bundle;
mod control;
pub mod courier;
mod csi;
pub mod datagram;
mod edge;
pub mod udp_receiver;
pub mod udp_sender;

pub use control::Control;
pub use csi::CsiReports;
pub use edge::{FEEDBACK_OFF, FeedbackInput, ReturnPath};
