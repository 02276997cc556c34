//! What is wrong with a mixer's oscillator: its quadrature, and its phase noise.

use std::f64::consts::TAU;

use crate::Random;
use crate::simd::*;

/// An imbalance as the factors of Q and of I in the new Q.
pub(super) fn quadrature(gain_db: f64, phase_deg: f64) -> [f32; 2] {
    let (gain, (sin, cos)) = (10f64.powf(gain_db / 20.0), phase_deg.to_radians().sin_cos());
    [(gain * cos) as f32, (gain * sin) as f32]
}

/// Wiener phase noise.
#[derive(Clone, Debug)]
pub(super) struct PhaseNoise {
    /// The deviation in a sample, and the sum so far, in cycles.
    jitter: f32,
    phase: f32,
}

impl PhaseNoise {
    pub fn new(linewidth_hz: f64, sample_rate: f64) -> Self {
        Self { jitter: (linewidth_hz / (TAU * sample_rate)).sqrt() as f32, phase: 0.0 }
    }

    pub fn is_still(&self) -> bool {
        self.jitter == 0.0
    }

    /// The next 16 phases.
    #[inline(always)]
    pub fn next<S: Simd>(&mut self, simd: S, random: &mut Random) -> Real<S> {
        if self.is_still() {
            return splat(simd, 0.0);
        }
        let Cx { re, im } = random.gaussians(simd);
        let mut walk = ((re + im) * self.jitter).to_array();
        for step in &mut walk {
            self.phase += *step;
            *step = self.phase;
        }
        self.phase -= self.phase.round();
        Real::load_array(simd, walk)
    }
}
