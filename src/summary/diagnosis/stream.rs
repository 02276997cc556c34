//! Faults in the stream of samples: breaks, a wrong rate, and chains that are switched.

use super::Span;
use super::finding::Finding;

/// A fault explains the bad frames if it has met this share of as many.
const EXPLAINS: f64 = 0.3;
/// A rate that is off by less is a crystal's, which the receiver follows. One that is off by more is not a slight mistake.
const WRONG_RATES: std::ops::Range<f64> = 300e-6..0.15;

impl Span<'_> {
    /// Finds a fault that explains a link's `bad_frames`.
    pub(super) fn stream_fault(&self, bad_frames: f64) -> Option<Finding> {
        let (measured, frames) = (&self.now.heard.impairments, self.count(|t| t.heard.headers));
        let explains = |count: f64| count > 0.5 && count >= EXPLAINS * bad_frames.min(frames);
        let notable = |share: f32| explains(f64::from(share) * frames).then_some(share);
        let early = (self.count(|t| t.heard.continuity.early.0), self.count(|t| t.heard.continuity.early.1));
        let late = (self.count(|t| t.heard.continuity.late.0), self.count(|t| t.heard.continuity.late.1));
        let (count, samples) = if early.0 >= late.0 { early } else { late };
        let breaks = Finding::Breaks { frames: count, samples: samples / count, are_early: early.0 >= late.0 };
        let are_breaks = explains(early.0 + late.0);
        (notable(measured.slip_share).map(|share| Finding::Slips { share }))
            .or(self.rate_fault())
            .or(are_breaks.then_some(breaks))
            .or(notable(measured.dropout_share).map(|share| Finding::Dropouts { share }))
            .or(notable(measured.gain_step_share).map(|share| Finding::GainSteps { share }))
    }

    /// Finds frames that steadily take more or fewer samples than they should. Unlike a wrong rate, real breaks differ
    /// from frame to frame. Pilots that drift to match make the evidence stronger, but their drift cannot be measured if it is large.
    fn rate_fault(&self) -> Option<Finding> {
        let ratio = self.count(|t| t.heard.continuity.steady.2) / self.count(|t| t.heard.continuity.steady.1);
        let (steady, continuity) = (self.count(|t| t.heard.continuity.steady.0), &self.now.heard.continuity);
        let drifts = continuity.steady_sfo - self.before.heard.continuity.steady_sfo > steady * WRONG_RATES.start / 3.0;
        let steady_share = steady / self.count(|t| t.heard.headers);
        wrong_rate(ratio, false).filter(|_| steady_share > if drifts { 0.5 } else { 0.9 })
    }

    /// At a wrong sample rate the chains' CFOs differ even on one clock.
    pub(super) fn has_wrong_rate(&self) -> bool {
        self.rate_fault().or_else(|| self.spacing_fault()).is_some()
    }

    /// Where no header is read, the preambles still come at the transmitter's pace.
    pub(super) fn spacing_fault(&self) -> Option<Finding> {
        let (spacing, format) = (self.now.heard.preamble_spacing?, &self.link.format);
        // Another link.frame_symbols gives a whole number of symbols.
        let (symbols, ratio) = (spacing / format.symbol_samples() as f64, spacing / format.frame_samples() as f64);
        wrong_rate(ratio, (symbols - symbols.round()).abs() < 0.05)
            .filter(|_| (ratio - 1.0).abs() > 10.0 * WRONG_RATES.start)
    }
}

fn wrong_rate(ratio: f64, may_be_frame_length: bool) -> Option<Finding> {
    WRONG_RATES.contains(&(ratio - 1.0).abs()).then_some(Finding::WrongSampleRate { ratio, may_be_frame_length })
}
