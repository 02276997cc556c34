//! What the blocks of a radio link have in common: its settings and its wiring, the messages and tags between them, what they
//! measure, and how a block type is declared.

pub(crate) mod alignment;
mod block_type;
pub(crate) mod comparison;
pub(crate) mod continuity;
mod gaps;
pub mod measurements;
pub mod messages;
mod options;
mod pacer;
mod reports;
mod role;
mod schedule;
mod settings;
mod setup;
mod sounded;
pub(crate) mod specimen;
mod tags;
mod turning;
mod wiring;

pub use kit::{BlockType, Declaration, Link, Role, Schedule, Setup, Wiring};
pub use options::RunOptions;
pub use reports::{PastReports, ReportLog, StoredReports};
pub use settings::{FEEDBACK_BITS, FEEDBACK_SETTINGS, LINK_SETTINGS, Shared};
pub use setup::block_seed;
pub use wiring::{OtherDirection, Reverse};

/// What a block type's file imports. Users have the same, as `gcmb::graph`.
pub mod kit {
    pub use super::block_type::BlockType;
    pub use super::pacer::Pacer;
    pub use super::role::Role;
    pub use super::schedule::Schedule;
    pub use super::settings::Link;
    pub use super::setup::Setup;
    pub use super::wiring::{Declaration, Wiring};
    #[doc(hidden)]
    pub use crate::clock::thread_cpu_time;
    pub use crate::runtime::{
        Block, Counters, Hold, Input, Knob, Measurement, Message, Meter, Output, Pace, Port, Progress, Stop, Tag, Tags,
        Taken, Watchdog,
    };
    pub use crate::settings::{Setting, Settings};
    pub use crate::text::Unit;
}
