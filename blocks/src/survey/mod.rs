//! What a short stretch of samples shows of a link that does not work. It should hold two frame times.
//!
//! These are only figures, and `gcmb`'s diagnosis draws the conclusions. They take milliseconds, and allocate.

mod carrier;
mod chains;
mod symbols;

pub use chains::{ChainSurvey, HeardFrame, ReceiveChain, Sounding};
use num_complex::Complex32;
use rustfft::FftPlanner;
pub use symbols::Symbols;

/// Without their mean, and with zeros for those that are no numbers.
fn centred(samples: &[Complex32]) -> Vec<Complex32> {
    let finite = samples.iter().map(|&sample| if sample.is_finite() { sample } else { Complex32::ZERO });
    let mean = finite.clone().sum::<Complex32>() / samples.len() as f32;
    finite.map(|sample| sample - mean).collect()
}

/// For each of the `patterns` and each lag n, the sum over k of `samples`[n + k] times the conjugate of pattern[k].
fn correlations(samples: &[Complex32], patterns: &[Vec<Complex32>]) -> Vec<Vec<Complex32>> {
    let (size, mut planner) = ((2 * samples.len()).next_power_of_two(), FftPlanner::new());
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let spectrum = |values: &[Complex32]| {
        let mut padded = values.to_vec();
        padded.resize(size, Complex32::ZERO);
        forward.process(&mut padded);
        padded
    };
    let heard = spectrum(samples);
    let correlation = |pattern: &Vec<Complex32>| {
        let mut product: Vec<Complex32> =
            spectrum(pattern).iter().zip(&heard).map(|(sent, heard)| heard * sent.conj() / size as f32).collect();
        inverse.process(&mut product);
        product.truncate(samples.len());
        product
    };
    patterns.iter().map(correlation).collect()
}
