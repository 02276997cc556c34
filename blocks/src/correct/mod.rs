//! Measuring and correcting the impairments of real boards and a busy band.
//!
//! Each impairment has a module that implements `Correction`, and a line in the list in `pipeline.rs`. A correction is
//! off until its impairment stands out from the noise, so a clean frame comes out as it went in.

mod backoff;
mod bursts;
mod coloured_noise;
mod compression;
mod correction;
mod dropouts;
mod head_fit;
mod history;
mod impairments;
mod iq_imbalance;
mod iq_swap;
mod mishaps;
mod motion;
mod pipeline;
mod spurs;
mod steps;
mod survey;

pub(crate) use backoff::Backoff;
pub(crate) use correction::{Event, Stretch, Verdict};
pub use impairments::Impairments;
pub(crate) use iq_swap::Chains;
pub use mishaps::Mishaps;
pub(crate) use pipeline::Corrections;
