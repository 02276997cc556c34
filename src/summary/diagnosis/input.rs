//! Faults of the samples as they come: their format, their level, and their place in the band.

use gcmb_blocks::Complex32;

use super::{Span, quadrature};
use crate::link::measurements::CLIPPED_BY_RADIO;
use crate::summary::Reading;
use crate::text::si;

/// The share of I and Q values at full scale that does harm.
const CLIPPING: f64 = 0.002;
/// The carrier offset beyond which the outer subcarriers lie outside the sampled band.
const WIDEST_OFFSET: f32 = 0.094;

impl Span<'_> {
    pub(super) fn signal_fault(&self) -> Option<String> {
        let parts = 2.0 * self.link.format.rx_antennas() as f64 * self.count(|t| t.heard.input.samples);
        let by_radio = self
            .radio(false)
            .map_or(0.0, |radio| self.count(|t| t.counter(CLIPPED_BY_RADIO)) / radio.oversampling as f64);
        let clipped = self.count(|t| t.heard.input.clipped).max(by_radio) / parts;
        if self.count(|t| t.heard.input.invalid) > 0.01 * parts {
            return Some(
                "The samples are NaN or infinite: check their format and the blocks before the receiver.".into(),
            );
        }
        if clipped > CLIPPING {
            if let Some(fault) = self.format_fault() {
                return Some(fault);
            }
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

    fn specimen(&self) -> Option<&[Vec<Complex32>]> {
        Some(&self.now.specimen.antennas[..]).filter(|antennas| !antennas.is_empty())
    }

    /// Of a file whose samples reach full scale without having been clipped.
    fn format_fault(&self) -> Option<String> {
        let (name, specimen) = (self.name_of("player")?, self.specimen()?);
        if quadrature::has_wrong_sign_bit(specimen, &self.link.format) {
            return Some(format!(
                "The format is wrong: the samples decode with signed and unsigned exchanged. Set {name}.format, to ci8 for a \
                 HackRF's and to cu8 for an RTL-SDR's."
            ));
        }
        (!quadrature::is_piled_up(specimen, self.link.wiring.full_scale)).then(|| {
            format!("The format seems wrong: the samples fill their whole range evenly, as they do with the wrong byte order or sample size. Check {name}.format.")
        })
    }

    /// Of frames that are garbled, or not found at all.
    pub(super) fn quadrature_fault(&self) -> Option<String> {
        let specimen = self.specimen()?;
        let fault = quadrature::lone_part(specimen).or_else(|| quadrature::skew(specimen, &self.link.format))?;
        let source = self.name_of("player").map_or("the driver and its stream_args".into(), |name| {
            format!("{name}.format, {name}.channels and the program that wrote the file")
        });
        Some(format!("I and Q are not a pair: {fault}. Check {source}."))
    }

    /// Of a signal that is heard, but lies where a plain receiver does not look or a real filter does not pass it.
    pub(super) fn offset_fault(&self) -> Option<String> {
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

    /// The first of so many `antennas` that has under a hundredth of the strongest one's `power`.
    fn dead_antenna(&self, antennas: usize, power: impl Fn(&Reading, usize) -> f64) -> Option<usize> {
        let powers = (0..antennas).map(|antenna| power(self.now, antenna) - power(self.before, antenna));
        let strongest = powers.clone().fold(0.0, f64::max);
        powers.into_iter().position(|power| power < strongest / 100.0)
    }
}
