//! The recorder and the player, and the files that they write and read.

mod contents;
mod converter;
mod datatype;
mod place;
pub mod player;
mod raw;
mod reader;
pub mod recorder;
pub mod sigmf;
mod trial;
pub mod wav;

#[cfg(fuzzing)]
pub use place::Place;
