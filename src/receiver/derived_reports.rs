//! The CSI reports of a recording that has none stored.
//!
//! Its transmitter followed what the plain receiver made of these very samples. That is repeated here, bit for bit,
//! beside whichever receiver decodes them now.

use gcmb_blocks::beamform::{ChannelEstimator, ReportFormat};
use gcmb_blocks::ofdm::{Format, Frame, Receiver};

use crate::link::kit::{ReportLog, Reporter};
use crate::link::messages::Samples;

pub struct Deriver {
    receiver: Receiver,
    estimator: ChannelEstimator,
    reporter: Reporter,
    frame: Frame,
    report: Vec<u8>,
}

impl Deriver {
    pub fn new(format: &Format, report_format: ReportFormat) -> Self {
        let (receiver, estimator) = (Receiver::plain(format), ChannelEstimator::new(format));
        Self {
            receiver,
            estimator,
            reporter: Reporter::new(report_format),
            frame: Frame::default(),
            report: Vec::new(),
        }
    }

    /// Replaces `log` with the reports on the frames that end in `samples`.
    pub fn derive(&mut self, samples: &Samples, log: &mut ReportLog) {
        log.clear();
        self.receiver.push(&samples.antennas);
        while self.receiver.next_frame(&mut self.frame) {
            self.estimator.estimate(&self.frame);
            if self.reporter.write(&self.frame, self.estimator.svd(), &mut self.report) {
                log.push(&self.report);
            }
        }
    }
}
