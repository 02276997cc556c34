//! Faults in the stream of samples: breaks, a wrong rate, and chains that are switched.

use super::Span;
use crate::text::si;

/// A fault explains the bad frames if it has met this share of as many.
const EXPLAINS: f64 = 0.3;
/// A rate that is off by less is a crystal's, which the receiver follows. One that is off by more is not a slight mistake.
const WRONG_RATES: std::ops::Range<f64> = 300e-6..0.15;

impl Span<'_> {
    /// Of a link with so many `bad_frames`.
    pub(super) fn stream_fault(&self, bad_frames: f64) -> Option<String> {
        let (measured, frames) = (&self.now.heard.impairments, self.count(|t| t.heard.headers));
        let explains = |count: f64| count > 0.5 && count >= EXPLAINS * bad_frames.min(frames);
        let percent =
            |share: f32| explains(f64::from(share) * frames).then(|| format!("{:.1} % of the frames", 100.0 * share));
        let remedy = match self.link.is_replay() {
            true => {
                "Record again at a lower rate, or to a faster disk, and watch both ends for overflows and underflows"
            }
            false => "Lower link.sample_rate, and check each board's USB cable and that it has a bus to itself",
        };
        if let Some(share) = percent(measured.slip_share) {
            return Some(format!("Samples slip: a few are lost or repeated in {share}, at either end. {remedy}."));
        }
        if let Some(fault) = self.rate_of_frames().and_then(|ratio| self.rate_fault(ratio, "")) {
            return Some(fault);
        }
        let early = (self.count(|t| t.heard.continuity.early.0), self.count(|t| t.heard.continuity.early.1));
        let late = (self.count(|t| t.heard.continuity.late.0), self.count(|t| t.heard.continuity.late.1));
        let ((count, samples), what, when) =
            if early.0 >= late.0 { (early, "lost", "early") } else { (late, "repeated or paused", "late") };
        if explains(early.0 + late.0) {
            return Some(format!(
                "Samples are {what} at the transmitter or the receiver: {count} frames came too {when} for their sequence numbers, by {:.0} samples on average. {remedy}.",
                samples / count
            ));
        }
        let dropouts = percent(measured.dropout_share).map(|share| {
            format!("A receive chain drops out in {share}: even its noise disappears. Check the board's power and its driver.")
        });
        dropouts.or_else(|| {
            percent(measured.gain_step_share).map(|share| {
                format!("Gain steps: the level jumps within {share}. Switch the board's own AGC off, or set link.fec to ride them out.")
            })
        })
    }

    /// The samples that frames take, over those that they should, if that is steady and the pilots drift to match.
    fn rate_of_frames(&self) -> Option<f64> {
        let ratio = self.count(|t| t.heard.continuity.steady.2) / self.count(|t| t.heard.continuity.steady.1);
        let is_steady = self.count(|t| t.heard.continuity.steady.0) > 0.5 * self.count(|t| t.heard.headers);
        (is_steady && f64::from(self.now.heard.clock_offset).abs() > WRONG_RATES.start / 3.0).then_some(ratio)
    }

    /// Where no header is read, the preambles still come at the transmitter's pace.
    pub(super) fn spacing_fault(&self) -> Option<String> {
        let (spacing, format) = (self.now.heard.preamble_spacing?, &self.link.format);
        // Another link.frame_symbols gives a whole number of symbols.
        let symbols = spacing / format.symbol_samples() as f64;
        let doubt = match self.name_of("player") {
            _ if (symbols - symbols.round()).abs() >= 0.05 => String::new(),
            Some(name) => format!(", unless it is link.frame_symbols or {name}.channels that is wrong"),
            None => ", unless it is link.frame_symbols that differs".into(),
        };
        let ratio = spacing / format.frame_samples() as f64;
        self.rate_fault(ratio, &doubt).filter(|_| (ratio - 1.0).abs() > 10.0 * WRONG_RATES.start)
    }

    fn rate_fault(&self, ratio: f64, doubt: &str) -> Option<String> {
        WRONG_RATES.contains(&(ratio - 1.0).abs()).then(|| {
            let remedy = match self.name_of("player") {
                Some(name) => format!(
                    "Try {name}.sample_rate={:.0} with link.sample_rate={}",
                    self.now.sample_rate * ratio,
                    self.now.sample_rate
                ),
                None => format!(
                    "The transmitter runs at about {}: give both ends one link.sample_rate that both boards have",
                    si(self.now.sample_rate / ratio, "S/s")
                ),
            };
            let (share, than) = (100.0 * (ratio - 1.0).abs(), if ratio > 1.0 { "more" } else { "fewer" });
            format!(
                "The sample rate is off{doubt}: frames take {share:.2} % {than} samples than they should. {remedy}."
            )
        })
    }
}
