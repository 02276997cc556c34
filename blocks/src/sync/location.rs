//! Where a frame lies in the stream of samples.

use crate::frame::Format;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Location {
    pub start: i64,
    /// The carrier frequency offset (CFO), in cycles per sample.
    pub cfo: f64,
    /// The sampling frequency offset (SFO): how much faster the transmitter's clock runs.
    pub sfo: f32,
}

impl Location {
    /// Where the FFT window of a symbol after the preamble starts, and the fraction of a sample by which that is late.
    pub fn window(&self, format: &Format, symbol: usize) -> (i64, f32) {
        let nominal = format.preamble_samples() + symbol * format.symbol_samples() + format.cyclic_prefix();
        let drift = self.sfo * (nominal + format.fft_size() / 2) as f32;
        (self.start + nominal as i64 - drift.round() as i64, drift - drift.round())
    }

    /// The position after the last sample that `symbols` symbols need.
    pub fn end(&self, format: &Format, symbols: usize) -> i64 {
        self.window(format, symbols - 1).0 + format.fft_size() as i64
    }
}
