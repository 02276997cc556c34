//! HᴴH on every subcarrier, as one vector of real numbers.
//!
//! It is all that the beams and their gains depend on. Unlike H, it has neither a frame's common phase nor its timing.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};

use crate::Matrices;
use crate::linalg::Svd;
use crate::simd::*;

/// For each group, Nt² planes: the diagonal, and √2 times the real and imaginary parts below it. A dot product of two is
/// then that of their matrices.
#[derive(Clone, Debug)]
pub(super) struct Gram {
    size: usize,
    planes: Vec<[f32; LANES]>,
}

impl Gram {
    pub fn zero(carriers: usize, size: usize) -> Self {
        Self { size, planes: vec![[0.0; LANES]; carriers / LANES * size * size] }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.planes.copy_from_slice(&other.planes);
    }

    /// Becomes `scale` · V·Λ²·Vᴴ.
    pub fn set(&mut self, svd: &Svd, scale: f32) {
        let size = self.size;
        vectorised!(simd => {
            for (group, planes) in self.planes.chunks_exact_mut(size * size).enumerate() {
                for (row, column) in (0..size).flat_map(|row| (0..=row).map(move |column| (row, column))) {
                    let mut sum = Cx::zero(simd);
                    for beam in 0..size {
                        let value = Real::load_array_ref(simd, svd.values(group, beam));
                        let weighted = svd.v().at(group, row, beam).load(simd).scale(value * value * scale);
                        sum = weighted.mul_add(svd.v().at(group, column, beam).load(simd).conj(), sum);
                    }
                    let sum = sum.scale(if row == column { 1.0 } else { SQRT_2 });
                    sum.im.store_array(&mut planes[column * size + row]);
                    sum.re.store_array(&mut planes[row * size + column]);
                }
            }
        });
    }

    /// Becomes `level` · I.
    pub fn set_identity(&mut self, level: f32) {
        let size = self.size;
        let is_diagonal = |k: usize| (k % (size * size)).is_multiple_of(size + 1);
        self.planes
            .iter_mut()
            .enumerate()
            .for_each(|(k, plane)| *plane = [if is_diagonal(k) { level } else { 0.0 }; LANES]);
    }

    /// Replaces `matrices` with `scale` times it.
    pub fn to_matrices(&self, scale: f32, matrices: &mut Matrices) {
        let size = self.size;
        matrices.reshape(self.planes.len() / (size * size) * LANES, size, size);
        vectorised!(simd => {
            for (group, planes) in self.planes.chunks_exact(size * size).enumerate() {
                for (row, column) in (0..size).flat_map(|row| (0..=row).map(move |column| (row, column))) {
                    let (re, im) = (Real::load_array_ref(simd, &planes[row * size + column]), Real::load_array_ref(simd, &planes[column * size + row]));
                    let entry = if row == column { Cx { re, im: splat(simd, 0.0) } } else { Cx { re, im }.scale(FRAC_1_SQRT_2) };
                    matrices.at_mut(group, row, column).store(entry.scale(scale));
                    matrices.at_mut(group, column, row).store(entry.scale(scale).conj());
                }
            }
        });
    }

    /// Becomes `own` · itself + `factor` · `other`. With `own` at 0, what it held does not matter.
    pub fn blend(&mut self, own: f32, factor: f32, other: &Self) {
        let pairs = self.planes.as_flattened_mut().iter_mut().zip(other.planes.as_flattened());
        vectorised!(_simd => pairs.for_each(|(value, other)| *value = if own == 0.0 { 0.0 } else { own * *value } + factor * other));
    }

    pub fn dot(&self, other: &Self) -> f32 {
        vectorised!(simd => {
            let mut sum = splat(simd, 0.0);
            for (a, b) in self.planes.iter().zip(&other.planes) {
                sum = Real::load_array_ref(simd, a).mul_add(Real::load_array_ref(simd, b), sum);
            }
            sum.reduce_sum()
        })
    }

    /// The mean of the diagonal.
    pub fn level(&self) -> f32 {
        let diagonal =
            self.planes.chunks_exact(self.size * self.size).flat_map(|planes| planes.iter().step_by(self.size + 1));
        vectorised!(simd => {
            let mut sum = splat(simd, 0.0);
            for plane in diagonal {
                sum += Real::load_array_ref(simd, plane);
            }
            sum.reduce_sum() / (self.planes.len() / self.size * LANES) as f32
        })
    }

    /// What the beams of a `guess` gain over arbitrary ones, summed over the subcarriers: the projection of its traceless
    /// part on the guess's, over its trace. At two antennas that is in proportion to the strong beam's share of the power
    /// beyond a half.
    pub fn beam_gain(&self, guess: &Self) -> f32 {
        let (size, entries) = (self.size, self.size * self.size);
        vectorised!(simd => {
            let mut gain = splat(simd, 0.0);
            for (own, guess) in self.planes.chunks_exact(entries).zip(guess.planes.chunks_exact(entries)) {
                let [mut trace, mut guessed_trace, mut product, mut square] = [splat(simd, 1e-20); 4];
                for k in (0..entries).step_by(size + 1) {
                    trace += Real::load_array_ref(simd, &own[k]);
                    guessed_trace += Real::load_array_ref(simd, &guess[k]);
                }
                for k in 0..entries {
                    let share = if k.is_multiple_of(size + 1) { (size as f32).recip() } else { 0.0 };
                    let guessed = Real::load_array_ref(simd, &guess[k]) - guessed_trace * share;
                    (product, square) = (guessed.mul_add(Real::load_array_ref(simd, &own[k]), product), guessed.mul_add(guessed, square));
                }
                gain += product / (square.sqrt() * trace);
            }
            gain.reduce_sum()
        })
    }
}
