//! All that a block of your own is made of. [`Flowgraph`](crate::Flowgraph) wires and runs blocks, and a [`Tester`] runs
//! one alone. The programs in `examples/` show how.
//!
//! - `work` handles about one message and never waits. [`Output::relay`] does that for one input and one output, and a closure serves
//!   as a block.
//! - Buffers are reused: overwrite every field.
//! - Open files and sockets in `start`, which `gcmb check` does not call.
//! - From `ofdm_tx` on, send one message for each that you take, even if that holds no frame. The feedback counts time in these messages.
//!
//! A block is built from a [`Setup`], and sees nothing else:
//!
//! | to | use |
//! |---|---|
//! | read settings | `setup.settings()` for its own, and `setup.link()` for the link's |
//! | pass on side information | A *tag*: any type that travels with a message. `relay` carries all tags along, the receiver's clock among them, and `relay_tagged` shows them. A block that calls `send` itself copies them to `output.tags()`; if it does not, `link.rate=auto` stays at its slowest rate. |
//! | publish a figure | `setup.meter(value)`, with a type that implements `Measurement`. Its `figures` appear in the summary and the monitor. |
//! | count rare events | `setup.counters()` |
//! | use several cores | `replicated()`, if the block keeps nothing from one message to the next. If only a part of it keeps nothing, make it `BlockType::in_stages`. |
//! | watch messages and pass them on unchanged | `Output::forward`, which makes no copy |
//! | call a device that may wait or hang | `paced_by(Pace::Device)`, which gives the block a thread, and `setup.watchdog()` |
//! | hear from another block | An edge. An input marked `listening()` is connected automatically to the first output of its type in the link. With `listening_across()`, that output is taken from the station's other direction. |
//! | be found by the sweep, the diagnosis and the checks | `in_role(Role::Detector)`, or another role. Nothing goes by a type's name. |
//! | tell the others something beforehand | `BlockType::declaring`. The planner gathers all declarations in `setup.link().wiring`, apart from the settings. |
//!
//! Unoptimised, the kernels are very slow. In a crate of your own, use `--release`, or put this into its `Cargo.toml`:
//!
//! ```toml
//! [profile.dev.package.gcmb-blocks]
//! opt-level = 3
//! ```

pub use crate::feedback::{ChannelState, CsiReports, FeedbackCodec, FeedbackInput, Report, ReportFollower, ReturnPath};
pub use crate::flowgraph::Tester;
pub use crate::link::kit::*;
#[allow(deprecated)]
pub use crate::released::{PastReports, ReportLog, Reporter, StoredReports};
