//! The receiver: its states, and the order in which it synchronises, corrects and sounds the channel.

mod acquisition;
mod front_end;
mod genie;
mod header_reader;
mod piggyback;
mod receiver;
mod search;

pub use receiver::Receiver;
