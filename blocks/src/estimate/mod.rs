//! Channel estimation: H from the head of a frame, smoothed across subcarriers and tracked through the payload.

mod averager;
mod chain_phases;
mod estimator;
mod excerpt;
mod forecast;
mod kalman;
mod knots;
mod moving;
mod piecewise;
mod polynomials;
mod precoder;
mod reception;
mod remodulator;
mod smoother;
mod sounding;
mod tracker;

pub use estimator::ChannelEstimator;
pub use moving::MovingFrame;
pub use precoder::PrecoderEstimator;
pub use reception::{Reception, TimeVaryingChannel};
pub(crate) use smoother::Smoother;
pub use sounding::Sounding;
pub use tracker::ChannelTracker;

#[cfg(test)]
#[path = "../../tests/unit/estimate.rs"]
mod tests;
