//! Beam prediction, CSI reports, and the precoder that follows them.

mod extrapolator;
mod givens;
mod gram;
mod planner;
mod precoder;
mod predictor;
mod report;
mod staleness;
mod training;

pub use givens::AngleBits;
pub use planner::ReportPlanner;
pub use precoder::Precoder;
pub use predictor::{BeamPredictor, PredictionScore};
pub use report::{ReportFormat, ReportHeader};
pub use staleness::Staleness;
pub use training::TrainedPrecoding;
