//! Findings in words: what was found, with its evidence, and then what to try on this link.

mod array;
mod ends;
mod impairments;
mod radios;

use impairments::UNKNOWN;

use super::Span;
use super::budget::needed_db;
use super::finding::Finding::{self, *};
use crate::link::Role;
use crate::text::si;

fn percent(share: impl Into<f64>) -> String {
    format!("{:.1} %", 100.0 * share.into())
}

impl Span<'_> {
    pub(super) fn words(&self, finding: Finding) -> String {
        let (link, player, emulator) = (self.link, self.name_of(Role::Player), self.name_of(Role::Emulator));
        let (file, wanted_rate) = (player.unwrap_or("player"), self.now.sample_rate);
        let stream_source = player.map_or("the driver and its stream_args".into(), |name| {
            format!("{name}.format, {name}.channels and the program that wrote the file")
        });
        let against_losses = match link.is_replay() {
            true => {
                "Record again at a lower rate, or to a faster disk, and watch both ends for overflows and underflows"
            }
            false => "Lower link.sample_rate, and check each board's USB cable and that it has a bus to itself",
        };
        let recording_hint = player.map_or(String::new(), |name| {
            format!(
                " Set link.sample_rate and link.frequency_hz to the transmitter's, and for a raw file check {name}.format, \
                 {name}.channels and {name}.sample_rate."
            )
        });
        match finding {
            TooSlow { rate, slowest, is_searching_stale_beams } => format!(
                "This computer cannot keep up ({} of {}); the slowest block is {}. {}.",
                si(rate, "S/s"),
                si(wanted_rate, "S/s"),
                self.blocks[slowest].name,
                self.against_slowness(self.blocks[slowest].role, is_searching_stale_beams)
            ),
            Hurried { share } => format!(
                "To keep up with the radio, {} of the frames were detected with less effort than they needed, so the \
                 error rates are not those of ML. Lower link.constellation or link.sample_rate, or record and replay.",
                percent(share)
            ),
            Overload { arrives_dbm, limit_dbm } => format!(
                "The receiver is at risk: about {arrives_dbm:.0} dBm arrives, with peaks 10 dB higher, and more than {limit_dbm} dBm \
                 can destroy it. Add an attenuator of {} dB or more, or lower the transmit gain by that much.",
                ((arrives_dbm - limit_dbm) / 5.0 + 4.0).ceil() * 5.0
            ),
            TooFewSteps { steps } => {
                let size = if steps < 1.0 { "is below one step".into() } else { format!("spans only {steps:.1} steps") };
                let name = self.radio(false).map_or("rx", |radio| &radio.name);
                format!("The receive gain is too low: the input {size} of the converter. Set {name}.gains=auto.")
            }
            CopiedChain { antenna, other } => format!(
                "Receive antenna {antenna} has the same samples as antenna {other}, noise and all, so one is a copy. Check {stream_source}."
            ),
            MirroredTransmitter { antenna } => format!(
                "I and Q are exchanged in transmit chain {antenna}, and not in the others, which no receiver can undo. Check that \
                 chain's wiring, its driver, or the program that feeds it."
            ),
            OtherFrequency { transmit_hz, receive_hz } => format!(
                "The ends are tuned to different frequencies: {} MHz and {} MHz. Set link.frequency_hz alone.",
                transmit_hz / 1e6,
                receive_hz / 1e6
            ),
            OffTune { centre } => format!(
                "The ends are tuned to different frequencies: the signal lies at least {} {} this receiver's. Give both one link.frequency_hz.",
                self.hertz(centre.abs().into()),
                if centre > 0.0 { "above" } else { "below" }
            ),
            OtherFormat(other) => self.other_format(&other),
            OtherSymbols { span, prefix } => self.other_symbols(span, prefix),
            InvertedBits { ber } => format!(
                "The bits are inverted: {} of them are wrong, and noise spoils at most half. A detector's LLR must be positive for \
                 the bit 0. Sionna's sign is the opposite, so negate its LLRs.",
                percent(ber)
            ),
            FeedbackOff => "The feedback is switched off, so the link runs open-loop. In the monitor, f switches it on again.".into(),
            InvalidSamples => "The samples are NaN or infinite: check their format and the blocks before the receiver.".into(),
            WrongSignBit => format!(
                "The format is wrong: the samples decode with signed and unsigned exchanged. Set {file}.format, to ci8 for a \
                 HackRF's and to cu8 for an RTL-SDR's."
            ),
            WrongFormat => format!(
                "The format seems wrong: the samples fill their whole range evenly, as they do with the wrong byte order or \
                 sample size. Check {file}.format."
            ),
            Clipping { share } => {
                format!("Clipping: {} of the input is at full scale. {}.", percent(share), radios::less_gain(self.radio(false)))
            }
            Array(fault) => self.array_words(fault),
            DeadAntenna { is_transmitter, antenna } => {
                let side = if is_transmitter { "Transmit" } else { "Receive" };
                format!("{side} antenna {antenna} is dead: check its cable, port and gain.")
            }
            Mirrored => "I and Q are exchanged. Set link.corrections=on.".into(),
            OffCentre { cfo } => {
                let remedy = match (link.corrections, link.is_replay()) {
                    (false, _) => "Set link.corrections=on, or tune",
                    (true, true) => "A real receiver's filter cuts into it. For the next recording, tune",
                    (true, false) => "A real receiver's filter cuts into it. Tune",
                };
                let (hertz, share) = (self.hertz(cfo.into()), 100.0 * cfo.abs());
                format!("Off centre: the carrier offset is {hertz}, {share:.0} % of the sample rate. {remedy} both ends to one frequency.")
            }
            LonePart { fault, antenna } => format!(
                "I and Q are not a pair: {fault} on antenna {antenna}, so the positive and negative frequencies fold onto each \
                 other. Check {stream_source}."
            ),
            SkewedParts { lag } => {
                let (samples, when) = (if lag.abs() == 1 { "one sample" } else { "two samples" }, if lag > 0 { "late" } else { "early" });
                format!("I and Q are not a pair: Q is {samples} {when} relative to I. Check {stream_source}.")
            }
            OwnTransmitter => {
                let on_air = "Check that the other station runs, with its transmit and receive frequencies swapped; then move the \
                              frequencies further apart, or the antennas";
                let remedy = emulator.map_or(on_air.into(), |name| format!("Lower {name}.leak_db"));
                format!("This station hears its own transmitter, and not the other one. {remedy}.")
            }
            NoSignal { level_dbfs } => match (emulator, self.radio(false)) {
                (Some(name), _) => format!("No signal: no preamble stands out from the noise. Raise {name}.snr_db."),
                (_, Some(receiver)) => radios::steps(receiver, self.radio(true), level_dbfs, needed_db(&self.now.mode), wanted_rate),
                _ if player.is_some() => format!("No signal: no preamble in the input ({level_dbfs:.0} dBFS).{recording_hint}"),
                _ => format!(
                    "No signal: no preamble in the input ({level_dbfs:.0} dBFS). Check that the transmitter runs, then frequency, \
                     sample rate, cables and gains."
                ),
            },
            NoHeader => {
                let other = match self.now.has_transmitter {
                    true => "echoes outlast link.cyclic_prefix, or fading is too fast",
                    false => "the ends differ in link.fft_size, cyclic_prefix, antennas, tx_antennas or layout",
                };
                format!("Preamble but no header, and nothing shows why. Perhaps the signal is weak, or {other}.{recording_hint}")
            }
            WeakSignal { snr_db, short_db } => {
                let remedy = match self.radio(false).filter(|receiver| !receiver.is_gain_auto) {
                    _ if !link.has_radio() => Some("raise the transmitter's gain, or use a smaller constellation".into()),
                    Some(receiver) => Some(format!("set {}.gains=auto, and then raise the transmitter's gain", receiver.name)),
                    None => radios::more_gain(self.radio(true), short_db),
                };
                let remedy = remedy.unwrap_or("take out some attenuation, or set link.rate=auto".into());
                format!("The signal is about {short_db:.0} dB too weak, at an SNR of {snr_db:.0} dB or less: {remedy}.")
            }
            UnknownReports => match link.is_replay() {
                true => "The frames were precoded with CSI reports from before the recording starts, so the recording lacks those reports.".into(),
                false => "The frames were precoded with CSI reports that this receiver did not send: another receiver is reporting to the transmitter.".into(),
            },
            Garbled { ample_snr_db: Some(snr_db) } => format!("Headers decode but payloads do not, at an SNR of {snr_db:.0} dB. {UNKNOWN}"),
            Garbled { .. } => "Headers decode but payloads do not: raise the SNR, or try a smaller constellation or FEC.".into(),
            OtherPrecoder { snr_db } => format!(
                "Headers decode but payloads do not, at an SNR of {snr_db:.0} dB. The ends probably differ in their precoder, which \
                 a header does not name: set link.precoder to the transmitter's matrix."
            ),
            WrongSampleRate { ratio, may_be_frame_length } => self.wrong_rate(ratio, may_be_frame_length),
            Slips { share } => {
                format!("Samples slip: a few are lost or repeated in {} of the frames, at either end. {against_losses}.", percent(share))
            }
            Breaks { frames, samples, are_early } => {
                let (what, when) = if are_early { ("lost", "early") } else { ("repeated or paused", "late") };
                format!(
                    "Samples are {what} at the transmitter or the receiver: {frames} frames came too {when} for their sequence \
                     numbers, by {samples:.0} samples on average. {against_losses}."
                )
            }
            Dropouts { share } => format!(
                "A receive chain drops out in {} of the frames: even its noise disappears. Check the board's power and its driver.",
                percent(share)
            ),
            GainSteps { share } => format!(
                "Gain steps: the level jumps within {} of the frames. Switch the board's own AGC off, or set link.fec to ride them out.",
                percent(share)
            ),
            NarrowFilter { fall_db } => format!(
                "A filter is too narrow: both edges of the band are {fall_db:.0} dB or more below its middle. Give both boards a \
                 bandwidth of at least the link's sample rate, as bandwidth_hz does when it is unset."
            ),
            RankOne { below_db } => format!(
                "The channel has rank one: its second beam is {below_db:.0} dB or more below the first, as through a combiner or on a \
                 bare line of sight. Give each stream a path of its own, or set link.rate=auto or link.scheme=one-beam."
            ),
            Distortion(impairment) => {
                format!("{}, which causes more errors than the noise does. {}", self.describe(impairment), self.remedy(impairment))
            }
            NoFeedback => {
                let hint = match self.name_of(Role::FeedbackPeer) {
                    _ if link.is_two_way() => "that each station hears the other, since their frames carry the feedback".into(),
                    Some(name) => format!("{name}.peer and {name}.bind at both ends"),
                    None => "feedback.loss and the csi edge".into(),
                };
                let own = link.own_codec().map_or(String::new(), |name| format!("that {name} returns reports, and "));
                format!("No feedback: the link runs open-loop, which costs decoding time. Check {own}{hint}.")
            }
            UnlikeCodecs => format!(
                "The link runs open-loop, because the receiver's reports are {}. Give both ends the same feedback.",
                link.own_codec().map_or("a program's own, and this transmitter has the built-in feedback".into(), |name| {
                    format!("the built-in ones, and this transmitter has {name}")
                })
            ),
            SlowCodec { is_at_receiver, share } => format!(
                "The feedback {} is slower than the frames come: its {} was skipped for {:.0} % of them, so the beams are renewed \
                 less often. The radio was not held up.",
                link.own_codec().unwrap_or_default(),
                if is_at_receiver { "report" } else { "precoder" },
                100.0 * share
            ),
            UselessFeedback { beam_match } => format!(
                "The feedback is mostly useless: its reports describe another channel than the frames meet, and the beams get \
                 {:.0} % of the ideal beamforming gain. The schemes then compare as they would without feedback. {}",
                100.0 * beam_match,
                self.against_stale_feedback()
            ),
            UnfittingReports { excess_db } => format!(
                "This recording holds no CSI reports, and those derived from its samples probably do not fit its frames: \
                 the EVM is {excess_db:.0} dB worse than the noise explains. The live link may have made far fewer errors. \
                 Record with gcmb's recorder, which stores the reports, or run the link open-loop with feedback.bits=none."
            ),
        }
    }

    fn against_slowness(&self, slowest: Option<Role>, is_searching_stale_beams: bool) -> String {
        match self.now.radios.first() {
            Some(_) if is_searching_stale_beams && slowest == Some(Role::Detector) => {
                "Set link.detector=fast, or lower link.constellation: a lower link.sample_rate makes the feedback staler".into()
            }
            Some(radio) => format!("Lower link.sample_rate, or check that each radio's USB or network carries {}", si(radio.bytes_per_s, "B/s")),
            None if self.link.is_replay() => "The counts are right all the same".into(),
            None if is_searching_stale_beams => format!(
                "The counts are right all the same. A lower link.sample_rate alone makes the feedback staler and the \
                 decoder slower: lower {}.doppler_hz with it",
                self.name_of(Role::Emulator).unwrap_or("channel")
            ),
            None => "Lower link.sample_rate".into(),
        }
    }

    fn against_stale_feedback(&self) -> String {
        let holds =
            |name: &str| self.link.resolved.0.get(&format!("{name}.hold_frames")).is_some_and(|frames| frames != "0");
        let receivers = self.now.aligned.boards.iter().flatten().filter_map(|board| board.delay);
        let transmitters = self.now.deskewed.boards.iter().flatten().map(|board| board.0 as f64);
        let apart = receivers.fold(0.0, f64::max) + transmitters.fold(0.0, f64::max);
        match self.name_of(Role::Emulator) {
            _ if self.link.own_codec().is_some() => "Either the program's own feedback picks poor beams, or the channel changes before they are used.".into(),
            Some(name) if holds(name) => format!("To average over independent channels with the loop closed, set {name}.draw_frames=1 in place of hold_frames."),
            Some(name) if apart > (self.link.feedback_delay * self.link.format.frame_samples() as u64) as f64 => format!(
                "The reports wait {} for the latest board: lower {name}.rx_delays and {name}.tx_delays.",
                si(apart / self.now.sample_rate, "s")
            ),
            Some(_) => "The channel changes before the reports are used: lower feedback.delay_frames or link.frame_symbols.".into(),
            None if self.link.is_replay() => "The channel changed before the reports were used.".into(),
            None => "The channel changes before the reports are used: keep the antennas and the room still, or raise link.sample_rate.".into(),
        }
    }
}
