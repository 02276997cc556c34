//! The recorder and the player, and the files that they write and read.

pub mod player;
pub mod recorder;
pub mod sigmf;
