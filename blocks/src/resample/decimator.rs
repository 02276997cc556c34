//! Down to the link's rate.

use num_complex::Complex32;

use super::polyphase::{AHEAD, BLOCK, Phase, TAPS, accumulate, phase, shift, to_samples};
use crate::simd::*;

/// Over the slow rate. That is as wide as it can be without aliases on a subcarrier, which leaves room for a carrier offset.
const WIDTH: f64 = 1.025;
/// The slow samples that are made at a time, so that the work stays in the cache.
const STRETCH: usize = 8 * BLOCK;

/// Takes one antenna's signal from an intermediate frequency, and lowers its rate by a whole factor.
#[derive(Clone, Debug)]
pub struct Decimator {
    phases: Vec<Phase>,
    frequency: f64,
    /// The input that is not yet used up, and the fast samples taken so far.
    waiting: Vec<Complex32>,
    position: i64,
    /// A stretch of that, sorted by phase.
    lines: Vec<[Complex32; STRETCH + TAPS]>,
}

impl Decimator {
    /// `frequency` is in cycles per fast sample.
    ///
    /// # Panics
    /// If `factor` is 0.
    pub fn new(factor: usize, frequency: f64) -> Self {
        assert!(factor > 0, "the factor must be at least 1");
        let (step, width) = ((factor as f64).recip(), if factor == 1 { 1.0 } else { WIDTH });
        Self {
            phases: (0..factor).map(|p| phase(width, p as f64 * step - AHEAD as f64, step)).collect(),
            frequency,
            waiting: vec![Complex32::ZERO; AHEAD * factor],
            position: 0,
            lines: vec![[Complex32::ZERO; _]; factor],
        }
    }

    /// Replaces fast `samples` with as many slow ones as they allow.
    pub fn run(&mut self, samples: &mut Vec<Complex32>) {
        let (before, factor) = (self.waiting.len(), self.phases.len());
        self.waiting.reserve(samples.len() + (TAPS * factor).saturating_sub(before));
        self.waiting.extend_from_slice(samples);
        let (position, count) = (self.position, (self.waiting.len() / factor).saturating_sub(TAPS - 1));
        self.position += samples.len() as i64;
        samples.clear();
        vectorised!(simd => {
            if self.frequency != 0.0 {
                shift(simd, -self.frequency, position, &mut self.waiting[before..]);
            }
            for first in (0..count).step_by(STRETCH) {
                let length = STRETCH.min(count - first);
                let fast = &self.waiting[first * factor..][..(length + TAPS - 1) * factor];
                for (offset, line) in self.lines.iter_mut().enumerate() {
                    line.iter_mut().zip(fast.chunks_exact(factor)).for_each(|(slot, group)| *slot = group[offset]);
                }
                for block in (0..length).step_by(BLOCK) {
                    let mut sums = [splat(simd, 0.0); _];
                    for (taps, line) in self.phases.iter().zip(&self.lines) {
                        accumulate(simd, taps, &line[block..], &mut sums);
                    }
                    samples.extend_from_slice(&to_samples(sums)[..BLOCK.min(length - block)]);
                }
            }
        });
        self.waiting.drain(..count * factor);
    }

    /// Replaces `samples` with the end of the signal.
    pub fn finish(&mut self, samples: &mut Vec<Complex32>) {
        samples.clear();
        samples.resize(AHEAD * self.phases.len() - 1, Complex32::ZERO);
        self.run(samples);
    }
}
