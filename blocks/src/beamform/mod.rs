//! Beamforming: the channel estimator, the SVD, CSI reports and the precoder that follows them.

mod dynamics;
mod estimator;
mod follower;
mod forecast;
mod givens;
mod planner;
mod precoder;
mod reception;
mod remodulator;
mod report;
mod smoother;
mod staleness;
mod weighted_smoother;

pub use estimator::ChannelEstimator;
pub use planner::ReportPlanner;
pub use precoder::Precoder;
pub use reception::{Course, Reception};
pub use report::{AngleBits, ReportFormat, ReportHeader};
pub(crate) use smoother::Smoother;
pub use staleness::Staleness;

pub use crate::linalg::Svd;
