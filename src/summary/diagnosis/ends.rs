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
        let shape = |format: &Format| {
            let is_spatial = format.layout() == Layout::Spatial;
            (format.fft_size(), format.cyclic_prefix(), is_spatial, format.streams(), format.tx_antennas())
        };
        let other = (!self.now.has_transmitter).then(|| symbols.format(samples)).flatten();
        (other.filter(|other| shape(other) != shape(own)).map(Finding::OtherFormat))
            .or_else(|| self.spacing_fault())
            .or((span != own.fft_size()).then_some(Finding::OtherSymbols { span, prefix }))
            .or((centre.abs() > OFF_TUNE && self.link.has_radio()).then_some(Finding::OffTune { centre }))
    }
}
