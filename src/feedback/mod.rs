//! All that goes from a receiver back to its transmitter: CSI reports and control reports.
//!
//! A [`FeedbackCodec`] writes the CSI reports and follows them: the built-in [`givens`], or a user's [`own`].
//!
//! Within one flowgraph they go along an [`edge`]. Between computers they go as a [`datagram`], and between stations as a
//! [`bundle`], which the [`courier`] packs into a frame and [`air_feedback`] takes out. `docs/air-interface.md` gives the
//! layouts.

pub mod air_feedback;
pub mod bundle;
mod codec;
mod control;
pub mod courier;
mod csi;
pub mod datagram;
mod edge;
mod envelope;
mod follower;
mod givens;
mod own;
mod reporter;
pub mod udp_receiver;
pub mod udp_sender;
mod worker;

pub use codec::{ChannelState, CodecMaker, FeedbackCodec, NamedCodec, Report};
pub use control::Control;
pub use csi::CsiReports;
pub use edge::{FEEDBACK_OFF, FeedbackInput, ReturnPath};
pub use envelope::Envelope;
pub use follower::ReportFollower;
