//! What a receiving radio does to a signal: carrier offset, phase noise, noise, IQ imbalance, DC and the converter.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::ChannelSettings;
use super::chains::ReceiveChains;
use super::filtering::Line;
use crate::simd::*;
use crate::{Random, mix_seed};

const TURN: f64 = (1u128 << 64) as f64;

/// The samples of a transmitter beside the receiver, and the factor with which they get in.
pub(super) type Leak<'a> = (&'a [Vec<Complex32>], f32);

/// An imbalance as the factors of Q and of I in the new Q.
pub(super) fn quadrature(gain_db: f64, phase_deg: f64) -> [f32; 2] {
    let (gain, (sin, cos)) = (10f64.powf(gain_db / 20.0), phase_deg.to_radians().sin_cos());
    [(gain * cos) as f32, (gain * sin) as f32]
}

/// Wiener phase noise.
#[derive(Clone, Debug)]
pub(super) struct Wander {
    /// The deviation in a sample, and the sum so far, in turns.
    jitter: f32,
    phase: f32,
}

impl Wander {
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

#[derive(Clone, Debug)]
pub(super) struct FrontEnd {
    /// The standard deviation of the complex noise in a sample.
    pub noise: f32,
    /// The carrier's phase step, in 2⁻⁶⁴ turns, so that the phase wraps exactly and never drifts.
    step: i64,
    samples: u64,
    wander: Wander,
    /// With flaws, these take over the IQ imbalance.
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
    pub fn new(settings: &ChannelSettings, antennas: usize, sample_rate: f64, seed: u64) -> Self {
        let offset = settings.clock_ppm * 1e-6 * settings.carrier_hz / sample_rate;
        let chains = settings
            .flaws
            .touch_receiver()
            .then(|| ReceiveChains::new(settings, antennas, sample_rate, mix_seed(seed, 1)));
        let limit = settings.full_scale();
        Self {
            noise: 0.0,
            step: ((offset - offset.round()) * TURN) as i64,
            samples: 0,
            wander: Wander::new(settings.phase_noise_hz, sample_rate),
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

    /// Turns a sample.
    pub fn carrier_offset(&self) -> f64 {
        self.step as f64 / TURN
    }

    /// In turns, at an output `position`.
    pub fn carrier_phase(&self, position: f64) -> f64 {
        self.step.wrapping_mul(position as i64) as f64 / TURN + self.carrier_offset() * position.fract()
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
        let turns = self.step != 0 || !self.wander.is_still();
        let ramp = lane_numbers(simd) * self.carrier_offset() as f32;
        for first in (0..count).step_by(LANES) {
            let mut turn = Cx::one(simd);
            if turns {
                let phase = self.step.wrapping_mul((self.samples + first as u64) as i64) as f32 / TURN as f32;
                turn = phasor(ramp + phase + self.wander.next(simd, &mut self.random));
            }
            for line in lines.iter_mut() {
                line.store(first, line.load(simd, first).mul_add(turn, self.random.gaussians(simd).scale(self.noise)));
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
