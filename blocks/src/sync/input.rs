//! Taking in samples: their level, and what cannot be a sample.

use num_complex::Complex32;

use super::window::Window;
use crate::simd::*;
use crate::{MAX_ANTENNAS, MAX_PORTS};

/// A part this close to full scale is taken to be clipped. An 8-bit converter reaches 127/128.
const CLIPPED: f32 = 0.01;
/// Anything larger, infinite or NaN is read as zero, so that it cannot reach any sum.
const LARGEST: f32 = 1e10;

/// What has come in on the antennas.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct InputLevel {
    /// Samples on each antenna.
    pub samples: u64,
    /// The sum of |x|² on each of the first six antennas. [`Self::totals`] has every antenna.
    pub energy: [f64; MAX_ANTENNAS],
    /// The sum of the samples on each of the first six antennas: I, and Q.
    pub sums: [[f64; 2]; MAX_ANTENNAS],
    /// Real or imaginary parts at full scale, over all antennas.
    pub clipped: u64,
    /// Parts that were NaN, infinite or absurd, over all antennas.
    pub invalid: u64,
    /// `energy` and `sums` for the antennas after the sixth.
    further: [(f64, [f64; 2]); MAX_PORTS - MAX_ANTENNAS],
}

impl InputLevel {
    /// One antenna's sum of |x|², and its sums of I and of Q.
    pub fn totals(&self, antenna: usize) -> (f64, [f64; 2]) {
        let further = antenna.checked_sub(MAX_ANTENNAS);
        further.map_or_else(|| (self.energy[antenna], self.sums[antenna]), |further| self.further[further])
    }

    fn totals_mut(&mut self, antenna: usize) -> (&mut f64, &mut [f64; 2]) {
        match antenna.checked_sub(MAX_ANTENNAS).map(|further| &mut self.further[further]) {
            Some((energy, sums)) => (energy, sums),
            None => (&mut self.energy[antenna], &mut self.sums[antenna]),
        }
    }

    /// One antenna's mean power since `before`, without DC.
    pub fn power_since(&self, before: &Self, antenna: usize) -> f64 {
        let (samples, now, before) =
            ((self.samples - before.samples).max(1) as f64, self.totals(antenna), before.totals(antenna));
        let dc = [0, 1].map(|part| ((now.1[part] - before.1[part]) / samples).powi(2));
        ((now.0 - before.0) / samples - dc[0] - dc[1]).max(0.0)
    }
}

/// The samples that are still needed.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    /// The stream starts at 0, after some silence.
    pub raw: Window,
    pub level: InputLevel,
    pub full_scale: f32,
}

impl Input {
    /// `history` samples of silence come first. `capacity` spares later growth.
    pub fn new(antennas: usize, history: usize, capacity: usize) -> Self {
        let mut raw = Window::new(antennas, capacity);
        raw.cover(-(history as i64)..0);
        Self { raw, level: InputLevel::default(), full_scale: 1.0 }
    }

    /// Appends `chunk`, and forgets what lies before `needed_from` once that is worth the move.
    pub fn push(&mut self, chunk: &[impl AsRef<[Complex32]>], needed_from: i64) {
        let kept = self.raw.lines[0].len();
        let stale = ((needed_from - self.raw.first).max(0) as usize).min(kept);
        let is_full = kept + chunk[0].as_ref().len() > self.raw.lines[0].capacity();
        let stale = if is_full && 2 * stale > kept { stale } else { 0 };
        self.raw.first += stale as i64;
        self.level.samples += chunk[0].as_ref().len() as u64;
        for (antenna, (samples, new)) in self.raw.lines.iter_mut().zip(chunk).enumerate() {
            samples.drain(..stale);
            vectorised!(_simd => samples.extend(new.as_ref().iter().copied()));
            let (whole, rest) =
                bytemuck::cast_slice_mut::<_, f32>(&mut samples[kept - stale..]).as_chunks_mut::<LANES>();
            let mut last = [[0.0; LANES]];
            last[0][..rest.len()].copy_from_slice(rest);
            vectorised!(simd => {
                clean(simd, whole, self.full_scale, antenna, &mut self.level);
                clean(simd, &mut last, self.full_scale, antenna, &mut self.level);
            });
            rest.copy_from_slice(&last[0][..rest.len()]);
        }
    }
}

#[inline(always)]
fn clean<S: Simd>(simd: S, parts: &mut [[f32; LANES]], full_scale: f32, antenna: usize, level: &mut InputLevel) {
    let [mut energy, mut sum, peak] = totals(simd, parts);
    if !(energy.reduce_sum().is_finite() && peak.reduce_max() < (full_scale * (1.0 - CLIPPED)).min(LARGEST)) {
        for parts in &mut *parts {
            let valid = Real::load_array_ref(simd, parts).abs().simd_lt(LARGEST);
            let values = valid.select(Real::load_array_ref(simd, parts), splat(simd, 0.0));
            values.store_array(parts);
            level.invalid += LANES as u64 - u64::from(valid.to_bitmask().count_ones());
            level.clipped +=
                u64::from((values.abs() - full_scale).abs().simd_le(full_scale * CLIPPED).to_bitmask().count_ones());
        }
        [energy, sum, _] = totals(simd, parts);
    }
    let mut sums = [0.0; LANES];
    sum.store_array(&mut sums);
    let (total_energy, total_sums) = level.totals_mut(antenna);
    sums.iter().enumerate().for_each(|(lane, &sum)| total_sums[lane % 2] += f64::from(sum));
    *total_energy += f64::from(energy.reduce_sum());
}

/// The sum of the squares, the sum, and the largest size.
#[inline(always)]
fn totals<S: Simd>(simd: S, parts: &[[f32; LANES]]) -> [Real<S>; 3] {
    let ([mut energy, mut sum, mut peak], (pairs, odd)) = ([splat(simd, 0.0); 3], parts.as_chunks::<2>());
    let last = [[odd.first().copied().unwrap_or_default(), [0.0; LANES]]];
    for pairs in [pairs, &last] {
        for [first, second] in pairs {
            let (first, second) = (Real::load_array_ref(simd, first), Real::load_array_ref(simd, second));
            energy += first.mul_add(first, second * second);
            sum += first + second;
            peak = peak.max(first.abs().max(second.abs()));
        }
    }
    [energy, sum, peak]
}
