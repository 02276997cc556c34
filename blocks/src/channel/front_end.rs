//! What a receiving radio does to a signal: carrier offset, phase noise, noise, IQ imbalance, DC and the converter.

use num_complex::Complex32;

use super::ChannelSettings;
use super::chains::ReceiveChains;
use super::filtering::Line;
use super::oscillator::{PhaseNoise, quadrature};
use crate::frame::Format;
use crate::simd::*;
use crate::{Random, mix_seed};

const CYCLE: f64 = (1u128 << 64) as f64;

/// The samples of a transmitter beside the receiver, and the factor with which they get in.
pub(super) type Leak<'a> = (&'a [Vec<Complex32>], f32);

#[derive(Clone, Debug)]
pub(super) struct FrontEnd {
    /// The standard deviation of the complex noise in a sample.
    pub noise: f32,
    /// The carrier's phase step, in 2⁻⁶⁴ cycles, so that the phase wraps exactly and never drifts.
    step: i64,
    samples: u64,
    phase_noise: PhaseNoise,
    /// With impairments, these take over the IQ imbalance.
    chains: Option<ReceiveChains>,
    /// Q becomes `iq[0]`·Q + `iq[1]`·I.
    iq: [f32; 2],
    dc: f32,
    pub limit: f32,
    /// The converter's step, or 0.
    quantum: f32,
    random: Random,
}

impl FrontEnd {
    pub fn new(settings: &ChannelSettings, format: &Format, sample_rate: f64, seed: u64) -> Self {
        let offset = settings.clock_ppm * 1e-6 * settings.carrier_hz / sample_rate;
        let chains = settings
            .flaws
            .touch_receiver()
            .then(|| ReceiveChains::new(settings, format, sample_rate, mix_seed(seed, 1)));
        let limit = settings.full_scale();
        Self {
            noise: 0.0,
            step: ((offset - offset.round()) * CYCLE) as i64,
            samples: 0,
            phase_noise: PhaseNoise::new(settings.phase_noise_hz, sample_rate),
            iq: if chains.is_some() { [1.0, 0.0] } else { quadrature(settings.iq_gain_db, settings.iq_phase_deg) },
            chains,
            dc: settings.dc_offset as f32,
            limit,
            quantum: settings
                .converter_bits
                .checked_sub(1)
                .map_or(0.0, |bits| limit / (2f32.powi(bits as i32) - 1.0).max(1.0)),
            random: Random::new(seed),
        }
    }

    /// Cycles per sample.
    pub fn carrier_offset(&self) -> f64 {
        self.step as f64 / CYCLE
    }

    /// In cycles, at an output `position`.
    pub fn carrier_phase(&self, position: f64) -> f64 {
        self.step.wrapping_mul(position as i64) as f64 / CYCLE + self.carrier_offset() * position.fract()
    }

    /// Replaces `outputs` with the first `count` samples of `lines`, impaired. A `leak` shares the receiver's oscillator.
    pub fn run(&mut self, lines: &mut [Line], count: usize, (leak, scale): Leak, outputs: &mut Vec<Vec<Complex32>>) {
        outputs.resize_with(lines.len(), Vec::new);
        for samples in outputs.iter_mut() {
            // A clock offset varies the count a little, which should not make buffers grow later.
            samples
                .reserve((count + 128).saturating_sub(samples.len()) * usize::from(samples.capacity() < count + LANES));
            samples.resize(count.next_multiple_of(LANES), Complex32::ZERO);
        }
        vectorised!(simd => {
            self.add_offset_and_noise(simd, lines, count);
            lines.iter_mut().zip(leak).for_each(|(line, samples)| line.add(samples, scale));
            if let Some(chains) = &mut self.chains {
                chains.run(simd, self.samples, count, lines);
            }
            self.digitise(simd, lines, outputs);
        });
        outputs.iter_mut().for_each(|samples| samples.truncate(count));
        self.samples += count as u64;
    }

    #[inline(always)]
    fn add_offset_and_noise<S: Simd>(&mut self, simd: S, lines: &mut [Line], count: usize) {
        let cycles = self.step != 0 || !self.phase_noise.is_still();
        let ramp = lane_numbers(simd) * self.carrier_offset() as f32;
        for first in (0..count).step_by(LANES) {
            let mut rotation = Cx::one(simd);
            if cycles {
                let phase = self.step.wrapping_mul((self.samples + first as u64) as i64) as f32 / CYCLE as f32;
                rotation = phasor(ramp + phase + self.phase_noise.next(simd, &mut self.random));
            }
            for line in lines.iter_mut() {
                line.store(
                    first,
                    line.load(simd, first).mul_add(rotation, self.random.gaussians(simd).scale(self.noise)),
                );
            }
        }
    }

    #[inline(always)]
    fn digitise<S: Simd>(&self, simd: S, lines: &[Line], outputs: &mut [Vec<Complex32>]) {
        for (antenna, (line, output)) in lines.iter().zip(outputs).enumerate() {
            // Each receiver's DC has a phase of its own.
            let dc = [(0.8, 0.6), (-0.6, 0.8), (-0.8, -0.6), (0.6, -0.8)][antenna % 4];
            for (chunk, samples) in output.chunks_exact_mut(LANES).enumerate() {
                let Cx { re, im } = line.load(simd, chunk * LANES);
                let im = im.mul_add(self.iq[0], re.mul_add(self.iq[1], dc.1 * self.dc));
                Cx { re: self.convert(re + dc.0 * self.dc), im: self.convert(im) }.to_samples(samples);
            }
        }
    }

    #[inline(always)]
    fn convert<S: Simd>(&self, part: Real<S>) -> Real<S> {
        let limited = part.max(-self.limit).min(self.limit);
        if self.quantum > 0.0 { (limited * self.quantum.recip()).round_ties_even() * self.quantum } else { limited }
    }
}
