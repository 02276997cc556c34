//! Beamforming: the channel estimator, the SVD, beam prediction, CSI reports and the precoder that follows them.

pub use crate::estimate::{ChannelEstimator, ChannelTracker, MovingFrame, Reception, TimeVaryingChannel};
pub use crate::linalg::Svd;
pub use crate::precode::{
    AngleBits, BeamPredictor, Precoder, PredictionScore, ReportFormat, ReportHeader, ReportPlanner, Staleness,
};
#[allow(deprecated)]
pub use crate::released::Course;
