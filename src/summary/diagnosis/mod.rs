//! Saying which stage fails, and what to try.

use gcmb_blocks::fec::CodeRate;

use super::causes::largest_cause;
use super::{BlockLoad, Reading, silence};
use crate::link::Link;
use crate::link::measurements::{HURRIED_FRAMES, Tuned};
use crate::text::si;

/// Errors that are worth explaining: the BER of an uncoded link, and the share of wrong packets of a coded one.
const NOTABLE_BER: f64 = 1e-4;
const NOTABLE_PACKETS: f64 = 0.1;
/// The share of frames with less effort that is worth a note.
const NOTABLE_HURRY: f64 = 0.002;
/// Feedback that gives the beams less of their gain is mostly useless.
const USEFUL_MATCH: f64 = 0.5;
/// The carrier offset beyond which the outer subcarriers lie outside the sampled band.
const WIDEST_OFFSET: f32 = 0.094;

/// What is most wrong with the link between two readings `wall_s` apart, following the signal from the antenna on.
pub fn diagnose(link: &Link, before: &Reading, now: &Reading, blocks: &[BlockLoad], wall_s: f64) -> Option<String> {
    let span = Span { link, blocks, before, now };
    // A few frames say too little, and the loop takes some to close.
    let enough = span.count(|t| t.samples().max(t.heard.input.samples)) >= 10.0 * link.format.frame_samples() as f64;
    let fault =
        if enough { span.signal_fault().or_else(|| span.offset_fault()).or_else(|| span.frame_fault()) } else { None };
    let notes: Vec<String> = [
        span.speed_fault(wall_s).or_else(|| span.spared_effort()),
        fault.or_else(|| span.feedback_fault()),
        span.useless_feedback(),
    ]
    .into_iter()
    .flatten()
    .collect();
    (!notes.is_empty()).then(|| notes.join(" "))
}

struct Span<'a> {
    link: &'a Link,
    blocks: &'a [BlockLoad],
    before: &'a Reading,
    now: &'a Reading,
}

