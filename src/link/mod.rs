//! What the blocks of one run share: the link's settings, the run's options, and what is measured.

mod causes;
mod diagnosis;
mod impairments;
mod run;
mod settings;
mod summary;
mod telemetry;

pub use diagnosis::diagnose;
pub use impairments::{Impairments, Spur};
pub use run::{Run, RunOptions};
pub use settings::{FEEDBACK_SETTINGS, LINK_SETTINGS, Link, PastReports};
pub use summary::{BlockLoad, Summary};
pub use telemetry::{Telemetry, Transfer};
