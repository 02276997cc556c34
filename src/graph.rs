//! All that a block of your own is made of. [`Flowgraph`](crate::Flowgraph) wires and runs blocks, and a [`Tester`] runs
//! one alone. `docs/architecture.md` and the programs in `examples/` show how.

pub use crate::feedback::{ChannelState, CsiReports, FeedbackCodec, FeedbackInput, Report, ReportFollower, ReturnPath};
pub use crate::flowgraph::Tester;
pub use crate::link::kit::*;
#[allow(deprecated)]
pub use crate::released::{PastReports, ReportLog, Reporter, StoredReports};
