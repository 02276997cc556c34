//! How far the frames get, and what stops them.

use gcmb_blocks::fec::CodeRate;

use super::budget::{more_gain, needed_db};
use super::causes::{UNKNOWN, largest_cause};
use super::{Span, silence};

/// Errors that are worth explaining: the BER of an uncoded link, and the share of wrong packets of a coded one.
const NOTABLE_BER: f64 = 1e-4;
const NOTABLE_PACKETS: f64 = 0.1;
/// An SNR this far above what a cable needs is enough for any fading.
const AMPLE_DB: f64 = 12.0;

impl Span<'_> {
    pub(super) fn frame_fault(&self) -> Option<String> {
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
            let remedy = match self.name_of("channel_emulator") {
                Some(name) => format!("Lower {name}.leak_db"),
                None => {
                    "Check that the other station runs, with its transmit and receive frequencies swapped; then move the frequencies further \
                         apart, or the antennas"
                        .into()
                }
            };
            return Some(format!("This station hears its own transmitter, and not the other one. {remedy}."));
        }
        if headers < 0.5 * expected
            && let Some(fault) = self.quadrature_fault()
        {
            return Some(fault);
        }
        if headers < 0.2 * expected
            && let Some(fault) = self.spacing_fault()
        {
            return Some(fault);
        }
        if headers == 0.0 && detected < 0.2 * expected {
            let antennas = self.link.format.rx_antennas();
            let power = |antenna: usize| self.now.heard.input.power_since(&self.before.heard.input, antenna);
            let level = 10.0 * ((0..antennas).map(power).sum::<f64>() / antennas as f64).max(1e-20).log10();
            return Some(
                match (self.name_of("channel_emulator"), self.count(|t| t.heard.false_starts) > 0.5 * expected) {
                    (_, true) => self.header_fault(),
                    (Some(name), _) => {
                        format!("No signal: no preamble stands out from the noise. Raise {name}.snr_db.")
                    }
                    _ if let Some(receiver) = self.radio(false) => silence::steps(
                        receiver,
                        self.radio(true),
                        level,
                        needed_db(&self.now.mode),
                        self.now.sample_rate,
                    ),
                    _ if let Some(hint) = self.recording_hint() => {
                        format!("No signal: no preamble in the input ({level:.0} dBFS).{hint}")
                    }
                    _ => format!(
                        "No signal: no preamble in the input ({level:.0} dBFS). Check that the transmitter runs, then frequency, sample rate, cables and gains."
                    ),
                },
            );
        }
        let (wrong, lost) =
            (self.count(|t| t.counted.frame_errors), (self.count(|t| t.counted.frames_spanned) - received).max(0.0));
        let cause = || {
            self.stream_fault(wrong + lost)
                .or_else(|| self.narrow_filter())
                .or_else(|| largest_cause(self.link, self.now))
        };
        if headers < 0.5 * detected {
            return cause().or_else(|| self.weak_signal()).or_else(|| Some(self.header_fault()));
        }
        if self.count(|t| t.counter("frames_with_unknown_precoder")) > 0.5 * headers {
            return Some(match self.link.is_replay() {
                true => "The frames were precoded with CSI reports from before the recording starts, so the recording lacks those reports.".into(),
                false => "The frames were precoded with CSI reports that this receiver did not send: another receiver is reporting to the transmitter.".into(),
            });
        }
        let (bits, errors) = (self.count(|t| t.counted.errors.bits), self.count(|t| t.counted.errors.errors));
        let (is_notable, is_garbled) = if bits > 0.0 && self.now.mode.rate == CodeRate::Uncoded {
            (errors > NOTABLE_BER * bits, errors > 0.1 * bits)
        } else {
            (wrong > NOTABLE_PACKETS * received, wrong > 0.9 * received)
        };
        if !is_notable {
            return (lost > NOTABLE_PACKETS * received).then(|| self.stream_fault(lost)).flatten();
        }
        let found = self.quadrature_fault().or_else(cause).or_else(|| self.rank_one());
        found.or_else(|| is_garbled.then(|| self.weak_signal().unwrap_or_else(|| self.payload_fault())))
    }

    /// The SNR of the frames that came, which may be the stronger ones.
    fn snr_db(&self) -> Option<f64> {
        self.now.sounded.snr_db_since(&self.before.sounded)
    }

    /// On radios.
    fn weak_signal(&self) -> Option<String> {
        let (snr_db, receiver) = (self.snr_db()?, self.radio(false)?);
        let short_db = needed_db(&self.now.mode) - snr_db;
        let remedy = match receiver.is_gain_auto {
            true => more_gain(self.radio(true), short_db)
                .unwrap_or("take out some attenuation, or set link.rate=auto".into()),
            false => format!("set {}.gains=auto, and then raise the transmitter's gain", receiver.name),
        };
        (short_db > 0.0).then(|| {
            format!("The signal is about {short_db:.0} dB too weak, at an SNR of {snr_db:.0} dB or less: {remedy}.")
        })
    }

    fn payload_fault(&self) -> String {
        match self.snr_db().filter(|snr_db| *snr_db > needed_db(&self.now.mode) + AMPLE_DB) {
            Some(snr_db) => format!("Headers decode but payloads do not, at an SNR of {snr_db:.0} dB. {UNKNOWN}"),
            None => "Headers decode but payloads do not: raise the SNR, or try a smaller constellation or FEC.".into(),
        }
    }

    fn header_fault(&self) -> String {
        let other = if self.now.has_transmitter {
            "echoes outlast link.cyclic_prefix, or fading is too fast"
        } else {
            "the ends differ in link.fft_size, cyclic_prefix, antennas, tx_antennas or layout"
        };
        let hint = self.recording_hint().unwrap_or_default();
        format!("Preamble but no header, and nothing shows why. Perhaps the signal is weak, or {other}.{hint}")
    }

    fn recording_hint(&self) -> Option<String> {
        self.name_of("player").map(|name| {
            format!(
                " Set link.sample_rate and link.frequency_hz to the transmitter's, and for a raw file check {name}.format, \
                 {name}.channels and {name}.sample_rate."
            )
        })
    }
}
