//! The preamble repeats every 16 samples, which gives the first sign of a frame and its carrier frequency offset (CFO).
//!
//! With P = Σ x*(n)·x(n + 16) and the energy R of the same samples, |P|/R is near SNR/(1 + SNR) on a preamble, and the
//! angle of P is 2π·16·CFO (Schmidl and Cox, "Robust frequency and timing synchronization for OFDM", 1997).

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::window::Window;
use crate::frame::{Format, PERIOD};
use crate::simd::*;

/// The detector's window moves by `HOP` and spans `HOPS` of them.
pub(crate) const HOP: usize = 32;
const HOPS: usize = 4;
pub(crate) const WINDOW: usize = HOP * HOPS;
/// Samples are differenced over this gap first. That removes DC of any size, and costs no signal.
const GAP: usize = 2;
/// The samples from its position on that the detector reads.
pub(crate) const REACH: usize = WINDOW + PERIOD + GAP;
/// The share of the window's energy that must repeat: an SNR of about −2.5 dB.
const THRESHOLD: f32 = 0.36;

/// The correlation of `length` samples with those `lag` later, and their energy, over all antennas.
#[inline(always)]
fn correlate<S: Simd>(simd: S, input: &Window, start: i64, length: usize, lag: usize) -> (Complex32, f32) {
    let (mut correlation, mut energy) = (Cx::zero(simd), splat(simd, 0.0));
    for antenna in 0..input.antennas() {
        let samples = input.slice(antenna, start, length + lag + GAP);
        for n in (0..length / LANES).map(|chunk| chunk * LANES) {
            let early = Cx::from_samples(simd, &samples[n..]) - Cx::from_samples(simd, &samples[n + GAP..]);
            let late = Cx::from_samples(simd, &samples[n + lag..]) - Cx::from_samples(simd, &samples[n + lag + GAP..]);
            correlation = early.conj().mul_add(late, correlation);
            energy += early.power() + late.power();
        }
    }
    (correlation.sum(), energy.reduce_sum() / 2.0)
}

fn correlation(input: &Window, start: i64, length: usize, lag: usize) -> Complex32 {
    vectorised!(simd => correlate(simd, input, start, length, lag)).0
}

/// Moves `position` on to the first window that looks like a preamble, or to where the next would pass `end`.
pub(crate) fn detect(input: &Window, position: &mut i64, end: i64) -> bool {
    vectorised!(simd => {
        let mut hops = [(Complex32::ZERO, 0.0); HOPS];
        let mut filled = 0;
        while *position + REACH as i64 <= end {
            while filled < HOPS {
                hops[filled] = correlate(simd, input, *position + (filled * HOP) as i64, HOP, PERIOD);
                filled += 1;
            }
            let energy: f32 = hops.iter().map(|hop| hop.1).sum();
            let repeated = (hops.iter().map(|hop| hop.0).sum::<Complex32>() / energy).norm_sqr();
            if repeated > THRESHOLD * THRESHOLD {
                // A tone repeats at every lag, and would keep the receiver busy for nothing.
                let tone = [5, 8].map(|lag| (correlation(input, *position, WINDOW, lag) / energy).norm());
                if repeated.sqrt() - tone[0].min(tone[1]) > THRESHOLD / 2.0 {
                    return true;
                }
            }
            *position += HOP as i64;
            (hops, filled) = ([hops[1], hops[2], hops[3], hops[0]], HOPS - 1);
        }
        false
    })
}

/// The CFO in cycles per sample, modulo 1/16, of the preamble detected at `position`.
pub(crate) fn coarse_cfo(input: &Window, format: &Format, position: i64) -> f32 {
    let length = format.preamble_samples() - 2 * PERIOD;
    let candidates = (0..HOPS).map(|hop| correlation(input, position + (hop * HOP) as i64, length, PERIOD));
    let strongest = candidates.max_by(|a, b| a.l1_norm().total_cmp(&b.l1_norm()));
    strongest.unwrap_or_default().arg() / (TAU * PERIOD as f32)
}

/// Refines `offset` on the inside of the preamble of a frame at `start`, where no other symbol's echo reaches.
pub(crate) fn fine_cfo(input: &Window, format: &Format, start: i64, mut offset: f32) -> f32 {
    let guard = format.cyclic_prefix().max(PERIOD) + PERIOD - GAP;
    let span = format.preamble_samples() - guard - GAP;
    for lag in [PERIOD, span / 2 / PERIOD * PERIOD] {
        let radians_per_cycle = TAU * lag as f32;
        offset += (correlation(input, start + guard as i64, span - lag, lag)
            * Complex32::cis(-radians_per_cycle * offset))
        .arg()
            / radians_per_cycle;
    }
    offset
}
