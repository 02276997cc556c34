//! What an emulator can tell a receiver.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::Format;
use crate::Matrices;
use crate::simd::*;

/// The true channel, timing and noise of one frame. Phase noise, DC and IQ imbalance are not told.
#[derive(Clone, Debug, Default)]
pub struct Truth {
    /// Where the frame's first sample arrives through the first tap.
    pub(crate) arrival: f64,
    /// By receive antenna, transmit antenna, then delay, in the middle of the frame.
    pub(crate) taps: Vec<Complex32>,
    /// The power at each delay.
    pub(crate) profile: Vec<f32>,
    /// Cycles per sample, and cycles at `arrival`.
    pub(crate) carrier_offset: f64,
    pub(crate) carrier_phase: f64,
    pub(crate) clock_offset: f32,
    pub(crate) noise_variance: f32,
}

impl Truth {
    /// Becomes a copy of `other` and keeps the memory.
    pub fn copy_from(&mut self, other: &Self) {
        let (mut taps, mut profile) = (std::mem::take(&mut self.taps), std::mem::take(&mut self.profile));
        taps.clone_from(&other.taps);
        profile.clone_from(&other.profile);
        *self = Self { taps, profile, ..*other };
    }

    /// H times `gain`, as a receiver sees it that takes the frame to begin at `start`.
    pub(crate) fn response(&self, format: &Format, start: i64, gain: f32, channel: &mut Matrices) {
        let late = start as f64 - self.arrival;
        let common =
            Complex32::from_polar(gain, (TAU * (self.carrier_phase + self.carrier_offset * late).fract()) as f32);
        frequency_response(format, &self.taps, late as f32, common, channel);
    }
}

/// Replaces `channel` with the response of `taps`, which are by receive antenna, transmit antenna and delay, times `common`. The FFT
/// window starts `late` samples after the first tap.
pub(crate) fn frequency_response(
    format: &Format,
    taps: &[Complex32],
    late: f32,
    common: Complex32,
    channel: &mut Matrices,
) {
    let (is_spatial, length) = (format.subbands() == 1, taps.len() / format.physical_array().paths());
    channel.reshape(format.carriers(), format.rx_ports(), format.tx_ports());
    channel.clear();
    vectorised!(simd => {
        for row in 0..format.rx_ports() {
            let mut subcarriers = format.data_subcarriers(row);
            for group in 0..channel.groups() {
                let frequencies = Real::from_fn(simd, |_| subcarriers.next().unwrap_or(0) as f32 / format.fft_size() as f32);
                let (mut rotation, step) = (phasor(frequencies * late) * Cx::splat(simd, common), phasor(-frequencies));
                for delay in 0..length {
                    // Subbands do not reach each other.
                    for column in (0..format.tx_ports()).filter(|&column| is_spatial || column == row) {
                        let path = format.antenna_of(row) * format.tx_antennas() + format.antenna_of(column);
                        let tap = taps[path * length + delay];
                        let cell = channel.at_mut(group, row, column);
                        cell.store(rotation.mul_add(Cx::splat(simd, tap), cell.load(simd)));
                    }
                    rotation = rotation * step;
                }
            }
        }
    });
}
