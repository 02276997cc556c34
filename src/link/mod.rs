//! What the blocks of a radio link have in common: its settings, the messages and tags between them, what they measure,
//! the two ends of feedback, and how a block type is declared.

mod block_type;
mod csi;
mod feedback;
pub mod measurements;
pub mod messages;
mod options;
mod pacer;
mod reports;
mod schedule;
mod settings;
mod setup;
mod sounded;
mod tags;

#[cfg(test)]
pub use csi::PACKING_BYTES;
pub use feedback::FEEDBACK_OFF;
pub use kit::{BlockType, Link, PastReports, ReportLog, ReturnPath, Schedule, Setup, StoredReports};
pub use options::RunOptions;
pub use settings::{FEEDBACK_SETTINGS, LINK_SETTINGS};
pub use setup::block_seed;

/// What a block type's file imports. Users have the same, as `gcmb::graph`.
pub mod kit {
    pub use super::block_type::BlockType;
    pub use super::csi::{CsiReports, Reporter};
    pub use super::feedback::{FeedbackInput, ReturnPath};
    pub use super::pacer::Pacer;
    pub use super::reports::{ReportLog, StoredReports};
    pub use super::schedule::Schedule;
    pub use super::settings::{Link, PastReports};
    pub use super::setup::Setup;
    pub use crate::runtime::{
        Block, Counters, Hold, Input, Knob, Measurement, Message, Meter, Output, Pace, Port, Progress, Stop, Tag, Tags,
        Taken, Watchdog,
    };
    pub use crate::settings::{Setting, Settings};
    pub use crate::text::Unit;
}
