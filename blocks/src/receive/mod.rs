//! The receiver: its states, and the order in which it synchronises, corrects and sounds the channel.

mod acquisition;
mod flywheel;
mod front_end;
mod genie;
mod header_prior;
mod header_reader;
mod piggyback;
mod receiver;
mod search;
mod spacing;

pub use receiver::Receiver;

#[cfg(test)]
#[path = "../../tests/unit/receive.rs"]
mod tests;
