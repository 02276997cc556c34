//! Synchronisation: finding a frame in the samples, and taking its offsets out on the way to its subcarriers.

mod dc;
mod demodulator;
mod input;
mod location;
mod mean_delay;
mod pilots;
pub(crate) mod preamble;
mod prefilter;
mod timing;
mod tracking;
mod window;

pub(crate) use dc::DcTracker;
pub(crate) use demodulator::Demodulator;
pub(crate) use input::Input;
pub use input::InputLevel;
pub(crate) use location::Location;
pub(crate) use mean_delay::MeanDelay;
pub(crate) use pilots::Pilots;
pub(crate) use prefilter::Prefilter;
pub(crate) use timing::Timing;
pub(crate) use window::{Window, moments};

#[cfg(test)]
#[path = "../../tests/unit/sync.rs"]
mod tests;
