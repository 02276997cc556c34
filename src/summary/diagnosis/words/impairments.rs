//! Impairments in words, and what helps against each.

use crate::summary::diagnosis::Span;
use crate::summary::diagnosis::finding::Impairment::{self, *};
use crate::summary::impairments::decibels;
use crate::text::si;

pub const UNKNOWN: &str = "The cause is unknown. Noise, clipping, lost samples, gain steps, long echoes, spurs, IQ imbalance and an \
    amplifier's compression were measured, and none accounts for it. Fading or phase noise too fast to measure remain possible.";

impl Span<'_> {
    /// A frequency in `cycles` per sample, in hertz.
    pub(super) fn hertz(&self, cycles: f64) -> String {
        si((cycles * self.now.sample_rate).round(), "Hz")
    }

    pub(super) fn describe(&self, impairment: Impairment) -> String {
        let nanoseconds = |samples: f64| samples / self.now.sample_rate * 1e9;
        match impairment {
            Echoes { delay_spread } => format!(
                "Long echoes: at an RMS delay spread of {:.0} ns, the latest echoes outlast the cyclic prefix of {:.0} ns",
                nanoseconds(delay_spread),
                nanoseconds(self.link.format.cyclic_prefix() as f64)
            ),
            Fading { doppler } => format!("Fast fading: the Doppler shift is {}", self.hertz(doppler)),
            PhaseNoise { linewidth, may_be_wider } => {
                format!(
                    "Phase noise: the oscillators' linewidth is {}{}",
                    self.hertz(linewidth),
                    if may_be_wider { " or more" } else { "" }
                )
            }
            ClockOffset { sfo } => format!("The sample clocks differ by {:.0} ppm", sfo * 1e6),
            Image { is_receivers, power } => {
                format!(
                    "IQ imbalance: the {}'s image is at {:.0} dB",
                    if is_receivers { "receiver" } else { "transmitter" },
                    decibels(power)
                )
            }
            Spur { frequency, power } => {
                format!("A spur of {:.0} dB at {}", decibels(power), self.hertz(frequency.into()))
            }
            Interference { unevenness } => format!(
                "Interference: extra noise on one antenna, from one direction or in part of the band raises the mean noise power by {:.0} dB",
                decibels(unevenness)
            ),
            Bursts { share, power } => {
                format!("Bursts of {:.0} dB hit {:.1} % of the symbols", decibels(power), 100.0 * share)
            }
            Compression { power, only_antenna } => format!(
                "Distortion of {:.0} dB that grows with the signal's peaks, as from an amplifier near its limit{}",
                decibels(power),
                only_antenna.map_or(String::new(), |antenna| format!(" in transmit chain {antenna}"))
            ),
            Unexplained { power } => {
                format!("There is unexplained distortion at {:.0} dB relative to the signal", decibels(power as f32))
            }
        }
    }

    pub(super) fn remedy(&self, impairment: Impairment) -> String {
        let (link, fft_size) = (self.link, self.link.format.fft_size());
        let change = |advice: &str| {
            format!("{}, {advice}.", if link.is_replay() { "In the next recording" } else { "At both ends" })
        };
        match impairment {
            Echoes { delay_spread } => change(&match ((8.0 * delay_spread) as usize)
                .max(2 * link.format.cyclic_prefix())
                .next_power_of_two()
            {
                513.. => "lower link.sample_rate".into(),
                prefix if 2 * prefix <= fft_size => format!("set link.cyclic_prefix={prefix}"),
                prefix => format!("set link.cyclic_prefix={prefix} and link.fft_size={}", (4 * prefix).min(1024)),
            }),
            PhaseNoise { .. } => {
                let advice = change(if fft_size > 128 {
                    "lower link.fft_size"
                } else {
                    "raise link.sample_rate or lower link.constellation"
                });
                advice
                    + if link.corrections {
                        ""
                    } else {
                        " If each chain has an oscillator of its own, set link.corrections=on."
                    }
            }
            ClockOffset { .. } => change("lower link.fft_size"),
            Compression { .. } => "Lower the transmit gain, then the receive gain.".into(),
            Unexplained { .. } => UNKNOWN.into(),
            // A change that blurs the subcarriers wants them wider, and one that builds up through a frame wants it shorter.
            Fading { .. } if link.corrections && fft_size > 128 => change("lower link.fft_size and link.frame_symbols"),
            Fading { .. } if link.corrections => {
                change("lower link.frame_symbols or link.constellation, or raise link.sample_rate")
            }
            Image { .. } if link.corrections => "Calibrate that board, or lower link.constellation.".into(),
            Interference { .. } | Bursts { .. } if link.corrections => match link.is_replay() {
                true => "Record again on another frequency, or with link.fec=1/2.".into(),
                false => "Move to another frequency, or set link.fec=1/2 or link.rate=auto.".into(),
            },
            Fading { .. } | Image { .. } | Spur { .. } | Interference { .. } | Bursts { .. } => {
                "Set link.corrections=on.".into()
            }
        }
    }
}
