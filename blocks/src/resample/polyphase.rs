//! What both filters are made of.

use std::f64::consts::PI;

use num_complex::Complex32;

use crate::simd::*;

/// The taps of one phase, and the slow samples by which they look ahead.
pub(super) const TAPS: usize = 28;
pub(super) const AHEAD: usize = TAPS / 2;
/// A Kaiser window with this β gives 70 dB.
const BETA: f64 = 6.8;
/// The slow samples that are filtered at once: enough sums to keep the multipliers busy.
pub(super) const BLOCK: usize = 2 * LANES;
const VECTORS: usize = 2 * BLOCK / LANES;

pub(super) type Phase = [f32; TAPS];
/// The I and Q of a block, as they lie in memory. Real taps treat both alike.
pub(super) type Sums<S> = [Real<S>; VECTORS];

/// A tap of a fractional delay, `offset` samples from its centre: a sinc under a Kaiser window of `length` samples.
pub(crate) fn interpolation_tap(offset: f64, length: f64, beta: f64) -> f32 {
    let bessel = |x: f64| (1..20).rev().fold(1.0, |sum, k| 1.0 + sum * (x / 2.0 / f64::from(k)).powi(2));
    let inside = 1.0 - (2.0 * offset / length).powi(2);
    let sinc = if offset.abs() < 1e-9 { 1.0 } else { (PI * offset).sin() / (PI * offset) };
    if inside < 0.0 { 0.0 } else { (sinc * bessel(beta * inside.sqrt()) / bessel(beta)) as f32 }
}

/// A low-pass filter that is `width` of the slow rate wide, sampled from `first` slow samples off its centre on.
pub(super) fn phase(width: f64, first: f64, gain: f64) -> Phase {
    let tap = |k: usize| interpolation_tap((first + k as f64) * width, TAPS as f64 * width, BETA);
    std::array::from_fn(|k| tap(k) * (width * gain) as f32)
}

/// Adds one block of the filtered `samples` to `sums`.
#[inline(always)]
pub(super) fn accumulate<S: Simd>(simd: S, taps: &Phase, samples: &[Complex32], sums: &mut Sums<S>) {
    let parts: &[f32] = bytemuck::cast_slice(&samples[..BLOCK + TAPS - 1]);
    for (k, &tap) in taps.iter().enumerate() {
        for (vector, sum) in sums.iter_mut().enumerate() {
            *sum = Real::from_slice(simd, &parts[2 * k + vector * LANES..][..LANES]).mul_add(tap, *sum);
        }
    }
}

#[inline(always)]
pub(super) fn to_samples<S: Simd>(sums: Sums<S>) -> [Complex32; BLOCK] {
    let mut parts = [[0.0; LANES]; VECTORS];
    for (sum, parts) in sums.iter().zip(&mut parts) {
        sum.store_array(parts);
    }
    bytemuck::cast(parts)
}

/// Moves `samples`, of which the first has this `position`, up by `frequency` cycles per sample.
#[inline(always)]
pub(super) fn shift<S: Simd>(simd: S, frequency: f64, position: i64, samples: &mut [Complex32]) {
    let (oscillator, count) = (Oscillator::new(simd, frequency), samples.len());
    let (groups, rest) = samples.as_chunks_mut::<LANES>();
    for (index, group) in groups.iter_mut().enumerate() {
        (Cx::from_samples(simd, group) * oscillator.at(position + (index * LANES) as i64)).to_samples(group);
    }
    let mut last = [Complex32::ZERO; LANES];
    oscillator.at(position + (count - rest.len()) as i64).to_samples(&mut last);
    rest.iter_mut().zip(last).for_each(|(sample, rotation)| *sample *= rotation);
}
