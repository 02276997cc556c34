//! Which impairment costs the most, when the noise does not explain the errors.
//!
//! Each measured impairment is turned into the distortion that it leaves, as a share of the signal, by the usual
//! closed forms. The largest is named if it outweighs the noise.

use std::f64::consts::{PI, TAU};

use super::Span;
use super::finding::{Finding, Impairment};

/// The share of a moving channel's distortion that is left when it is followed. Wrong decisions see to that.
const LEFT_AFTER_FOLLOWING: f64 = 0.02;
/// What an amplifier adds in all, over its third-order term.
const ALL_ORDERS: f64 = 2.0;

/// An impairment, after the distortion that it leaves over the signal.
type Cause = (f64, Impairment);

impl Span<'_> {
    /// The largest cause of errors, unless that is plain noise.
    pub(super) fn largest_cause(&self) -> Option<Finding> {
        let (measured, corrections) = (&self.now.heard.impairments, self.link.corrections);
        let (noise, floor, sfo) =
            (f64::from(measured.noise), f64::from(measured.noise_floor), f64::from(self.now.heard.clock_offset));
        let clock = ((PI * 0.41 * self.fft_size() * sfo).powi(2) / 9.0, Impairment::ClockOffset { sfo });
        let of_channel = [self.echoes(noise - floor), self.fading(), self.oscillators(), Some(clock)];
        let explained = self.between_chains(3 * self.link.format.fft_size())
            + of_channel.iter().flatten().map(|cause| cause.0).sum::<f64>();
        // The noise floor holds interference, and some of the oscillators' noise.
        let (unevenness, compression) = (measured.noise_unevenness, ALL_ORDERS * f64::from(measured.compression));
        let thermal = floor / f64::from(unevenness.max(1.0));
        let of_oscillators = if self.is_phase_lost() { thermal } else { self.linewidth() * PI * 16.0 };
        let thermal = (thermal - of_oscillators).max(floor / 100.0).min(noise);
        let spur = measured.spurs.into_iter().flatten().filter(|_| !corrections).max_by(|a, b| a.1.total_cmp(&b.1));
        let (bursts, unexplained) = (measured.burst_power, noise - floor - explained - compression);
        let of_boards = [
            Some(self.image()),
            spur.map(|(frequency, power)| (power.into(), Impairment::Spur { frequency, power })),
            // Unequal gains are uneven too, and harmless once whitened.
            (unevenness > 2.0 && (!corrections || measured.interference > 2.0))
                .then_some((noise - thermal, Impairment::Interference { unevenness })),
            // Echoes hit some symbols harder than others too, but never many times the mean.
            (bursts > 2.0 * measured.noise).then_some((
                bursts.into(),
                Impairment::Bursts { share: measured.burst_share, power: bursts / measured.burst_share },
            )),
            (compression > 0.0).then_some((compression, self.compression())),
            Some((unexplained / 2.0, Impairment::Unexplained { power: unexplained })),
        ];
        let (share, impairment) =
            of_channel.into_iter().chain(of_boards).flatten().max_by(|a, b| a.0.total_cmp(&b.0))?;
        (share > 1.5 * thermal).then_some(Finding::Distortion(impairment))
    }

    fn compression(&self) -> Impairment {
        let (measured, antennas) = (&self.now.heard.impairments, self.link.format.tx_antennas());
        let is_only = |&antenna: &usize| antennas > 1 && measured.compressions[antenna] > 0.95 * measured.compression;
        Impairment::Compression { power: measured.compression, only_antenna: (0..antennas).find(is_only) }
    }

    fn fft_size(&self) -> f64 {
        self.link.format.fft_size() as f64
    }

    /// `excess` is the noise on the subcarriers that the preamble does not show.
    fn echoes(&self, excess: f64) -> Option<Cause> {
        let (delay_spread, prefix) =
            (f64::from(self.now.heard.impairments.delay_spread?), self.link.format.cyclic_prefix() as f64);
        // An exponential profile. Real ones have longer tails, so it only says whether echoes can be the cause.
        let plausible = 30.0 * delay_spread / self.fft_size() * (-0.7 * prefix / delay_spread.max(1e-3)).exp();
        Some((excess.min(plausible), Impairment::Echoes { delay_spread }))
    }

    fn fading(&self) -> Option<Cause> {
        let doppler = f64::from(self.now.heard.impairments.doppler?);
        let in_frame = ((TAU * doppler * self.link.format.frame_samples() as f64).powi(2) / 6.0).min(2.0);
        let in_symbol = (PI * doppler * self.fft_size()).powi(2) / 6.0;
        Some((
            in_frame * if self.link.corrections { LEFT_AFTER_FOLLOWING } else { 1.0 } + in_symbol,
            Impairment::Fading { doppler },
        ))
    }

    fn linewidth(&self) -> f64 {
        self.now.heard.impairments.linewidth.map_or(0.0, f64::from)
    }

    /// Whether the phase wanders so far between the symbols that are compared that a wider line would read the same.
    fn is_phase_lost(&self) -> bool {
        TAU * self.linewidth() * self.link.format.symbol_samples() as f64 > 0.35
    }

    /// What oscillators that differ by chain add over this many `samples`.
    fn between_chains(&self, samples: usize) -> f64 {
        f64::from(self.now.heard.impairments.ageing).min(PI * self.linewidth() * samples as f64)
    }

    fn oscillators(&self) -> Option<Cause> {
        let linewidth = f64::from(self.now.heard.impairments.linewidth?);
        // The pilots take out the common phase of each symbol, but not what happens within it.
        let in_symbol = TAU * linewidth * self.fft_size() / 6.0;
        let between_chains =
            if self.link.corrections { 0.0 } else { self.between_chains(self.link.format.frame_samples()) };
        Some((in_symbol + between_chains, Impairment::PhaseNoise { linewidth, may_be_wider: self.is_phase_lost() }))
    }

    fn image(&self) -> Cause {
        let measured = &self.now.heard.impairments;
        let [receiver, transmitter] =
            measured.images.unwrap_or_default().map(|images| images.into_iter().fold(0.0, f32::max));
        // A transmitter's image is cancelled only as well as the opposite subcarrier is known.
        let left = if self.link.corrections {
            transmitter * (transmitter + 8.0 * measured.noise)
        } else {
            receiver + transmitter
        };
        (left.into(), Impairment::Image { is_receivers: receiver > transmitter, power: receiver.max(transmitter) })
    }
}
