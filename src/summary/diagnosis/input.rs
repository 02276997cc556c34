//! Faults of the samples as they come: their format, their level, and their place in the band.

use gcmb_blocks::Complex32;

use super::finding::Finding;
use super::{Span, budget, quadrature};
use crate::link::Role;
use crate::link::measurements::CLIPPED_BY_RADIO;
use crate::summary::Reading;

/// The share of I and Q values at full scale that does harm.
const CLIPPING: f64 = 0.002;
/// OFDM's peaks are 10 dB above its mean, and a board's figures are not exact.
const HEADROOM_DB: f64 = 13.0;
/// An RMS of fewer steps of the converter leaves less than 20 dB of SNR.
const FEWEST_STEPS: f64 = 4.0;
/// The carrier offset beyond which the outer subcarriers lie outside the sampled band.
const WIDEST_OFFSET: f32 = 0.094;

impl Span<'_> {
    pub(super) fn signal_fault(&self) -> Option<Finding> {
        let parts = 2.0 * self.link.format.rx_antennas() as f64 * self.count(|t| t.heard.input.samples);
        let by_radio = self
            .radio(false)
            .map_or(0.0, |radio| self.count(|t| t.counter(CLIPPED_BY_RADIO)) / radio.oversampling as f64);
        let clipped = self.count(|t| t.heard.input.clipped).max(by_radio) / parts;
        if self.count(|t| t.heard.input.invalid) > 0.01 * parts {
            return Some(Finding::InvalidSamples);
        }
        if clipped > CLIPPING {
            return self.format_fault().or(Some(Finding::Clipping { share: clipped }));
        }
        if let Some(fault) = self.too_few_steps().or_else(|| self.array_fault()) {
            return Some(fault);
        }
        let sides = [self.link.format.tx_antennas(), self.link.format.rx_antennas()];
        let heard = |side: usize| self.dead_antenna(sides[side], |t, antenna| t.sounded.path_powers[side][antenna]);
        // Frames tell a chain with little gain from one that hears nothing.
        let is_corrected = self.link.corrections && self.count(|t| t.heard.headers) > 0.0;
        let silent =
            self.dead_antenna(sides[1], |t, antenna| t.heard.input.totals(antenna).0).filter(|_| !is_corrected);
        let dead = |antenna: usize| Finding::DeadAntenna { is_transmitter: false, antenna };
        silent.or_else(|| heard(1)).map(dead).or_else(|| heard(0).map(|antenna| self.unheard_transmitter(antenna)))
    }

    /// The strongest receive antenna's level.
    pub(super) fn level_dbfs(&self) -> f64 {
        let power = |antenna: usize| self.now.heard.input.power_since(&self.before.heard.input, antenna);
        10.0 * (0..self.link.format.rx_antennas()).map(power).fold(1e-20, f64::max).log10()
    }

    pub(super) fn overload(&self) -> Option<Finding> {
        let (arrives_dbm, limit_dbm) = budget::input_dbm(self.radio(false)?, self.level_dbfs())?;
        (arrives_dbm > limit_dbm - HEADROOM_DB).then_some(Finding::Overload { arrives_dbm, limit_dbm })
    }

    /// Finds a gain that the user has set so low that the converter's steps are the noise.
    fn too_few_steps(&self) -> Option<Finding> {
        let radio = self.radio(false).filter(|radio| !radio.is_gain_auto && !radio.higher_gains.is_empty())?;
        let steps = 10f64.powf(self.level_dbfs() / 20.0) / radio.step;
        (steps < FEWEST_STEPS && self.count(|t| t.heard.detections + t.heard.false_starts) > 0.0 && self.is_poor())
            .then_some(Finding::TooFewSteps { steps })
    }

    pub(super) fn specimen(&self) -> Option<&[Vec<Complex32>]> {
        Some(&self.now.specimen.antennas[..]).filter(|antennas| !antennas.is_empty())
    }

    /// Checks whether a file's samples reach full scale without having been clipped.
    fn format_fault(&self) -> Option<Finding> {
        let specimen = self.name_of(Role::Player).and(self.specimen())?;
        let wrong_sign = quadrature::has_wrong_sign_bit(specimen, &self.link.format).then_some(Finding::WrongSignBit);
        wrong_sign.or((!quadrature::is_piled_up(specimen, self.link.wiring.full_scale)).then_some(Finding::WrongFormat))
    }

    /// Checks I and Q, for frames that are garbled or not found at all.
    pub(super) fn quadrature_fault(&self) -> Option<Finding> {
        quadrature::skew(self.specimen()?, &self.link.format)
    }

    /// Finds a signal that is heard, but lies where a plain receiver does not look or a real filter does not pass it.
    pub(super) fn offset_fault(&self) -> Option<Finding> {
        let (measured, cfo) = (&self.now.heard.impairments, self.now.heard.impairments.carrier_offset);
        let mirrored = (measured.mirrored? && !self.link.corrections).then_some(Finding::Mirrored);
        mirrored.or((cfo.abs() > WIDEST_OFFSET).then_some(Finding::OffCentre { cfo }))
    }

    /// The first of the `antennas` that has under a hundredth of the strongest one's `power`.
    fn dead_antenna(&self, antennas: usize, power: impl Fn(&Reading, usize) -> f64) -> Option<usize> {
        let powers = (0..antennas).map(|antenna| power(self.now, antenna) - power(self.before, antenna));
        let strongest = powers.clone().fold(0.0, f64::max);
        powers.into_iter().position(|power| power < strongest / 100.0)
    }
}
