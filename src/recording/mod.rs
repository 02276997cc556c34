//! The recorder and the player, and the files that they write and read.

mod checksum;
mod contents;
mod converter;
mod datatype;
mod oversampler;
mod pipe_writer;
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

/// The counter of samples beyond the range of an integer format.
const CLIPPED: &str = "samples_clipped_in_recording";
