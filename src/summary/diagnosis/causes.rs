//! Which impairment costs the most, when the noise does not explain the errors.
//!
//! Each measured impairment is turned into the distortion that it leaves, as a share of the signal, by the usual
//! closed forms. The largest is named if it outweighs the noise.

use std::f64::consts::{PI, TAU};

use gcmb_blocks::ofdm::Impairments;

use crate::link::Link;
use crate::summary::Reading;
use crate::summary::impairments::decibels;
use crate::text::si;

/// The share of a moving channel's distortion that is left when it is followed. Wrong decisions see to that.
const LEFT_AFTER_FOLLOWING: f64 = 0.02;
/// What an amplifier adds in all, over its third-order term.
const ALL_ORDERS: f64 = 2.0;
pub const UNKNOWN: &str = "The cause is unknown. Noise, clipping, lost samples, gain steps, long echoes, spurs, IQ imbalance and an \
    amplifier's compression were measured, and none accounts for it. Fading or phase noise too fast to measure remain possible.";
const TURN_ON: &str = "Set link.corrections=on.";

/// A distortion over the signal, what it is, and what helps.
type Cause = (f64, String, String);

/// The sentence that names the largest cause, unless that is plain noise.
pub fn largest_cause(link: &Link, now: &Reading) -> Option<String> {
    let scene = Scene { link, measured: &now.heard.impairments, sample_rate: now.sample_rate };
    let (noise, floor) = (f64::from(now.heard.impairments.noise), f64::from(now.heard.impairments.noise_floor));
    let of_channel =
        [scene.echoes(noise - floor), scene.fading(), scene.oscillators(), scene.clock(now.heard.clock_offset.into())];
    let in_head = scene.between_chains(3 * link.format.fft_size());
    let explained = in_head + of_channel.iter().flatten().map(|cause| cause.0).sum::<f64>();
    // The noise floor holds interference, and some of the oscillators' noise.
    let thermal = floor / f64::from(now.heard.impairments.noise_unevenness.max(1.0));
    let of_oscillators = if scene.is_phase_lost() { thermal } else { scene.linewidth() * PI * 16.0 };
    let thermal = (thermal - of_oscillators).max(floor / 100.0).min(noise);
    let of_boards = [
        scene.images(),
        scene.spurs(),
        scene.interference(noise, thermal),
        scene.bursts(),
        scene.compression(),
        scene.unknown(noise - floor - explained - scene.compression().map_or(0.0, |cause| cause.0)),
    ];
    let (share, what, remedy) = of_channel.into_iter().chain(of_boards).flatten().max_by(|a, b| a.0.total_cmp(&b.0))?;
    (share > 1.5 * thermal).then(|| format!("{what}, which causes more errors than the noise does. {remedy}"))
}

struct Scene<'a> {
    link: &'a Link,
    measured: &'a Impairments,
    sample_rate: f64,
}

