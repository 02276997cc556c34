//! How far the frames get, and what stops them.

use gcmb_blocks::fec::CodeRate;

use super::Span;
use super::budget::needed_db;
use super::finding::Finding;

/// Errors that are worth explaining: the BER of an uncoded link, and the share of wrong packets of a coded one.
const NOTABLE_BER: f64 = 1e-4;
const NOTABLE_PACKETS: f64 = 0.1;
/// An SNR this far above what a cable needs is enough for any fading.
const AMPLE_DB: f64 = 12.0;
/// A channel whose second beam is this much weaker, as in fading, needs that much more than a cable.
const FADING_DB: f64 = 6.0;
/// From this BER on, an uncoded link is told that its signal is weak.
const HARMFUL_BER: f64 = 1e-2;
/// No noise makes more than half of the bits wrong.
const INVERTED_BER: f64 = 0.65;

impl Span<'_> {
    pub(super) fn frame_fault(&self) -> Option<Finding> {
        let samples = self.count(|t| t.heard.input.samples);
        let expected = samples / self.link.format.frame_samples() as f64;
        let (detected, headers, received) = (
            self.count(|t| t.heard.detections),
            self.count(|t| t.heard.headers),
            self.count(|t| t.counted.frames_received),
        );
        if samples == 0.0 {
            return None;
        }
        if headers < 0.5 * expected && self.count(|t| t.heard.own_frames) > 0.2 * expected {
            return Some(Finding::OwnTransmitter);
        }
        if headers < 0.5 * expected
            && let Some(fault) = self.quadrature_fault()
        {
            return Some(fault);
        }
        if headers < 0.2 * expected
            && let Some(fault) = self.other_signal()
        {
            return Some(fault);
        }
        if headers == 0.0 && detected < 0.2 * expected {
            let level_dbfs = self.level_dbfs();
            let has_preambles = self.count(|t| t.heard.false_starts) > 0.5 * expected;
            return Some(if has_preambles { Finding::NoHeader } else { Finding::NoSignal { level_dbfs } });
        }
        let (wrong, lost) =
            (self.count(|t| t.counted.frame_errors), (self.count(|t| t.counted.frames_spanned) - received).max(0.0));
        let cause =
            || self.stream_fault(wrong + lost).or_else(|| self.narrow_filter()).or_else(|| self.largest_cause());
        if headers < 0.5 * detected {
            return cause().or_else(|| self.weak_signal()).or(Some(Finding::NoHeader));
        }
        if self.count(|t| t.counter("frames_with_unknown_precoder")) > 0.5 * headers {
            return Some(Finding::UnknownReports);
        }
        let (bits, errors) = (self.count(|t| t.counted.errors.bits), self.count(|t| t.counted.errors.errors));
        let ber = (errors / bits)
            .max(self.count(|t| t.counted.raw_errors.errors) / self.count(|t| t.counted.raw_errors.bits));
        if ber > INVERTED_BER {
            return Some(Finding::InvertedBits { ber });
        }
        let (is_notable, is_garbled) = if bits > 0.0 && self.now.mode.rate == CodeRate::Uncoded {
            (errors > NOTABLE_BER * bits, errors > 0.1 * bits)
        } else {
            (wrong > NOTABLE_PACKETS * received, wrong > 0.9 * received)
        };
        if !is_notable {
            return (lost > NOTABLE_PACKETS * received).then(|| self.stream_fault(lost)).flatten();
        }
        // The SNR is that of the frames that came, which may be the stronger ones.
        let (snr_db, needed_db) = (self.now.sounded.snr_db_since(&self.before.sounded), needed_db(&self.now.mode));
        let may_differ = is_garbled && !self.now.has_transmitter && self.now.mode.code.precoder().is_some();
        let other_precoder =
            snr_db.filter(|&snr_db| may_differ && snr_db > needed_db).map(|snr_db| Finding::OtherPrecoder { snr_db });
        let garbled = Finding::Garbled { ample_snr_db: snr_db.filter(|&snr_db| snr_db > needed_db + AMPLE_DB) };
        let found = self.quadrature_fault().or(other_precoder).or_else(cause).or_else(|| self.rank_one());
        let is_harmed = self.now.mode.rate != CodeRate::Uncoded || errors > HARMFUL_BER * bits;
        found.or_else(|| self.weak_signal().filter(|_| is_harmed)).or(is_garbled.then_some(garbled))
    }

    /// Checks the level, unless the user has chosen it for an emulator.
    fn weak_signal(&self) -> Option<Finding> {
        let snr_db = self.now.sounded.snr_db_since(&self.before.sounded).filter(|_| !self.link.wiring.is_emulated)?;
        let has_weak_beam = self.now.mode.code.streams() > 1
            && self.now.sounded.beam_gap_db_since(&self.before.sounded).is_some_and(|gap_db| gap_db > FADING_DB);
        let short_db = needed_db(&self.now.mode) + if has_weak_beam { FADING_DB } else { 0.0 } - snr_db;
        (short_db > 0.0).then_some(Finding::WeakSignal { snr_db, short_db })
    }
}
