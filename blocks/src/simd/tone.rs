//! A tone whose phase depends only on the position in the stream, so that it never drifts.

use super::*;

const CYCLE: f64 = (1u128 << 64) as f64;

/// e^(2πi·frequency·n).
#[derive(Clone, Copy)]
pub(crate) struct Oscillator<S: Simd> {
    /// In 2⁻⁶⁴ cycles, which wrap exactly.
    step: i64,
    ramp: Real<S>,
}

impl<S: Simd> Oscillator<S> {
    /// `frequency` is in cycles per sample.
    #[inline(always)]
    pub fn new(simd: S, frequency: f64) -> Self {
        let frequency = frequency - frequency.round();
        Self { step: (frequency * CYCLE) as i64, ramp: lane_numbers(simd) * frequency as f32 }
    }

    /// The 16 samples from `position` on.
    #[inline(always)]
    pub fn at(&self, position: i64) -> Cx<S> {
        phasor(self.ramp + self.step.wrapping_mul(position) as f32 / CYCLE as f32)
    }

    /// One sample at each of 16 `positions`.
    #[inline(always)]
    pub fn at_each(&self, positions: [i64; LANES]) -> Cx<S> {
        let mut cycles = [0.0; LANES];
        for (cycles, position) in cycles.iter_mut().zip(positions) {
            *cycles = (self.step.wrapping_mul(position) >> 32) as i32 as f32 / (1u64 << 32) as f32;
        }
        phasor(Real::load_array(self.ramp.simd, cycles))
    }
}
