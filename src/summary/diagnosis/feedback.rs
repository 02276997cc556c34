//! A loop that is open, or closed to no avail.

use super::Span;
use super::finding::Finding;
use crate::link::measurements::{FRAMES_NOT_REPORTED, REPORTS_OF_ANOTHER_CODEC, REPORTS_SKIPPED};
use crate::link::{PastReports, Role};

/// Feedback that gives the beams less of their gain is mostly useless.
const USEFUL_MATCH: f64 = 0.5;

/// A codec that skips a smaller share of the frames has only met a busy computer.
const NOTABLE_SKIPS: f64 = 0.1;

/// An error vector this far above what the noise explains has another cause.
const EXCESS_DB: f64 = 3.0;

impl Span<'_> {
    /// Checks a recording without its reports. A frame that is decoded for other beams than it took is distorted.
    pub(super) fn unfitting_reports(&self) -> Option<Finding> {
        let is_derived = matches!(self.link.wiring.past_reports, PastReports::Derived);
        let follows_reports = self.count(|t| t.heard.closed_loop) > 0.5 * self.count(|t| t.heard.headers);
        if !is_derived || !follows_reports || self.count(|t| t.counted.frame_errors) == 0.0 {
            return None;
        }
        let (now, before) = (&self.now.sounded, &self.before.sounded);
        let excess_db = now.evm_db_since(before)? - now.evm_db_of_noise_since(before)?;
        (excess_db > EXCESS_DB).then_some(Finding::UnfittingReports { excess_db })
    }

    /// Finds a loop that is closed on reports that no longer describe the channel.
    pub(super) fn useless_feedback(&self) -> Option<Finding> {
        let beam_match = self.now.sounded.beam_match_since(&self.before.sounded)?;
        (beam_match < USEFUL_MATCH).then_some(Finding::UselessFeedback { beam_match })
    }

    /// Finds a user's codec that does not keep up with the radio.
    pub(super) fn slow_codec(&self) -> Option<Finding> {
        let ends = [
            (true, FRAMES_NOT_REPORTED, self.count(|t| t.heard.headers)),
            (false, REPORTS_SKIPPED, self.count(|t| t.sent.frames)),
        ];
        ends.into_iter().find_map(|(is_at_receiver, counter, frames)| {
            let share = self.count(|t| t.counter(counter)) / frames.max(1.0);
            (share > NOTABLE_SKIPS).then_some(Finding::SlowCodec { is_at_receiver, share })
        })
    }

    pub(super) fn feedback_fault(&self) -> Option<Finding> {
        if self.now.is_feedback_off {
            return Some(Finding::FeedbackOff);
        }
        if self.count(|t| t.counter(REPORTS_OF_ANOTHER_CODEC)) > 0.0 {
            return Some(Finding::UnlikeCodecs);
        }
        let (frames, closed) = match self.now.has_receiver {
            true => (self.count(|t| t.heard.headers), self.count(|t| t.heard.closed_loop)),
            false => (self.count(|t| t.sent.frames), self.count(|t| t.precoded.closed_loop)),
        };
        let settled = (if self.now.has_receiver { self.now.heard.headers } else { self.now.sent.frames })
            > self.link.feedback_delay + 100;
        let silent = settled && frames > 0.0 && closed == 0.0 && self.now.mode.code.scheme().is_beamformed();
        let has_way_back = self.now.has_receiver || self.name_of(Role::FeedbackPeer).is_some() || self.link.has_radio();
        // A recording was made as it was made.
        (silent && self.link.has_csi_reports && !self.link.is_replay() && has_way_back).then_some(Finding::NoFeedback)
    }
}
