//! What each transmit and each receive chain does on its own.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::filtering::{Line, load_vector};
use super::impairments::{amplitude, nth};
use super::interference::Interference;
use super::oscillator::{PhaseNoise, quadrature};
use super::{ChannelImpairments, ChannelSettings};
use crate::frame::Format;
use crate::frame::TRANSMIT_RMS;
use crate::simd::*;
use crate::{Random, mix_seed};

/// Of the filters on I and Q.
const TAPS: usize = 25;
/// The outermost subcarrier, in cycles per sample.
const BAND_EDGE: f64 = 26.0 / 64.0;

/// A mixer: an oscillator and an imbalance.
#[derive(Clone, Debug)]
struct Mixer {
    phase_noise: PhaseNoise,
    /// Q becomes `iq[0]`·Q + `iq[1]`·I.
    iq: [f32; 2],
}

impl Mixer {
    #[inline(always)]
    fn mix<S: Simd>(&mut self, samples: Cx<S>, random: &mut Random) -> Cx<S> {
        if self.phase_noise.is_still() {
            samples
        } else {
            samples * phasor(self.phase_noise.next(samples.re.simd, random))
        }
    }

    #[inline(always)]
    fn unbalance<S: Simd>(&self, Cx { re, im }: Cx<S>) -> Cx<S> {
        Cx { re, im: im.mul_add(self.iq[0], re * self.iq[1]) }
    }
}

#[derive(Clone, Debug)]
pub(super) struct TransmitChains {
    mixers: Vec<Mixer>,
    leak: f32,
    random: Random,
    outputs: Vec<Vec<Complex32>>,
}

impl TransmitChains {
    pub fn new(impairments: &ChannelImpairments, antennas: usize, sample_rate: f64, seed: u64) -> Self {
        let mixer = |antenna: usize| Mixer {
            phase_noise: PhaseNoise::new(impairments.chain_phase_noise_hz, sample_rate),
            iq: quadrature(nth(&impairments.tx_iq_gains_db, antenna), nth(&impairments.tx_iq_phases_deg, antenna)),
        };
        Self {
            mixers: (0..antennas).map(mixer).collect(),
            leak: impairments.carrier_leak_db.map_or(0.0, |level_db| TRANSMIT_RMS * amplitude(level_db)),
            random: Random::new(seed),
            outputs: vec![Vec::new(); antennas],
        }
    }

    pub fn run(&mut self, inputs: &[Vec<Complex32>]) -> &[Vec<Complex32>] {
        for ((input, output), mixer) in inputs.iter().zip(&mut self.outputs).zip(&mut self.mixers) {
            output.clone_from(input);
            output.resize(input.len().next_multiple_of(LANES), Complex32::ZERO);
            vectorised!(simd => {
                for samples in output.chunks_exact_mut(LANES) {
                    let leaky = mixer.unbalance(Cx::from_samples(simd, samples)) + Cx::splat(simd, self.leak.into());
                    mixer.mix(leaky, &mut self.random).to_samples(samples);
                }
            });
            output.truncate(input.len());
        }
        &self.outputs
    }
}

#[derive(Clone, Debug)]
struct ReceiveChain {
    mixer: Mixer,
    /// The filters on I and on Q, with the chain's gain, oldest sample first.
    taps: Vec<[f32; 2]>,
    /// Their history, then the new samples.
    input: Line,
}

/// Everything between the thermal noise and the converter.
#[derive(Clone, Debug)]
pub(super) struct ReceiveChains {
    interference: Interference,
    chains: Vec<ReceiveChain>,
    swap_iq: bool,
    random: Random,
}

impl ReceiveChains {
    pub fn new(settings: &ChannelSettings, format: &Format, sample_rate: f64, seed: u64) -> Self {
        let impairments = &settings.flaws;
        let chain = |antenna: usize| {
            let gain = amplitude(nth(&impairments.rx_gains_db, antenna));
            let delays = [0.0, nth(&impairments.rx_iq_skews, antenna)];
            let tap = |k: usize| {
                delays.map(|delay| gain * filter_tap((TAPS / 2) as f64 - k as f64, delay, impairments.droop_db))
            };
            let iq = quadrature(
                settings.iq_gain_db + nth(&impairments.rx_iq_gains_db, antenna),
                settings.iq_phase_deg + nth(&impairments.rx_iq_phases_deg, antenna),
            );
            ReceiveChain {
                mixer: Mixer { phase_noise: PhaseNoise::new(impairments.chain_phase_noise_hz, sample_rate), iq },
                taps: if impairments.has_filter() { (0..TAPS).map(tap).collect() } else { vec![[gain; 2]] },
                input: Line::default(),
            }
        };
        Self {
            interference: Interference::new(impairments, format.total_power(), sample_rate, mix_seed(seed, 1)),
            chains: (0..format.rx_antennas()).map(chain).collect(),
            swap_iq: impairments.swap_iq,
            random: Random::new(mix_seed(seed, 2)),
        }
    }

    /// Changes the first `count` samples of `lines`, which start at `position` in the stream.
    #[inline(always)]
    pub fn run<S: Simd>(&mut self, simd: S, position: u64, count: usize, lines: &mut [Line]) {
        self.interference.add(simd, position, count, lines);
        for (ReceiveChain { mixer, taps, input }, line) in self.chains.iter_mut().zip(lines) {
            let history = taps.len() - 1;
            input.resize(input.len().max(line.len() + history));
            for first in (0..count).step_by(LANES) {
                let rotated = mixer.mix(line.load(simd, first), &mut self.random);
                input.store(history + first, mixer.unbalance(rotated));
            }
            for first in (0..count).step_by(LANES) {
                let mut sum = Cx::zero(simd);
                for (window, tap) in input.windows(first, taps.len(), LANES).zip(taps.iter()) {
                    let Cx { re, im } = load_vector(simd, window, 0);
                    sum = Cx { re: re.mul_add(tap[0], sum.re), im: im.mul_add(tap[1], sum.im) };
                }
                line.store(first, if self.swap_iq { Cx { re: sum.im, im: sum.re } } else { sum });
            }
            input.shift_down(count..count + history);
        }
    }
}

/// The response, `time` samples from its centre, of a filter with a `delay` and a Gaussian roll-off. Outside the
/// occupied band the delay fades out, which keeps the filter short.
fn filter_tap(time: f64, delay: f64, droop_db: f64) -> f32 {
    const STEPS: usize = 512;
    let term = |step: usize| {
        let frequency = (step as f64 + 0.5) / (2 * STEPS) as f64;
        let outside = ((frequency - BAND_EDGE) / (0.5 - BAND_EDGE)).max(0.0);
        let gain = 10f64.powf(droop_db / 20.0 * (frequency / BAND_EDGE).powi(2));
        gain * (TAU * frequency * (time - delay * (TAU / 4.0 * outside).cos())).cos()
    };
    ((0..STEPS).map(term).sum::<f64>() / STEPS as f64) as f32
}
