//! Known signals for the unit tests. Their channels and impairments are written out here, and not taken from the emulator.

use std::f64::consts::TAU;

use crate::frame::{Format, Header, TRANSMIT_RMS, Transmitter};
use crate::linalg::narrow;
use crate::modulation::{fill_prbs, map};
use crate::sync::Window;
use crate::{Complex32, Matrices, Random};

pub type Signal = Vec<Vec<Complex32>>;

/// Samples of noise before the first frame and after the last.
pub const LEAD: usize = 400;
/// A flat channel, by receive and then transmit antenna.
pub const H: [[Complex32; 2]; 2] =
    [[Complex32::new(0.9, 0.3), Complex32::new(-0.2, 0.5)], [Complex32::new(0.4, -0.4), Complex32::new(0.1, -1.0)]];

pub fn header(sequence: usize) -> Header {
    Header { sequence: sequence as u32, data_symbols: Format::default().data_symbols() as u16, ..Header::default() }
}

pub fn codewords(sequence: usize) -> Matrices {
    let (header, [mut symbols, mut codewords]) = (header(sequence), Default::default());
    let mut bytes = vec![0; header.frame_bits(48) / 8];
    fill_prbs(header.seed(), &mut bytes);
    map(header.mode.code.constellation(), &bytes, 48, 2, &mut symbols);
    header.mode.code.encode(&symbols, &mut codewords);
    codewords
}

/// So many default frames, open-loop.
pub fn sent(frames: usize) -> Signal {
    let (mut transmitter, mut frame) = (Transmitter::new(&Format::default()), Vec::new());
    let mut signal = vec![vec![Complex32::ZERO; LEAD]; 2];
    for sequence in 0..frames {
        transmitter.modulate(&header(sequence), &codewords(sequence), None, &mut frame);
        signal.iter_mut().zip(&frame).for_each(|(line, frame)| line.extend(frame));
    }
    signal.iter_mut().for_each(|line| line.extend([Complex32::ZERO; LEAD]));
    signal
}

/// Each sample becomes `change(antenna, position, sample)`.
pub fn changed(signal: &Signal, mut change: impl FnMut(usize, usize, Complex32) -> Complex32) -> Signal {
    (0..2).map(|antenna| signal[antenna].iter().enumerate().map(|(n, &x)| change(antenna, n, x)).collect()).collect()
}

/// Through [`H`], with noise at `noise_db` against one antenna's signal.
pub fn heard(signal: &Signal, noise_db: f32) -> Signal {
    let mut random = Random::new(1);
    changed(signal, |rx, n, _| {
        H[rx][0] * signal[0][n] + H[rx][1] * signal[1][n] + random.gaussian() * amplitude(noise_db)
    })
}

pub fn amplitude(level_db: f32) -> f32 {
    TRANSMIT_RMS * 10f32.powf(level_db / 20.0)
}

pub fn tone(frequency: f64, position: usize) -> Complex32 {
    narrow(num_complex::Complex64::cis(TAU * frequency * position as f64))
}

pub fn window(signal: Signal) -> Window {
    Window { lines: signal, first: 0 }
}

pub fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.log10()
}

/// The power of the difference, over that of the `truth`.
pub fn error_db(estimate: &Matrices, truth: &Matrices) -> f32 {
    let mut error = estimate.clone();
    error.blend(1.0, -1.0, truth);
    decibels(error.mean_power() / truth.mean_power())
}
