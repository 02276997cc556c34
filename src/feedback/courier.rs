//! What a station's source puts into its frames for the other direction: its receiver's reports, when they are due.

use gcmb_blocks::ofdm::Format;

use super::FeedbackInput;
use super::{Control, bundle, envelope};
use crate::Result;
use crate::link::OtherDirection;
use crate::link::kit::{Counters, Meter, Progress, Setup};
use crate::link::messages::{CONTROL, CSI};

/// The source's inputs for them. An edge into either makes two links a station.
pub const PORTS: [&str; 2] = ["csi_to_send", "control_to_send"];

/// Frames between control reports: when a frame was lost or the rate must fall, and when there is any other news.
const URGENT_FRAMES: u64 = 4;
const NEWS_FRAMES: u64 = 16;

pub struct Courier {
    csi_input: FeedbackInput<CSI>,
    control_input: FeedbackInput<CONTROL>,
    /// The latest of each that is not yet sent.
    csi: Vec<u8>,
    control: Option<Control>,
    /// The last control report sent, and in which frame.
    sent: Option<(Control, u64)>,
    /// The link that the reports are about.
    other: OtherDirection,
    format: Format,
    counters: Meter<Counters>,
}

impl Courier {
    pub fn new(setup: &Setup, other: OtherDirection) -> Result<Self> {
        let link = setup.link();
        Ok(Self {
            csi_input: FeedbackInput::new(setup, PORTS[0])?,
            control_input: FeedbackInput::new(setup, PORTS[1])?,
            csi: Vec::with_capacity(link.report_format.with_ratios().bytes()),
            control: None,
            sent: None,
            other,
            format: link.format,
            counters: setup.counters(),
        })
    }

    /// See [`FeedbackInput::collect`].
    pub fn collect(&mut self) -> Progress {
        let progress = [self.csi_input.collect(), self.control_input.collect()];
        if progress == [Progress::Idle; 2] { Progress::Idle } else { Progress::Worked }
    }

    /// See [`FeedbackInput::is_ready`].
    pub fn is_ready(&self, frame: u64) -> bool {
        self.csi_input.is_ready(frame) && self.control_input.is_ready(frame)
    }

    /// Replaces `bytes` with the feedback for the run's `frame`-th frame, and returns the symbols that it takes.
    pub fn pack(&mut self, frame: u64, bytes: &mut Vec<u8>) -> usize {
        self.csi_input.take_due(frame, |report| report.clone_into(&mut self.csi));
        self.control_input.take_due(frame, |report| self.control = Control::parse(report));
        let csi = Some(&self.csi[..]).filter(|csi| !csi.is_empty() && envelope::about(csi).is_some());
        let is_due = self.control.is_some_and(|control| self.is_due(&control, frame));
        // Beside a CSI report, a control report costs little.
        let control = self.control.filter(|control| csi.map_or(is_due, |csi| bundle::are_near(csi, control)));
        // The ACK bitmap reaches back over the report before, which may have been lost.
        let frames = self.sent.map_or(u32::MAX, |(_, sent)| (2 * (frame - sent) + 4).min(u32::MAX.into()) as u32);
        let (mut symbols, has_csi) = (0, csi.is_some());
        bytes.clear();
        bytes.reserve(self.format.feedback_bytes(self.format.most_feedback_symbols()) + 64);
        for (control, frames) in [(control, frames), (control, 8), (None, 0)] {
            bundle::write(csi, control.as_ref(), frames, bytes);
            if let Some(needed) = self.format.feedback_symbols(bytes.len()).filter(|_| !bytes.is_empty()) {
                self.sent = self.control.take_if(|_| control.is_some()).map(|control| (control, frame)).or(self.sent);
                symbols = needed;
                break;
            }
        }
        if has_csi && symbols == 0 {
            self.counters.count("reports_too_long_for_a_frame", 1);
            bytes.clear();
        }
        self.csi.clear();
        symbols
    }

    fn is_due(&self, control: &Control, frame: u64) -> bool {
        let Some((sent, at)) = self.sent.filter(|(sent, _)| sent.run_id == control.run_id) else { return true };
        let since = control.sequence.wrapping_sub(sent.sequence).min(64);
        let has_lost = control.delivered > 0
            && (0..since).any(|age| control.is_acknowledged(control.sequence.wrapping_sub(age)) == Some(false));
        let [asked, before] = [control, &sent].map(|control| control.request.map_or(0.0, |mode| mode.efficiency()));
        let patience =
            if has_lost || control.is_complete != sent.is_complete || (self.other.auto_rate && asked < before) {
                URGENT_FRAMES
            } else if control.delivered != sent.delivered || (self.other.auto_rate && asked > before) {
                NEWS_FRAMES
            } else {
                u64::MAX
            };
        frame - at >= patience.min(self.other.refresh_frames)
    }
}
