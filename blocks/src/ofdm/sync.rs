//! Finding frames: the preamble's repetition gives a first sign and the carrier offset, and correlation with the
//! sounding symbols confirms it and gives the timing.

use std::f32::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::dc::moments;
use super::training::PERIOD;
use super::window::Window;
use super::{Format, Layout, Training};
use crate::simd::*;

/// The detector's window moves by `HOP` and spans `HOPS` of them.
const HOP: usize = 32;
const HOPS: usize = 4;
pub(super) const WINDOW: usize = HOP * HOPS;
/// Samples are differenced over this gap first. That removes DC of any size, and costs no signal.
const GAP: usize = 2;
/// The samples from its position on that the detector reads.
pub(super) const REACH: usize = WINDOW + PERIOD + GAP;
/// The share of the window's energy that must repeat: an SNR of about −2.5 dB.
const THRESHOLD: f32 = 0.36;
/// How far the sounding correlation must peak above its mean.
const PEAK_TO_MEAN: f32 = 5.0;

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
pub(super) fn detect(input: &Window, position: &mut i64, end: i64) -> bool {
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

/// The carrier offset in turns a sample, modulo 1/16, of the preamble detected at `position`.
pub(super) fn coarse_offset(input: &Window, format: &Format, position: i64) -> f32 {
    let length = format.preamble_samples() - 2 * PERIOD;
    let candidates = (0..HOPS).map(|hop| correlation(input, position + (hop * HOP) as i64, length, PERIOD));
    let strongest = candidates.max_by(|a, b| a.l1_norm().total_cmp(&b.l1_norm()));
    strongest.unwrap_or_default().arg() / (TAU * PERIOD as f32)
}

/// Refines `offset` on the inside of the preamble of a frame at `start`, where no other symbol's echo reaches.
pub(super) fn fine_offset(input: &Window, format: &Format, start: i64, mut offset: f32) -> f32 {
    let guard = format.cyclic_prefix().max(PERIOD) + PERIOD - GAP;
    let span = format.preamble_samples() - guard - GAP;
    for lag in [PERIOD, span / 2 / PERIOD * PERIOD] {
        let turn = TAU * lag as f32;
        offset +=
            (correlation(input, start + guard as i64, span - lag, lag) * Complex32::cis(-turn * offset)).arg() / turn;
    }
    offset
}

/// Correlates with the first two sounding symbols, by FFT.
#[derive(Clone)]
pub(super) struct Timing {
    format: Format,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// Conjugate spectra, whose correlations add in power.
    templates: Vec<Vec<Complex32>>,
    spectrum: Aligned,
    product: Aligned,
    scratch: Aligned,
    profile: Vec<f32>,
}

impl Timing {
    pub fn new(format: &Format, training: &Training) -> Self {
        let delays = (format.preamble_samples() + WINDOW - HOP).next_multiple_of(LANES);
        let size = (delays + 2 * format.symbol_samples() + LANES).next_power_of_two();
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let bands = if format.layout() == Layout::Spatial { 1 } else { format.streams() };
        let mut template = |(band, symbol): (usize, usize)| {
            let mut samples = vec![Complex32::ZERO; size];
            let body = &mut samples[symbol * format.symbol_samples() + format.cyclic_prefix()..][..format.fft_size()];
            for (carrier, k) in format.data_subcarriers(band).enumerate() {
                body[format.bin(k)] = training.symbols().get(carrier, band, symbol);
            }
            planner.plan_fft_inverse(body.len()).process(body);
            forward.process(&mut samples);
            samples.iter().map(|value| value.conj() / (size * format.fft_size()) as f32).collect()
        };
        let templates = (0..2 * bands).map(|k| template((k / 2, k % 2))).collect();
        let scratch = Aligned::new(forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len()));
        let spectrum = Aligned::new(size);
        Self {
            format: *format,
            forward,
            inverse,
            templates,
            product: spectrum.clone(),
            spectrum,
            scratch,
            profile: vec![0.0; delays],
        }
    }

    /// Samples from a detection's position on that finding and reading a header may touch.
    pub fn reach(&self) -> usize {
        HOP + self.profile.len() + self.format.head_symbols() * self.format.symbol_samples()
    }

    /// The start of the frame whose preamble was detected at `position`, if sounding follows at this carrier `offset`.
    pub fn find_start(&mut self, input: &Window, position: i64, offset: f32) -> Option<i64> {
        let first = position + HOP as i64;
        self.profile.fill(0.0);
        vectorised!(simd => {
            for antenna in 0..input.antennas() {
                let length = (self.profile.len() + 2 * self.format.symbol_samples()).next_multiple_of(LANES);
                self.add_profile(simd, input.slice(antenna, first, length), offset);
            }
        });
        let (peak, total) =
            self.profile.iter().fold((0f32, 0.0), |(peak, total), &power| (peak.max(power), total + power));
        let confirmed = peak > PEAK_TO_MEAN * total / self.profile.len() as f32;
        confirmed.then(|| first + self.format.best_start(&self.profile) as i64 - self.format.preamble_samples() as i64)
    }

    #[inline(always)]
    fn add_profile<S: Simd>(&mut self, simd: S, samples: &[Complex32], offset: f32) {
        let mean = Cx::splat(simd, moments(simd, samples).0);
        for n in (0..samples.len()).step_by(LANES) {
            let turn = phasor((lane_numbers(simd) + n as f32) * -offset);
            ((Cx::from_samples(simd, &samples[n..]) - mean) * turn).to_samples(&mut self.spectrum[n..]);
        }
        self.spectrum[samples.len()..].fill(Complex32::ZERO);
        self.forward.process_with_scratch(&mut self.spectrum, &mut self.scratch);
        for template in &self.templates {
            for n in (0..template.len()).step_by(LANES) {
                let product = Cx::from_samples(simd, &self.spectrum[n..]) * Cx::from_samples(simd, &template[n..]);
                product.to_samples(&mut self.product[n..]);
            }
            self.inverse.process_with_scratch(&mut self.product, &mut self.scratch);
            for (powers, values) in
                self.profile.as_chunks_mut::<LANES>().0.iter_mut().zip(self.product.chunks_exact(LANES))
            {
                (Real::load_array_ref(simd, powers) + Cx::from_samples(simd, values).power()).store_array(powers);
            }
        }
    }
}
