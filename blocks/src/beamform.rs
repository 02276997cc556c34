//! Beamforming: the channel estimator, the SVD, beam prediction, CSI reports and the precoder that follows them.

pub use crate::estimate::{
    ChannelEstimator, ChannelTracker, MovingFrame, PrecoderEstimator, Reception, TimeVaryingChannel,
};
pub use crate::linalg::Svd;
pub use crate::precode::{
    AngleBits, BeamPredictor, Precoder, PredictionScore, ReportFormat, ReportHeader, ReportPlanner, Staleness,
    TrainedPrecoding,
};
#[allow(deprecated)]
pub use crate::released::Course;
