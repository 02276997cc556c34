//! Ends that differ in their frequency, their rate or the shape of their frames.

use gcmb_blocks::ofdm::{Format, Layout};
use gcmb_blocks::survey::Symbols;

use super::Span;
use super::finding::Finding;

/// A signal whose spectrum has its middle this far out, in cycles per sample, is not where this receiver is tuned.
const OFF_TUNE: f32 = 0.15;
/// Carriers that are set further apart than this share of the sample rate are a mistake.
const APART: f64 = 0.1;

impl Span<'_> {
    pub(super) fn other_frequency(&self) -> Option<Finding> {
        let (transmit_hz, receive_hz) = (self.radio(true)?.frequency_hz, self.radio(false)?.frequency_hz);
        ((transmit_hz - receive_hz).abs() > APART * self.now.sample_rate)
            .then_some(Finding::OtherFrequency { transmit_hz, receive_hz })
    }

    /// For a signal of which no header is read. Where it shows, the spacing of the preambles gives a wrong rate more exactly than the symbols do.
    pub(super) fn other_signal(&self) -> Option<Finding> {
        let own = &self.link.format;
        let found = self.specimen().into_iter().flatten().find_map(|samples| Some((Symbols::find(samples)?, samples)));
        let Some((symbols @ Symbols { span, prefix, centre }, samples)) = found else { return self.spacing_fault() };
        let other = (!self.now.has_transmitter).then(|| symbols.format(samples)).flatten();
        (other.filter(|other| !differing_settings(own, other).is_empty()).map(Finding::OtherFormat))
            .or_else(|| self.spacing_fault())
            .or((span != own.fft_size()).then_some(Finding::OtherSymbols { span, prefix }))
            .or((centre.abs() > OFF_TUNE && self.link.has_radio()).then_some(Finding::OffTune { centre }))
    }
}

/// The settings that would give a receiver with its `own` format the `other` one.
pub(super) fn differing_settings(own: &Format, other: &Format) -> Vec<String> {
    let [own, other] = [own, other].map(|format| {
        let is_spatial = format.layout() == Layout::Spatial;
        [
            Some(format!("link.layout={}", if is_spatial { Layout::Spatial } else { Layout::Subbands })),
            Some(format!("link.fft_size={}", format.fft_size())),
            Some(format!("link.cyclic_prefix={}", format.cyclic_prefix())),
            Some(format!("link.antennas={}", format.streams())),
            is_spatial.then(|| format!("link.tx_antennas={}", format.tx_antennas())),
        ]
    });
    other.into_iter().filter(|one| !own.contains(one)).flatten().collect()
}
