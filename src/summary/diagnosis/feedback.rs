//! A loop that is open, or closed to no avail.

use super::Span;
use crate::link::PastReports;

/// Feedback that gives the beams less of their gain is mostly useless.
const USEFUL_MATCH: f64 = 0.5;

/// An error vector this far above what the noise explains has another cause.
const EXCESS_DB: f64 = 3.0;

impl Span<'_> {
    /// Of a recording without its reports. A frame that is decoded for other beams than it took is distorted.
    pub(super) fn unfitting_reports(&self) -> Option<String> {
        let is_derived = matches!(self.link.wiring.past_reports, PastReports::Derived);
        let follows_reports = self.count(|t| t.heard.closed_loop) > 0.5 * self.count(|t| t.heard.headers);
        if !is_derived || !follows_reports || self.count(|t| t.counted.frame_errors) == 0.0 {
            return None;
        }
        let (now, before) = (&self.now.sounded, &self.before.sounded);
        let excess_db = now.evm_db_since(before)? - now.evm_db_of_noise_since(before)?;
        (excess_db > EXCESS_DB).then(|| {
            format!(
                "This recording holds no CSI reports, and those derived from its samples probably do not fit its frames: \
                 the EVM is {excess_db:.0} dB worse than the noise explains. The live link may have made far fewer errors. \
                 Record with gcmb's recorder, which stores the reports, or run the link open-loop with feedback.loss=1."
            )
        })
    }

    /// Of a loop that is closed, on reports that no longer describe the channel.
    pub(super) fn useless_feedback(&self) -> Option<String> {
        let share = self.now.sounded.beam_match_since(&self.before.sounded).filter(|&share| share < USEFUL_MATCH)?;
        let holds =
            |name: &&str| self.link.resolved.0.get(&format!("{name}.hold_frames")).is_some_and(|frames| frames != "0");
        let remedy = match self.name_of("channel_emulator") {
            Some(name) if holds(&name) => format!("To average over independent channels with the loop closed, set {name}.draw_frames=1 in place of hold_frames."),
            Some(_) => "The channel changes before the reports are used: lower feedback.delay_frames or link.frame_symbols.".into(),
            None if self.link.is_replay() => "The channel changed before the reports were used.".into(),
            None => "The channel changes before the reports are used: keep the antennas and the room still, or raise link.sample_rate.".into(),
        };
        Some(format!(
            "The feedback is mostly useless: its reports describe another channel than the frames meet, and the beams get \
             {:.0} % of the ideal beamforming gain. The schemes then compare as they would without feedback. {remedy}",
            100.0 * share
        ))
    }

    pub(super) fn feedback_fault(&self) -> Option<String> {
        let (frames, closed) = match self.now.has_receiver {
            true => (self.count(|t| t.heard.headers), self.count(|t| t.heard.closed_loop)),
            false => (self.count(|t| t.sent.frames), self.count(|t| t.precoded.closed_loop)),
        };
        let settled = (if self.now.has_receiver { self.now.heard.headers } else { self.now.sent.frames })
            > self.link.feedback_delay + 100;
        let silent = settled && frames > 0.0 && closed == 0.0 && self.now.mode.code.scheme().is_beamformed();
        // A recording was made as it was made.
        let has_way_back =
            self.now.has_receiver || self.name_of("feedback_receiver").is_some() || self.link.has_radio();
        if !silent || !self.link.has_csi_reports || self.link.is_replay() || !has_way_back {
            return None;
        }
        let hint = match self.name_of("feedback_sender").or(self.name_of("feedback_receiver")) {
            _ if self.link.is_two_way() => {
                "that each station hears the other, since their frames carry the feedback".into()
            }
            Some(name) => format!("{name}.peer and {name}.bind at both ends"),
            None => "feedback.loss and the csi edge".into(),
        };
        Some(format!("No feedback: the link runs open-loop, which costs decoding time. Check {hint}."))
    }
}
