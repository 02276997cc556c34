//! Measuring an amplifier's compression, which is not corrected.
//!
//! To the third order an amplifier adds c·|x|²·x to its input x (Schenk, *RF Imperfections in High-rate Wireless Systems*,
//! 2008, chapter 6). The head's x is known, so its residual is regressed on that term after the channel, for each amplifier by itself.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use super::correction::{Correction, Pass};
use super::impairments::{Impairments, Share};
use crate::frame::{Format, Frame, pilot_sign};
use crate::{Complex32, MAX_PORTS, Matrices};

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
    /// By transmit antenna.
    powers: [Share; MAX_PORTS],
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
            powers: Default::default(),
        }
    }

    /// The term of one `antenna`, with zeros for the others.
    fn cube(&mut self, sent: &Matrices, antenna: usize) {
        let format = &self.format;
        self.cubic.clear();
        for column in 0..sent.columns() {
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

    /// The power of one `antenna`'s term over the signal's, or 0 if noise could feign it.
    fn regress(&mut self, Pass { head, .. }: &mut Pass, frame: &Frame, antenna: usize) -> f32 {
        self.cube(head.sent(), antenna);
        let [unexplained, channel, expected] = &mut self.work;
        head.residual_of(&self.cubic, unexplained);
        head.channel(&frame.head, channel);
        Matrices::multiply(channel, unexplained, expected);
        let (correlation, energy) = head.residual.correlation_with(expected);
        let (explained, values) =
            (correlation.norm_sqr() / energy, (expected.carriers() * expected.rows()) as f32 * head.freedom());
        if explained > SIGNIFICANT.max(EXPLAINED * values / self.format.tx_antennas() as f32) * frame.head_noise {
            explained / values / frame.head.mean_power()
        } else {
            0.0
        }
    }
}

impl Correction for Compression {
    fn commit(&mut self, pass: &mut Pass, frame: &mut Frame) {
        if pass.history.is_due(PERIOD) {
            let is_suspect = frame.head_noise > SUSPECT * frame.noise_floor;
            for antenna in 0..self.format.tx_antennas() {
                let power = if is_suspect { self.regress(pass, frame, antenna) } else { 0.0 };
                self.powers[antenna].add(power, PERIOD as f32);
            }
        }
    }

    fn report(&self, _: Option<f32>, impairments: &mut Impairments) {
        impairments.compressions = self.powers.map(|power| power.mean);
        impairments.compression = impairments.compressions.iter().sum();
    }
}
