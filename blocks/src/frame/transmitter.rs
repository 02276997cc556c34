//! Precoded symbols to time-domain samples.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::piggyback::PiggybackCodec;
use super::training::{PERIOD, pilot_sign, preamble_period};
use super::{Format, Header, Training};
use crate::Matrices;
use crate::simd::*;

/// Builds frames.
#[derive(Clone)]
pub struct Transmitter {
    format: Format,
    training: Training,
    preambles: Vec<Vec<Complex32>>,
    modulator: Modulator,
    feedback: Option<PiggybackCodec>,
    mixed: Matrices,
}

impl Transmitter {
    /// A transmitter of `format`.
    pub fn new(format: &Format) -> Self {
        let preamble = |antenna: usize| {
            let period = preamble_period(antenna);
            (0..format.preamble_samples()).map(|n| period[n % PERIOD] * format.port_power().sqrt()).collect()
        };
        Self {
            format: *format,
            training: Training::new(format),
            preambles: (0..format.tx_antennas()).map(preamble).collect(),
            modulator: Modulator::new(format),
            feedback: None,
            mixed: Matrices::default(),
        }
    }

    /// Replaces `samples` with one frame for each antenna. `mix`, if given, is an emulated channel that everything but
    /// the preamble and the pilots passes first. `data` begins with any precoded training.
    ///
    /// # Panics
    /// If the shape of `data` does not agree with the format and the header.
    pub fn modulate(
        &mut self,
        header: &Header,
        data: &Matrices,
        mix: Option<&Matrices>,
        samples: &mut Vec<Vec<Complex32>>,
    ) {
        self.modulate_with_feedback(header, &[], data, mix, samples);
    }

    /// [`Self::modulate`] for a frame whose header gives symbols to `feedback`.
    ///
    /// # Panics
    /// Also if the feedback does not fit those.
    pub fn modulate_with_feedback(
        &mut self,
        header: &Header,
        feedback: &[u8],
        data: &Matrices,
        mix: Option<&Matrices>,
        samples: &mut Vec<Vec<Complex32>>,
    ) {
        let columns = header.training_symbols() + usize::from(header.data_symbols);
        let shape = (self.format.carriers(), self.format.tx_ports(), columns);
        assert_eq!((data.carriers(), data.rows(), data.columns()), shape, "the data does not fit the frame");
        samples.resize_with(self.format.tx_antennas(), Vec::new);
        for (samples, preamble) in samples.iter_mut().zip(&self.preambles) {
            samples.resize(self.format.samples_with(header.body_symbols()), Complex32::ZERO);
            samples[..preamble.len()].copy_from_slice(preamble);
        }
        self.training.set_header(header);
        let feedback = (header.feedback_symbols > 0).then(|| {
            let codec = self.feedback.get_or_insert_with(|| PiggybackCodec::new(&self.format));
            codec.encode(feedback, header.feedback_symbols.into())
        });
        let mut first = 0;
        for symbols in [Some(self.training.symbols()), feedback, Some(data)].into_iter().flatten() {
            mix.inspect(|mix| Matrices::multiply(mix, symbols, &mut self.mixed));
            let symbols = if mix.is_some() { &self.mixed } else { symbols };
            vectorised!(simd => self.modulator.write_symbols(simd, symbols, first, samples));
            first += symbols.columns();
        }
    }
}

/// From subcarriers to samples.
#[derive(Clone)]
struct Modulator {
    format: Format,
    /// Each port's FFT bins, by the first of each two.
    bins: Vec<Vec<[u16; LANES / 2]>>,
    pilot_bins: Vec<usize>,
    inverse_fft: Arc<dyn Fft<f32>>,
    /// One symbol of each antenna. Null subcarriers stay zero.
    spectra: Vec<Aligned>,
    scratch: Vec<Complex32>,
}

impl Modulator {
    fn new(format: &Format) -> Self {
        let inverse_fft = FftPlanner::new().plan_fft_inverse(format.fft_size());
        Self {
            format: *format,
            bins: (0..format.tx_ports()).map(|port| format.bin_pairs(port)).collect(),
            pilot_bins: format.pilot_subcarriers().map(|k| format.bin(k)).collect(),
            spectra: vec![Aligned::new(format.fft_size()); format.tx_antennas()],
            scratch: vec![Complex32::ZERO; inverse_fft.get_immutable_scratch_len()],
            inverse_fft,
        }
    }

    #[inline(always)]
    fn write_symbols<S: Simd>(&mut self, simd: S, symbols: &Matrices, first: usize, samples: &mut [Vec<Complex32>]) {
        let (format, amplitude) = (&self.format, self.format.subcarrier_amplitude());
        // One antenna sends each pilot, with the power of all.
        let pilot_amplitude = amplitude * format.total_power().sqrt();
        for column in 0..symbols.columns() {
            for (port, bins) in self.bins.iter().enumerate() {
                let spectrum = &mut self.spectra[format.antenna_of(port)][..];
                for (group, bins) in bins.iter().enumerate() {
                    let mut values = [Complex32::ZERO; LANES];
                    symbols.at(group, port, column).load(simd).scale(amplitude).to_samples(&mut values);
                    for (&bin, pair) in bins.iter().zip(values.as_chunks::<2>().0) {
                        spectrum[bin.into()..][..2].copy_from_slice(pair);
                    }
                }
            }
            for ((pilot, &bin), antenna) in self.pilot_bins.iter().enumerate().zip((0..samples.len()).cycle()) {
                self.spectra[antenna][bin].re = pilot_sign(first + column, pilot) * pilot_amplitude;
            }
            let start = format.preamble_samples() + (first + column) * format.symbol_samples();
            for (samples, spectrum) in samples.iter_mut().zip(&self.spectra) {
                let (prefix, body) = samples[start..][..format.symbol_samples()].split_at_mut(format.cyclic_prefix());
                self.inverse_fft.process_immutable_with_scratch(spectrum, body, &mut self.scratch);
                prefix.copy_from_slice(&body[body.len() - prefix.len()..]);
            }
        }
    }
}
