//! Seeded random numbers, 16 at a time. The emulator needs 80 million Gaussian numbers a second, which would take a
//! scalar generator a good part of a core.

use num_complex::Complex32;

use crate::Matrices;
use crate::simd::*;

/// Derives an unrelated seed from `seed` and a label (the SplitMix64 finaliser).
pub fn mix_seed(seed: u64, label: u64) -> u64 {
    let scramble = |mut z: u64| {
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    };
    scramble(scramble(seed.wrapping_add(0x9e37_79b9_7f4a_7c15)).wrapping_add(label))
}

/// Sixteen xoshiro128++ generators side by side, and a scalar one.
#[derive(Clone, Debug)]
pub struct Random {
    lanes: [[u32; LANES]; 4],
    seed: u64,
    draws: u64,
}

impl Random {
    /// The same seed gives the same numbers.
    pub fn new(seed: u64) -> Self {
        let word = |index: usize| (mix_seed(seed, index as u64) >> 32) as u32;
        let lanes = std::array::from_fn(|row| std::array::from_fn(|lane| word(row * LANES + lane)));
        Self { lanes, seed, draws: 4 * LANES as u64 }
    }

    /// 64 uniform bits.
    pub fn bits(&mut self) -> u64 {
        self.draws += 1;
        mix_seed(self.seed, self.draws)
    }

    /// Uniform in [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Circular Gaussian with unit variance.
    pub fn gaussian(&mut self) -> Complex32 {
        let radius = (-(1.0 - self.uniform()).ln()).sqrt();
        Complex32::from_polar(radius as f32, self.uniform() as f32 * std::f32::consts::TAU)
    }

    /// Adds circular Gaussian noise of `variance` to every entry.
    pub fn add_noise(&mut self, matrices: &mut Matrices, variance: f32) {
        let deviation = variance.sqrt();
        vectorised!(simd => {
            for cell in matrices.cells_mut() {
                cell.store(cell.load(simd) + self.gaussians(simd).scale(deviation));
            }
        });
    }

    /// Circular Gaussians with unit variance, by Box–Muller. The tail ends at a probability of 2⁻³².
    #[inline(always)]
    pub(crate) fn gaussians<S: Simd>(&mut self, simd: S) -> Cx<S> {
        let radius = ln(self.uniforms(simd)).abs().sqrt();
        phasor(self.uniforms(simd)).scale(radius)
    }

    /// Uniform in (0, 1].
    #[inline(always)]
    fn uniforms<S: Simd>(&mut self, simd: S) -> Real<S> {
        let [s0, s1, s2, s3] = &mut self.lanes;
        let (a, b) = (u32x16::load_array_ref(simd, s0), u32x16::load_array_ref(simd, s1));
        let (c, d) = (u32x16::load_array_ref(simd, s2), u32x16::load_array_ref(simd, s3));
        let sum = a + d;
        let word = ((sum << 7) | (sum >> 25)) + a;
        let (c, d) = (c ^ a, d ^ b);
        (a ^ d).store_array(s0);
        (b ^ c).store_array(s1);
        (c ^ (b << 9)).store_array(s2);
        ((d << 11) | (d >> 21)).store_array(s3);
        let scale = 0.5f32.powi(31);
        (word >> 1).cast_signed().to_float::<Real<S>>().mul_add(scale, scale / 2.0)
    }
}
