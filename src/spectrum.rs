//! The power spectrum of some samples.

use std::f64::consts::PI;

use gcmb_blocks::Complex32;
use rustfft::FftPlanner;

pub const BINS: usize = 128;

/// Powers, by frequency in hertz or by delay in seconds.
pub type Curve = Vec<(f64, f64)>;

/// Welch's method, with a Hann window. The bins add up to the mean power.
pub fn spectrum(samples: &[Complex32], sample_rate: f64) -> Curve {
    let (fft, mut powers) = (FftPlanner::new().plan_fft_forward(BINS), [0.0; BINS]);
    let window: [f32; BINS] = std::array::from_fn(|n| (PI * n as f64 / BINS as f64).sin().powi(2) as f32);
    let parts = samples.windows(BINS).step_by(BINS / 2);
    let scale = 8.0 / 3.0 / (BINS * BINS * parts.len()) as f64;
    for part in parts {
        let mut bins: [Complex32; BINS] = std::array::from_fn(|n| part[n] * window[n]);
        fft.process(&mut bins);
        powers.iter_mut().zip(bins).for_each(|(power, bin)| *power += f64::from(bin.norm_sqr()));
    }
    let point = |k: usize| ((k as f64 / BINS as f64 - 0.5) * sample_rate, scale * powers[(k + BINS / 2) % BINS]);
    (0..BINS).map(point).collect()
}