impl Scene<'_> {
    fn fft_size(&self) -> f64 {
        self.link.format.fft_size() as f64
    }

    fn hertz(&self, cycles: f64) -> String {
        si((cycles * self.sample_rate).round(), "Hz")
    }

    /// Advice on a setting that both ends share.
    fn change(&self, advice: &str) -> String {
        if self.link.is_replay() {
            format!("In the next recording, {advice}.")
        } else {
            format!("At both ends, {advice}.")
        }
    }

    /// Of a distortion that the corrections mostly remove: the share that is left, and what helps.
    fn when_followed(&self, advice: &str) -> (f64, String) {
        if self.link.corrections { (LEFT_AFTER_FOLLOWING, self.change(advice)) } else { (1.0, TURN_ON.into()) }
    }

    /// A change that blurs the subcarriers wants them wider, and one that builds up through a frame wants it shorter.
    fn against_change(&self) -> &'static str {
        if self.link.format.fft_size() > 128 {
            "lower link.fft_size and link.frame_symbols"
        } else {
            "lower link.frame_symbols or link.constellation, or raise link.sample_rate"
        }
    }

    /// `excess` is the noise on the subcarriers that the preamble does not show.
    fn echoes(&self, excess: f64) -> Option<Cause> {
        let (spread, prefix) = (f64::from(self.measured.delay_spread?), self.link.format.cyclic_prefix() as f64);
        // An exponential profile. Real ones have longer tails, so it only says whether echoes can be the cause.
        let plausible = 30.0 * spread / self.fft_size() * (-0.7 * prefix / spread.max(1e-3)).exp();
        let wanted = ((8.0 * spread).max(2.0 * prefix) as usize).next_power_of_two();
        let advice = match wanted {
            513.. => "lower link.sample_rate".into(),
            _ if 2 * wanted <= self.link.format.fft_size() => format!("set link.cyclic_prefix={wanted}"),
            _ => format!("set link.cyclic_prefix={wanted} and link.fft_size={}", (4 * wanted).min(1024)),
        };
        let (spread_ns, prefix_ns) = (spread / self.sample_rate * 1e9, prefix / self.sample_rate * 1e9);
        let what = format!(
            "Long echoes: at an RMS delay spread of {spread_ns:.0} ns, the latest echoes outlast the cyclic prefix of {prefix_ns:.0} ns"
        );
        Some((excess.min(plausible), what, self.change(&advice)))
    }

    fn fading(&self) -> Option<Cause> {
        let (doppler, (left, remedy)) = (f64::from(self.measured.doppler?), self.when_followed(self.against_change()));
        let in_frame = ((TAU * doppler * self.link.format.frame_samples() as f64).powi(2) / 6.0).min(2.0);
        let in_symbol = (PI * doppler * self.fft_size()).powi(2) / 6.0;
        Some((
            in_frame * left + in_symbol,
            format!("Fast fading: the Doppler shift is {}", self.hertz(doppler)),
            remedy,
        ))
    }

    fn linewidth(&self) -> f64 {
        self.measured.linewidth.map_or(0.0, f64::from)
    }

    /// Whether the phase wanders so far between the symbols that are compared that a wider line would read the same.
    fn is_phase_lost(&self) -> bool {
        TAU * self.linewidth() * self.link.format.symbol_samples() as f64 > 0.35
    }

    /// What oscillators that differ by chain add over so many `samples`.
    fn between_chains(&self, samples: usize) -> f64 {
        f64::from(self.measured.ageing).min(PI * self.linewidth() * samples as f64)
    }

    fn oscillators(&self) -> Option<Cause> {
        let linewidth = f64::from(self.measured.linewidth?);
        // The pilots take out the common phase of each symbol, but not what happens within it.
        let in_symbol = TAU * linewidth * self.fft_size() / 6.0;
        let advice = if self.link.format.fft_size() > 128 {
            "lower link.fft_size"
        } else {
            "raise link.sample_rate or lower link.constellation"
        };
        let mut remedy = self.change(advice);
        if !self.link.corrections {
            remedy += " If each chain has an oscillator of its own, set link.corrections=on.";
        }
        let between_chains =
            if self.link.corrections { 0.0 } else { self.between_chains(self.link.format.frame_samples()) };
        Some((
            in_symbol + between_chains,
            format!(
                "Phase noise: the oscillators' linewidth is {}{}",
                self.hertz(linewidth),
                if self.is_phase_lost() { " or more" } else { "" }
            ),
            remedy,
        ))
    }

    fn clock(&self, offset: f64) -> Option<Cause> {
        let what = format!("The sample clocks differ by {:.0} ppm", offset * 1e6);
        Some(((PI * 0.41 * self.fft_size() * offset).powi(2) / 9.0, what, self.change("lower link.fft_size")))
    }

    fn images(&self) -> Option<Cause> {
        let worst = |images: Option<[f32; 6]>| images.into_iter().flatten().fold(0.0, f32::max);
        let (receiver, transmitter) = (worst(self.measured.rx_images), worst(self.measured.tx_images));
        let (side, image) = if receiver > transmitter { ("receiver", receiver) } else { ("transmitter", transmitter) };
        let what = format!("IQ imbalance: the {side}'s image is at {:.0} dB", decibels(image));
        // A transmitter's image is cancelled only as well as the opposite subcarrier is known.
        let left = f64::from(transmitter) * f64::from(transmitter + 8.0 * self.measured.noise);
        Some(match self.link.corrections {
            true => (left, what, "Calibrate that board, or lower link.constellation.".into()),
            false => (f64::from(receiver + transmitter), what, TURN_ON.into()),
        })
    }

    fn spurs(&self) -> Option<Cause> {
        let spurs = self.measured.spurs.into_iter().flatten().filter(|_| !self.link.corrections);
        let (frequency, power) = spurs.max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((
            power.into(),
            format!("A spur of {:.0} dB at {}", decibels(power), self.hertz(frequency.into())),
            TURN_ON.into(),
        ))
    }

    fn against_interference(&self) -> String {
        match (self.link.corrections, self.link.is_replay()) {
            (false, _) => TURN_ON.into(),
            (true, true) => "Record again on another frequency, or with link.fec=1/2.".into(),
            (true, false) => "Move to another frequency, or set link.fec=1/2 or link.rate=auto.".into(),
        }
    }

    fn interference(&self, noise: f64, thermal: f64) -> Option<Cause> {
        let uneven = self.measured.noise_unevenness;
        let what = format!(
            "Interference: extra noise on one antenna, from one direction or in part of the band raises the mean noise power by {:.0} dB",
            decibels(uneven)
        );
        // Unequal gains are uneven too, and harmless once whitened.
        let is_harmful = !self.link.corrections || self.measured.interference > 2.0;
        (uneven > 2.0 && is_harmful).then(|| (noise - thermal, what, self.against_interference()))
    }

    fn bursts(&self) -> Option<Cause> {
        let Impairments { burst_share, burst_power, .. } = *self.measured;
        let what = format!(
            "Bursts of {:.0} dB hit {:.1} % of the symbols",
            decibels(burst_power / burst_share),
            100.0 * burst_share
        );
        // Echoes hit some symbols harder than others too, but never many times the mean.
        (burst_power > 2.0 * self.measured.noise).then(|| (burst_power.into(), what, self.against_interference()))
    }

    fn compression(&self) -> Option<Cause> {
        let power = self.measured.compression;
        let what = format!(
            "Distortion of {:.0} dB that grows with the signal's peaks, as from an amplifier near its limit",
            decibels(power)
        );
        (power > 0.0)
            .then(|| (ALL_ORDERS * f64::from(power), what, "Lower the transmit gain, then the receive gain.".into()))
    }

    fn unknown(&self, unexplained: f64) -> Option<Cause> {
        Some((
            unexplained / 2.0,
            format!("There is unexplained distortion at {:.0} dB relative to the signal", decibels(unexplained as f32)),
            UNKNOWN.into(),
        ))
    }
}
