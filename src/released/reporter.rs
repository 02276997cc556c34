//! The writer of CSI reports that earlier releases gave a user's estimator.

use gcmb_blocks::beamform::{ReportFormat, Svd};
use gcmb_blocks::ofdm::Frame;

/// Writes a report on each beamformed frame.
#[deprecated = "use CsiReports"]
#[derive(Clone, Copy, Debug)]
pub struct Reporter(ReportFormat);

impl Reporter {
    /// For reports of this `format`.
    pub fn new(format: ReportFormat) -> Self {
        Self(format)
    }

    /// Replaces `report` with one on the `svd` of a frame's channel, and returns true, if its scheme takes reports.
    pub fn write(&mut self, Frame { header, noise_variance, .. }: &Frame, svd: &Svd, report: &mut Vec<u8>) -> bool {
        self.0 = if header.mode.code.is_adaptive() { self.0.with_ratios() } else { self.0 };
        let write = || self.0.write(svd, *noise_variance, header.run_id, header.sequence, report);
        header.mode.code.scheme().is_beamformed().then(write).is_some()
    }
}
