//! The channel emulator: multipath fading, an unknown delay, oscillator error, noise and a radio's front end.

mod boards;
mod chains;
mod clock;
mod clusters;
mod echoes;
mod emulator;
mod fading;
mod filtering;
mod front_end;
mod impairments;
mod interference;
mod multipath;
mod oscillator;
mod overlap_save;
mod settings;
mod tdl;
mod trace;

#[allow(deprecated)]
pub use crate::released::Flaws;
pub use boards::SeparateBoards;
pub use clusters::Clusters;
pub use emulator::Emulator;
pub use fading::Fading;
pub use impairments::ChannelImpairments;
pub use settings::{ChannelSettings, Model};
pub use trace::Trace;
