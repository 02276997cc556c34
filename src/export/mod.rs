//! The block types that save measurements for other programs: the channel, the symbols and a row for each frame.

pub mod channel;
pub mod frames;
mod saver;
mod spool;
pub mod symbols;
