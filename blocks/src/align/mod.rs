//! Several boards as one array.
//!
//! Receivers need no shared clock: an [`Aligner`] finds the frames in each board's stream, and puts all streams onto the
//! transmitter's time and frequency. Transmitters share a clock but start at unrelated times: a [`Deskewer`] sends beacons, the
//! aligner measures their *skew* and reports it, and the deskewer delays the earlier boards. `docs/air-interface.md` lays out
//! the beacon and the report.

mod aligner;
mod blind;
mod deskewer;
mod drift;
mod mixer;
mod report;
mod silence;
mod skew_meter;
mod skew_watch;
mod stream;

pub use aligner::{Aligner, BoardState};
pub use deskewer::Deskewer;
#[doc(hidden)]
pub use silence::SilenceWatch;
