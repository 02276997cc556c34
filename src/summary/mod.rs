//! What a run has shown: the figures gathered from its blocks, and a diagnosis.

mod boards;
mod diagnosis;
mod display;
mod figures;
mod impairments;
mod outages;
mod prediction;
mod reading;

pub use boards::Board;
pub use diagnosis::diagnose;
pub use figures::{BlockLoad, Summary};
pub use impairments::{Impairments, Spur};
pub use outages::Outage;
pub use prediction::Prediction;
pub use reading::Reading;
