//! The carrier of one transmit antenna at one receive antenna.
//!
//! Each pilot is sent by one antenna alone, all through the frame. With its signs taken off it is a tone at that path's CFO, which
//! stands out even where the antennas disturb each other too much for a header to decode.

use std::f32::consts::TAU;

use num_complex::Complex32;
use rustfft::FftPlanner;

use crate::frame::{Format, pilot_sign};

/// The tone is looked for this many subcarriers to either side, over at most this many symbols.
const REACH: usize = 1;
const MOST_SYMBOLS: usize = 128;
/// A tone is found at this many times the power of the noise, over the number of the antenna's pilots.
const FOUND: f32 = 16.0;
/// An antenna with one pilot needs this many times, because data on a strong subcarrier beside it can reach [`FOUND`] by chance.
const FOUND_ALONE: f32 = 40.0;
/// The periodogram has at least this many points for each that it resolves.
const PADDING: usize = 8;

/// The CFO of a transmit `antenna`, in cycles per sample, if its pilots show one. Its frame's sounding begins at one of the `starts`.
pub(super) fn cfo(format: &Format, samples: &[Complex32], starts: &[usize], antenna: usize) -> Option<f32> {
    let peaks = starts.iter().filter_map(|&start| peak(format, samples.get(start..)?, antenna));
    peaks.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(cfo, _)| cfo)
}

/// The frequency and the height of the highest line that all the pilots share. A wrong sample rate moves each to another place.
fn peak(format: &Format, samples: &[Complex32], antenna: usize) -> Option<(f32, f32)> {
    let (span, fft_size) = (format.symbol_samples(), format.fft_size());
    let length = samples.len().min(format.frame_samples() - format.preamble_samples()).min(MOST_SYMBOLS * span);
    let size = (PADDING * length.max(fft_size)).next_power_of_two();
    let (fft, reach) = (FftPlanner::new().plan_fft_forward(size), REACH * size / fft_size);
    let (mut heights, mut pilots) = (vec![f32::MAX; 2 * reach], 0.0);
    for (pilot, subcarrier) in format.pilot_subcarriers().enumerate().skip(antenna).step_by(format.tx_antennas()) {
        let sent = |n: usize| {
            let cycles = subcarrier as f32 * (n % span) as f32 / fft_size as f32;
            Complex32::cis(TAU * cycles) * pilot_sign(n / span, pilot)
        };
        let mut tone: Vec<Complex32> = (0..length).map(|n| samples[n] * sent(n).conj()).collect();
        let noise: f32 = tone.iter().map(Complex32::norm_sqr).sum();
        tone.resize(size, Complex32::ZERO);
        fft.process(&mut tone);
        for (bin, height) in heights.iter_mut().enumerate() {
            *height = height.min(tone[(size + bin - reach) % size].norm_sqr() / noise.max(f32::MIN_POSITIVE));
        }
        pilots += 1.0;
    }
    let (bin, &height) = heights.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    (pilots * height > if pilots > 1.0 { FOUND } else { FOUND_ALONE })
        .then_some(((bin as f32 - reach as f32) / size as f32, height))
}
