//! The CSI reports of a recording that has none stored.
//!
//! Its transmitter followed what the plain receiver made of these very samples. That is repeated here, bit for bit,
//! beside whichever receiver decodes them now.

use gcmb_blocks::beamform::{ChannelEstimator, ReportFormat};
use gcmb_blocks::code::Scheme;
use gcmb_blocks::ofdm::{Format, Frame, Receiver};

use crate::messages::Samples;
use crate::sigmf::ReportLog;

/// Writes the report on a frame.
pub struct Reporter(pub ReportFormat);

impl Reporter {
    /// Replaces `report` and returns true, unless the frame's scheme takes no feedback.
    pub fn write(&mut self, frame: &Frame, estimator: &ChannelEstimator, report: &mut Vec<u8>) -> bool {
        let (header, scheme) = (&frame.header, frame.header.mode.code.scheme());
        if scheme == Scheme::Adaptive {
            self.0 = self.0.with_ratios();
        }
        if scheme.is_beamformed() {
            self.0.write(estimator.svd(), frame.noise_variance, header.run_id, header.sequence, report);
        }
        scheme.is_beamformed()
    }
}

pub struct DerivedReports {
    receiver: Receiver,
    estimator: ChannelEstimator,
    reporter: Reporter,
    frame: Frame,
    report: Vec<u8>,
}

impl DerivedReports {
    pub fn new(format: &Format, report_format: ReportFormat) -> Self {
        let (receiver, estimator) = (Receiver::plain(format), ChannelEstimator::new(format));
        Self { receiver, estimator, reporter: Reporter(report_format), frame: Frame::default(), report: Vec::new() }
    }

    /// Adds to `log` the reports on the frames that end in `samples`.
    pub fn derive(&mut self, samples: &Samples, log: &mut ReportLog) {
        self.receiver.push(&samples.antennas);
        while self.receiver.next_frame(&mut self.frame) {
            self.estimator.estimate(&self.frame);
            if self.reporter.write(&self.frame, &self.estimator, &mut self.report) {
                log.push(&self.report);
            }
        }
    }
}
