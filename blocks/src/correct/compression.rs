//! Measuring an amplifier's compression, which is not corrected.
//!
//! To the third order an amplifier adds c·|x|²·x to its input x (Schenk, *RF Imperfections in High-rate Wireless Systems*,
//! 2008, chapter 6). The head's x is known, so its residual is regressed on that term after the channel.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use super::correction::{Correction, Pass};
use super::impairments::{Impairments, Share};
use crate::frame::{Format, Frame, pilot_sign};
use crate::{Complex32, Matrices};

/// One frame in this many is measured, if its head is this much noisier than its preamble.
const PERIOD: u64 = 32;
const SUSPECT: f32 = 1.3;
/// The regression must explain this share of the residual, and this many times what it would of noise.
const EXPLAINED: f32 = 0.12;
const SIGNIFICANT: f32 = 16.0;

#[derive(Clone)]
pub(super) struct Compression {
    format: Format,
    fft: Arc<dyn Fft<f32>>,
    symbol: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The third-order term as it is sent, what no channel explains of it, H, and that term at the receiver.
    cubic: Matrices,
    work: [Matrices; 3],
    power: Share,
}

impl Compression {
    pub fn new(format: &Format) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(format.fft_size());
        let shaped = |rows: usize| Matrices::new(format.carriers(), rows, format.head_symbols());
        Self {
            format: *format,
            symbol: vec![Complex32::ZERO; format.fft_size()],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            cubic: shaped(format.tx_ports()),
            work: [format.tx_ports(), format.rx_ports(), format.rx_ports()].map(shaped),
            power: Share::default(),
        }
    }

    fn cube(&mut self, sent: &Matrices) {
        let format = &self.format;
        for (column, antenna) in
            (0..sent.columns()).flat_map(|column| (0..format.tx_antennas()).map(move |k| (column, k)))
        {
            let ports = (0..format.tx_ports()).filter(|&port| format.antenna_of(port) == antenna);
            let cells = || {
                ports.clone().flat_map(|port| {
                    format.data_subcarriers(port).enumerate().map(move |(carrier, k)| (carrier, port, format.bin(k)))
                })
            };
            // The forward FFT of the conjugate is the conjugate of the inverse one.
            self.symbol.fill(Complex32::ZERO);
            cells().for_each(|(carrier, port, bin)| self.symbol[bin] = sent.get(carrier, port, column).conj());
            for (pilot, k) in format.pilot_subcarriers().enumerate().skip(antenna).step_by(format.tx_antennas()) {
                self.symbol[format.bin(k)] = (pilot_sign(column, pilot) * format.total_power().sqrt()).into();
            }
            self.fft.process_with_scratch(&mut self.symbol, &mut self.scratch);
            let scale = (format.fft_size() as f32).powi(-2);
            self.symbol.iter_mut().for_each(|x| *x = x.conj() * x.norm_sqr() * scale);
            self.fft.process_with_scratch(&mut self.symbol, &mut self.scratch);
            cells().for_each(|(carrier, port, bin)| self.cubic.set(carrier, port, column, self.symbol[bin]));
        }
    }

    /// The term's power over the signal's, or 0 if noise could feign it.
    fn regress(&mut self, Pass { head, .. }: &mut Pass, frame: &Frame) -> f32 {
        self.cube(head.sent());
        let [unexplained, channel, expected] = &mut self.work;
        head.residual_of(&self.cubic, unexplained);
        head.channel(&frame.head, channel);
        Matrices::multiply(channel, unexplained, expected);
        let (correlation, energy) = head.residual.correlation_with(expected);
        let (explained, values) =
            (correlation.norm_sqr() / energy, (expected.carriers() * expected.rows()) as f32 * head.freedom());
        if explained > SIGNIFICANT.max(EXPLAINED * values) * frame.head_noise {
            explained / values / frame.head.mean_power()
        } else {
            0.0
        }
    }
}

impl Correction for Compression {
    fn commit(&mut self, pass: &mut Pass, frame: &mut Frame) {
        if pass.history.is_due(PERIOD) {
            let power = if frame.head_noise > SUSPECT * frame.noise_floor { self.regress(pass, frame) } else { 0.0 };
            self.power.add(power, PERIOD as f32);
        }
    }

    fn report(&self, _: Option<f32>, impairments: &mut Impairments) {
        impairments.compression = self.power.mean;
    }
}
