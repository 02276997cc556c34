//! Antennas that do not make an array: streams that are out of step, and boards on separate clocks.

use std::f64::consts::TAU;

use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::ofdm::Layout;

use super::Span;
use super::finding::{ArrayFault, Finding};

/// Antennas are looked into if this share of the frames is lost or has a failed CRC, or the BER is this high.
const BAD_FRAMES: f64 = 0.1;
const BAD_BER: f64 = 1e-3;
/// A stream that is this late was joined only as its input ended.
const TOO_LATE_S: f64 = 0.6;
/// Antennas are also looked into if the beams get less than this share of their gain.
const BAD_MATCH: f64 = 0.8;
/// A transmitter that is out of step leaves an SNR below this, and noise that is at least this uneven between directions.
const STRAY_SNR_DB: f64 = 15.0;
const STRAY_UNEVENNESS: f32 = 1.4;

impl Span<'_> {
    pub(super) fn array_fault(&self) -> Option<Finding> {
        let fault = if self.link.is_aligned() { self.alignment_fault() } else { self.unanswered_beacons() };
        let from_frames = || self.turning_chain().or_else(|| self.stray_transmitter()).map(Finding::Array);
        fault.map(Finding::Array).or_else(|| self.chain_fault()).or_else(from_frames)
    }

    pub(super) fn is_poor(&self) -> bool {
        let (bits, errors) = (self.count(|t| t.counted.errors.bits), self.count(|t| t.counted.errors.errors));
        let expected = self.count(|t| t.heard.input.samples) / self.link.format.frame_samples() as f64;
        let wrong = if bits > 0.0 && self.now.mode.rate == CodeRate::Uncoded {
            0.0
        } else {
            self.count(|t| t.counted.frame_errors)
        };
        errors > BAD_BER * bits || self.count(|t| t.counted.frames_received) - wrong < (1.0 - BAD_FRAMES) * expected
    }

    fn unanswered_beacons(&self) -> Option<ArrayFault> {
        let is_elsewhere = self.link.wiring.own_run_id.is_none() && !self.link.is_replay();
        (self.count(|t| t.heard.beacons) > 0.0 && is_elsewhere).then_some(ArrayFault::BeaconsNotAnswered)
    }

    fn alignment_fault(&self) -> Option<ArrayFault> {
        let (aligned, deskewed) = (&self.now.aligned, &self.now.deskewed);
        let is_heard = !self.now.has_receiver || self.count(|t| t.heard.beacons + t.heard.headers) > 0.0;
        let is_waiting =
            !deskewed.is_in_step && self.count(|t| t.deskewed.beacons) > 0.0 && self.count(|t| t.heard.headers) == 0.0;
        let is_too_late = |samples: f64| samples > TOO_LATE_S * self.now.sample_rate && self.is_poor();
        let left_out = (0..self.link.format.rx_antennas())
            .find(|&antenna| aligned.boards[antenna].is_some_and(|board| board.delay.is_none_or(is_too_late)));
        let headers = self.count(|t| t.heard.headers);
        let not_aligned = |antenna: usize| {
            let frames = self.count(|t| t.aligned.boards[antenna].map_or(0, |board| board.frames));
            ArrayFault::NotAligned { antenna, hears_frames: frames > 0.5 * headers }
        };
        match aligned.transmitters_cfo_difference {
            Some(cfo) => Some(ArrayFault::SeparateClocks { is_transmitter: true, antenna: None, cfo }),
            None if is_heard && deskewed.has_given_up && (!self.now.has_receiver || self.is_poor()) => {
                Some(ArrayFault::NoSkewReport)
            }
            None if is_heard && is_waiting => Some(ArrayFault::MeasuringSkew),
            None => left_out.filter(|_| headers > 0.0).map(not_aligned),
        }
    }

    /// Finds a transmitter that is out of step, and was too faded in the specimen for its sounding to be found.
    fn stray_transmitter(&self) -> Option<ArrayFault> {
        let is_disturbed = self.now.heard.impairments.interference > STRAY_UNEVENNESS
            && self.now.sounded.snr_db_since(&self.before.sounded)? < STRAY_SNR_DB;
        self.rank_one().filter(|_| is_disturbed && self.is_poor() && !self.link.is_aligned()).map(|_| ArrayFault::Stray)
    }

    /// Finds clocks that are too close for a preamble to tell apart.
    fn turning_chain(&self) -> Option<ArrayFault> {
        let (now, before, format) = (&self.now.sounded, &self.before.sounded, &self.link.format);
        let does_harm = self.is_poor() || now.beam_match_since(before).is_some_and(|share| share < BAD_MATCH);
        let (is_transmitter, antenna, radians) = now.turns.steady_since(&before.turns)?;
        // With alignment the receivers may well have separate clocks, and the transmitters never should.
        let is_fault =
            format.layout() == Layout::Spatial && if self.link.is_aligned() { is_transmitter } else { does_harm };
        let cfo = radians / TAU / format.frame_samples() as f64;
        is_fault.then_some(ArrayFault::SeparateClocks { is_transmitter, antenna: Some(antenna), cfo })
    }
}
