//! CSI reports, and the precoder that follows them.

mod givens;
mod planner;
mod precoder;
mod report;
mod staleness;

pub use givens::AngleBits;
pub use planner::ReportPlanner;
pub use precoder::Precoder;
pub use report::{ReportFormat, ReportHeader};
pub use staleness::Staleness;
