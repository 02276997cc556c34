//! The block types that stand between the antennas when there is no radio.

pub mod emulator;
pub mod gain;
pub mod settings;
