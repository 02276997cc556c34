//! Confirming a frame and finding its start, by correlation with its sounding symbols.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::preamble::{HOP, WINDOW};
use super::window::{Window, moments};
use crate::frame::{Format, Training};
use crate::simd::*;

/// How far the sounding correlation must peak above its mean.
const PEAK_TO_MEAN: f32 = 5.0;

/// Correlates with the first two sounding symbols, by FFT.
#[derive(Clone)]
pub(crate) struct Timing {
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
        let bands = format.subbands();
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
            let rotation = phasor((lane_numbers(simd) + n as f32) * -offset);
            ((Cx::from_samples(simd, &samples[n..]) - mean) * rotation).to_samples(&mut self.spectrum[n..]);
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
