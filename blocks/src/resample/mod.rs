//! Oversampling: between the link's rate and a whole multiple of it, at which a radio or a file runs.
//!
//! Both filters are polyphase (Crochiere and Rabiner, *Multirate Digital Signal Processing*, 1983), with 28 taps in each
//! phase. They pass the signal, which ends at 0.41 of the link's rate, and stop its images by 70 dB from 0.59 on. Neither
//! delays the signal: fast sample L·n is slow sample n. So the output lags the input, and `finish` gives the rest.

mod decimator;
mod delay;
pub(crate) mod fractional;
mod interpolator;
mod polyphase;

pub use decimator::Decimator;
pub(crate) use delay::DelayLines;
pub use interpolator::Interpolator;
pub(crate) use polyphase::interpolation_tap;

#[cfg(test)]
#[path = "../../tests/unit/resample.rs"]
mod tests;
