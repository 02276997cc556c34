//! Lining up the channels that the receiver estimates, frame by frame.
//!
//! Each estimate has a common phase from the CFO, and a slope across the band from the place of its FFT window. Neither is the
//! channel's, and both jump from one frame to the next.

use std::f64::consts::TAU;

use gcmb_blocks::ofdm::Format;
use gcmb_blocks::{Complex32, Matrices};
use num_complex::Complex64;

use super::alignment::Rotation;

/// Channels that are less alike than this once aligned are unrelated, and no phase or delay joins them.
const LEAST_LIKENESS: f64 = 0.7;
/// The FFT window follows the channel to within this many samples. A larger delay is drift, and is pulled back by a share of it.
const WINDOW_PLAY: f64 = 4.0;
const PULL: f64 = 0.02;

pub struct FrameAligner {
    /// The subcarrier numbers of each subband in turn, and the channel's likeness to the reference on each.
    positions: Vec<f64>,
    products: Vec<Complex64>,
    subbands: usize,
    /// The slope that one sample of delay gives.
    per_sample: f64,
    last: Matrices,
}

impl FrameAligner {
    pub fn new(format: &Format) -> Self {
        let subbands = format.rx_ports() / format.rx_antennas();
        let positions: Vec<f64> = (0..subbands).flat_map(|band| format.data_subcarriers(band)).map(f64::from).collect();
        Self {
            products: vec![Complex64::ZERO; positions.len()],
            positions,
            subbands,
            per_sample: TAU / format.fft_size() as f64,
            last: Matrices::new(format.carriers(), format.rx_ports(), format.tx_ports()),
        }
    }

    /// Gives a `channel` the phase and the delay that follow on from the last one's.
    pub fn follow_on(&mut self, channel: &mut Matrices) {
        let last = std::mem::take(&mut self.last);
        let (mut rotation, likeness) = self.fit(channel, &last);
        if likeness > LEAST_LIKENESS {
            let play = WINDOW_PLAY * self.per_sample;
            rotation.1 -= PULL * (rotation.1 - rotation.1.clamp(-play, play));
            self.undo(rotation, channel);
        }
        self.last = last;
        self.last.copy_from(channel);
    }

    /// Gives a `channel` the phase and the delay of a `reference`.
    pub fn align_with(&mut self, channel: &mut Matrices, reference: &Matrices) {
        let (rotation, likeness) = self.fit(channel, reference);
        if likeness.is_finite() {
            self.undo(rotation, channel);
        }
    }

    /// The rotation from a `reference` to a `channel`, and their correlation once that is undone.
    fn fit(&mut self, channel: &Matrices, reference: &Matrices) -> (Rotation, f64) {
        let (carriers, entries) = (channel.carriers(), channel.rows() * channel.columns());
        for (place, product) in self.products.iter_mut().enumerate() {
            let (carrier, mut sum) = (place % carriers, Complex32::ZERO);
            for row in (place / carriers..channel.rows()).step_by(self.subbands) {
                for column in 0..channel.columns() {
                    sum += channel.get(carrier, row, column) * reference.get(carrier, row, column).conj();
                }
            }
            *product = Complex64::new(sum.re.into(), sum.im.into());
        }
        let rotation = Rotation::of(&self.products, &self.positions);
        let overlap: Complex64 = self.products.iter().zip(&self.positions).map(|(z, &x)| z * rotation.undo(x)).sum();
        let most = (f64::from(channel.mean_power()) * f64::from(reference.mean_power())).sqrt();
        (rotation, overlap.re / (most * (carriers * entries) as f64))
    }

    fn undo(&self, rotation: Rotation, channel: &mut Matrices) {
        let carriers = channel.carriers();
        for (place, &position) in self.positions.iter().enumerate() {
            let (carrier, Complex64 { re, im }) = (place % carriers, rotation.undo(position));
            for row in (place / carriers..channel.rows()).step_by(self.subbands) {
                for column in 0..channel.columns() {
                    let turned = channel.get(carrier, row, column) * Complex32::new(re as f32, im as f32);
                    channel.set(carrier, row, column, turned);
                }
            }
        }
    }
}