impl Span<'_> {
    fn count(&self, of: impl Fn(&Reading) -> u64) -> f64 {
        (of(self.now) - of(self.before)) as f64
    }

    /// The name of the first block of a type, for advice on its settings.
    fn name_of(&self, type_name: &str) -> Option<&str> {
        self.blocks.iter().find(|block| block.type_name == type_name).map(|block| block.name.as_str())
    }

    fn radio(&self, is_transmitter: bool) -> Option<&Tuned> {
        self.now.radios.iter().find(|radio| radio.is_transmitter == is_transmitter)
    }

    /// The first of so many `antennas` that has under a hundredth of the strongest one's `power`.
    fn dead_antenna(&self, antennas: usize, power: impl Fn(&Reading, usize) -> f64) -> Option<usize> {
        let powers = (0..antennas).map(|antenna| power(self.now, antenna) - power(self.before, antenna));
        let strongest = powers.clone().fold(0.0, f64::max);
        powers.into_iter().position(|power| power < strongest / 100.0)
    }

    /// Above 2×2 the search grows quickly with the beams' leak.
    fn is_slowed_by_stale_feedback(&self) -> bool {
        let searches =
            self.link.format.streams() > 2 || self.count(|t| t.effort.fast) < 0.5 * self.count(|t| t.effort.codewords);
        searches && self.count(|t| t.heard.closed_loop) > 0.0
    }

    fn speed_fault(&self, wall_s: f64) -> Option<String> {
        let rate = self.count(Reading::samples) / wall_s;
        let behind = match self.link.has_radio() {
            true => {
                self.count(|t| t.counter("overflows") + t.counter("underflows") + t.counter("late_writes"))
                    > 2.0 * wall_s.max(1.0)
            }
            false => {
                self.link.options.paced
                    && wall_s > 0.5
                    && rate + self.link.format.frame_samples() as f64 * 2.0 / wall_s < 0.95 * self.now.sample_rate
            }
        };
        // Only this span counts: a block may have been quick until a moment ago.
        let spent_s = self
            .now
            .cpu_s
            .iter()
            .zip(self.before.cpu_s.iter().chain(std::iter::repeat(&0.0)))
            .map(|(now, before)| now - before);
        let (slowest, _) = self.blocks.iter().zip(spent_s).max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| behind)?;
        let (achieved, wanted) = (si(rate, "S/s"), si(self.now.sample_rate, "S/s"));
        let remedy = match self.now.radios.first() {
            Some(_) if self.is_slowed_by_stale_feedback() && slowest.type_name == "gcmb_decoder" => {
                "Set link.detector=fast, or lower link.constellation: a lower link.sample_rate makes the feedback staler".into()
            }
            Some(radio) => format!(
                "Lower link.sample_rate, or check that each radio's USB or network carries {}",
                si(radio.bytes_per_s, "B/s")
            ),
            None if self.link.is_replay() => "The counts are right all the same".into(),
            None if self.is_slowed_by_stale_feedback() => format!(
                "The counts are right all the same. A lower link.sample_rate alone makes the feedback staler and the \
                 decoder slower: lower {}.doppler_hz with it",
                self.name_of("channel_emulator").unwrap_or("channel")
            ),
            None => "Lower link.sample_rate".into(),
        };
        Some(format!(
            "This computer cannot keep up ({achieved} of {wanted}); the slowest block is {}. {remedy}.",
            slowest.name
        ))
    }

    /// Of a receiver that loses no samples only because it searches less.
    fn spared_effort(&self) -> Option<String> {
        let share = self.count(|t| t.counter(HURRIED_FRAMES)) / self.count(|t| t.heard.headers).max(1.0);
        (share > NOTABLE_HURRY).then(|| {
            format!(
                "To keep up with the radio, {:.1} % of the frames were detected with less effort than they needed, so the \
                 error rates are not those of ML. Lower link.constellation or link.sample_rate, or record and replay.",
                100.0 * share
            )
        })
    }

    fn signal_fault(&self) -> Option<String> {
        let parts = 2.0 * self.link.format.rx_antennas() as f64 * self.count(|t| t.heard.input.samples);
        let clipped = self.count(|t| t.heard.input.clipped) / parts;
        if self.count(|t| t.heard.input.invalid) > 0.01 * parts {
            return Some(
                "The samples are NaN or infinite: check their format and the blocks before the receiver.".into(),
            );
        }
        if clipped > 0.002 {
            let remedy = match self.radio(false) {
                Some(radio) if radio.gain_db <= radio.gain_range_db.0 => {
                    "The receive gain is at its least, so the board is at risk: lower the transmit gain or add attenuation".into()
                }
                Some(radio) if !radio.is_gain_auto => format!("Set {}.gains=auto, or add attenuation", radio.name),
                _ => "Lower the gains or add attenuation".into(),
            };
            return Some(format!("Clipping: {:.1} % of the input is at full scale. {remedy}.", 100.0 * clipped));
        }
        let sides = [self.link.format.tx_antennas(), self.link.format.rx_antennas()];
        let heard = |side: usize| self.dead_antenna(sides[side], |t, antenna| t.sounded.path_powers[side][antenna]);
        // Frames tell a chain with little gain from one that hears nothing.
        let is_corrected = self.link.corrections && self.count(|t| t.heard.headers) > 0.0;
        let silent = self.dead_antenna(sides[1], |t, antenna| t.heard.input.energy[antenna]).filter(|_| !is_corrected);
        if let Some(antenna) = silent.or_else(|| heard(1)) {
            return Some(format!("Receive antenna {antenna} is dead: check its cable, port and gain."));
        }
        heard(0).map(|antenna| format!("Transmit antenna {antenna} is dead: check its cable, port and gain."))
    }

    /// Of a signal that is heard, but lies where a plain receiver does not look or a real filter does not pass it.
    fn offset_fault(&self) -> Option<String> {
        let (measured, corrections) = (&self.now.heard.impairments, self.link.corrections);
        if measured.mirrored? && !corrections {
            return Some("I and Q are exchanged. Set link.corrections=on.".into());
        }
        let remedy = match (corrections, self.link.is_replay()) {
            (false, _) => "Set link.corrections=on, or tune",
            (true, true) => "A real receiver's filter cuts into it. For the next recording, tune",
            (true, false) => "A real receiver's filter cuts into it. Tune",
        };
        let hertz = si((f64::from(measured.carrier_offset) * self.now.sample_rate).round(), "Hz");
        let percent = 100.0 * measured.carrier_offset.abs();
        (measured.carrier_offset.abs() > WIDEST_OFFSET).then(|| {
            format!("Off centre: the carrier offset is {hertz}, {percent:.0} % of the sample rate. {remedy} both ends to one frequency.")
        })
    }

    fn frame_fault(&self) -> Option<String> {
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
                    "Check that the other station runs, with the two frequencies exchanged; then move those further \
                         apart, or the antennas"
                        .into()
                }
            };
            return Some(format!("This station hears its own transmitter, and not the other one. {remedy}."));
        }
        if headers == 0.0 && detected < 0.2 * expected {
            let antennas = self.link.format.rx_antennas();
            let power = |antenna: usize| self.now.heard.input.power_since(&self.before.heard.input, antenna);
            let level = 10.0 * ((0..antennas).map(power).sum::<f64>() / antennas as f64).max(1e-20).log10();
            return Some(
                match (self.name_of("channel_emulator"), self.count(|t| t.heard.false_starts) > 0.5 * expected) {
                    (_, true) => self.header_fault("the signal is distorted"),
                    (Some(name), _) => {
                        format!("No signal: no preamble stands out from the noise. Raise {name}.snr_db.")
                    }
                    _ if let Some(receiver) = self.radio(false) => silence::steps(receiver, self.radio(true), level),
                    _ if let Some(hint) = self.recording_hint() => {
                        format!("No signal: no preamble in the input ({level:.0} dBFS).{hint}")
                    }
                    _ => format!(
                        "No signal: no preamble in the input ({level:.0} dBFS). Check that the transmitter runs, then frequency, sample rate, cables and gains."
                    ),
                },
            );
        }
        let cause = || largest_cause(self.link, self.now);
        if headers < 0.5 * detected {
            return cause().or_else(|| Some(self.header_fault("the signal is weak")));
        }
        if self.count(|t| t.counter("frames_with_unknown_precoder")) > 0.5 * headers {
            return Some(match self.link.is_replay() {
                true => "Frames follow CSI reports from before the recording starts, which it does not hold.".into(),
                false => "Frames follow CSI reports that this receiver did not send: another receiver is reporting to the transmitter.".into(),
            });
        }
        let (bits, errors) = (self.count(|t| t.counted.errors.bits), self.count(|t| t.counted.errors.errors));
        let (is_notable, is_garbled) = if bits > 0.0 && self.now.mode.rate == CodeRate::Uncoded {
            (errors > NOTABLE_BER * bits, errors > 0.1 * bits)
        } else {
            let wrong = self.count(|t| t.counted.frame_errors);
            (wrong > NOTABLE_PACKETS * received, wrong > 0.9 * received)
        };
        let unexplained = "Headers decode but payloads do not: raise the SNR, or try a smaller constellation or FEC.";
        is_notable.then(cause).flatten().or_else(|| is_garbled.then(|| unexplained.into()))
    }

    fn header_fault(&self, likeliest: &str) -> String {
        let shares_settings = self.now.has_transmitter;
        let other = if shares_settings {
            "echoes outlast link.cyclic_prefix, or fading is too fast"
        } else {
            "the ends differ in link.fft_size, cyclic_prefix, antennas, tx_antennas or layout"
        };
        format!("Preamble but no header: {likeliest}, or {other}.{}", self.recording_hint().unwrap_or_default())
    }

    fn recording_hint(&self) -> Option<String> {
        self.name_of("player").map(|name| {
            format!(
                " Set link.sample_rate and link.frequency_hz to the transmitter's, and for a raw file check {name}.format, \
                 {name}.channels and {name}.sample_rate."
            )
        })
    }

    /// Of a loop that is closed, on reports that no longer describe the channel.
    fn useless_feedback(&self) -> Option<String> {
        let share = self.now.sounded.beam_match_since(&self.before.sounded).filter(|&share| share < USEFUL_MATCH)?;
        let holds =
            |name: &&str| self.link.resolved.0.get(&format!("{name}.hold_frames")).is_some_and(|frames| frames != "0");
        let remedy = match self.name_of("channel_emulator") {
            Some(name) if holds(&name) => format!("To average over independent channels with the loop closed, set {name}.draw_frames=1 in place of hold_frames."),
            Some(_) => "The channel changes faster than they come: lower feedback.delay_frames or link.frame_symbols.".into(),
            None if self.link.is_replay() => "The channel changed faster than they came.".into(),
            None => "The channel changes faster than they come: keep the antennas and the room still, or raise link.sample_rate.".into(),
        };
        Some(format!(
            "The feedback is mostly useless: its reports describe another channel than the frames meet, and the beams get \
             {:.0} % of their gain. Schemes then rank as they do open-loop. {remedy}",
            100.0 * share
        ))
    }

    fn feedback_fault(&self) -> Option<String> {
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
        if !silent || self.link.is_replay() || !has_way_back {
            return None;
        }
        let hint = match self.name_of("feedback_sender").or(self.name_of("feedback_receiver")) {
            _ if self.link.is_two_way() => "that each station hears the other, since their frames carry it".into(),
            Some(name) => format!("{name}.peer and {name}.bind at both ends"),
            None => "feedback.loss and the csi edge".into(),
        };
        Some(format!("No feedback: the link runs open-loop, which costs decoding time. Check {hint}."))
    }
}
