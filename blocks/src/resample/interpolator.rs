//! From the link's rate up.

use num_complex::Complex32;

use super::polyphase::{AHEAD, BLOCK, Phase, TAPS, accumulate, phase, shift, to_samples};
use crate::simd::*;

/// Raises one antenna's rate by a whole factor, and moves the signal to an intermediate frequency.
#[derive(Clone, Debug)]
pub struct Interpolator {
    phases: Vec<Phase>,
    frequency: f64,
    /// The input that is not yet used up, and the fast samples given so far.
    waiting: Vec<Complex32>,
    position: i64,
}

impl Interpolator {
    /// `frequency` is in cycles per fast sample.
    ///
    /// # Panics
    /// If `factor` is 0.
    pub fn new(factor: usize, frequency: f64) -> Self {
        assert!(factor > 0, "the factor must be at least 1");
        let phases = (0..factor).map(|p| phase(1.0, 1.0 - AHEAD as f64 - p as f64 / factor as f64, 1.0)).collect();
        Self { phases, frequency, waiting: vec![Complex32::ZERO; AHEAD - 1], position: 0 }
    }

    /// Replaces `fast` with as much as more `slow` samples allow.
    pub fn run(&mut self, slow: &[Complex32], fast: &mut Vec<Complex32>) {
        self.waiting.extend_from_slice(slow);
        let (known, factor) = (self.waiting.len(), self.phases.len());
        let count = known.saturating_sub(TAPS - 1);
        self.waiting.resize(known + BLOCK, Complex32::ZERO);
        fast.resize(count.next_multiple_of(BLOCK) * factor, Complex32::ZERO);
        vectorised!(simd => {
            for (block, fast) in fast.chunks_exact_mut(BLOCK * factor).enumerate() {
                for (offset, taps) in self.phases.iter().enumerate() {
                    let mut sums = [splat(simd, 0.0); _];
                    accumulate(simd, taps, &self.waiting[block * BLOCK..], &mut sums);
                    for (n, sample) in to_samples(sums).into_iter().enumerate() {
                        fast[n * factor + offset] = sample;
                    }
                }
            }
            if self.frequency != 0.0 {
                shift(simd, self.frequency, self.position, fast);
            }
        });
        fast.truncate(count * factor);
        self.position += fast.len() as i64;
        self.waiting.truncate(known);
        self.waiting.drain(..count);
    }

    /// Replaces `fast` with the end of the signal.
    pub fn finish(&mut self, fast: &mut Vec<Complex32>) {
        self.run(&[Complex32::ZERO; AHEAD], fast);
    }
}
