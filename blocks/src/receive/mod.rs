//! The receiver: its states, and the order in which it synchronises, corrects and sounds the channel.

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
