//! The block types that carry reports between two computers.

pub mod receiver;
pub mod sender;
