//! Linear filters that separate the beams, so that each layer can be decoded alone.

use crate::code::Code;
use crate::detect::{Detector, Observation};
use crate::linalg::{inner_product, mmse, orthogonalise};
use crate::simd::*;
use crate::{MAX_ANTENNAS, Matrices};

/// A subcarrier is leaky if filtering leaves any stream less than this share of its beam's SNR.
const SMALL_LOSS: f32 = 0.85;
/// Where two singular values agree this closely, U is ill-defined, and the one that fits V̂ is used.
const EQUAL_POWERS: f32 = 0.1;

/// After [`Self::run`], row k of `streams` is `gain(k)` times the code's entry, without its row's phase, plus noise and
/// leak of unit variance.
#[derive(Clone, Debug, Default)]
pub(in crate::detect) struct Equaliser {
    pub streams: Matrices,
    /// By group, then stream.
    pub gains: Vec<[f32; LANES]>,
    /// For each group, the lanes where the hybrid cannot trust layer-by-layer decoding.
    pub leaky: Vec<u64>,
    filters: Matrices,
    work: Matrices,
}

impl Equaliser {
    /// Uᴴ for [`Detector::Fast`], and otherwise the unbiased MMSE filter. Both are lossless for orthogonal beams.
    pub fn run(&mut self, code: &Code, observation: &Observation, detector: Detector) {
        let (channel, size) = (observation.channel, code.size());
        self.filters.reshape(channel.carriers(), size, size);
        self.work.reshape(LANES, size, size);
        self.gains.resize(channel.groups() * size, [0.0; LANES]);
        self.leaky.resize(channel.groups(), 0);
        vectorised!(simd => {
            for group in 0..channel.groups() {
                match size {
                    2 => self.design(simd, 2, code, observation, detector, group),
                    size => self.design(simd, size, code, observation, detector, group),
                }
            }
        });
        Matrices::multiply(&self.filters, observation.received, &mut self.streams);
    }

    /// The streams as an observation through a diagonal `channel`, which takes them to have no leak.
    pub fn without_leak<'a>(&'a self, code: &Code, channel: &'a mut Matrices) -> Observation<'a> {
        let size = code.size();
        channel.reshape(self.streams.carriers(), size, size);
        channel.clear();
        for (index, gains) in self.gains.iter().enumerate() {
            let (stream, phase) = (index % size, code.row_phase(index % size).conj());
            *channel.at_mut(index / size, stream, stream) =
                Lanes { re: gains.map(|gain| gain * phase.re), im: gains.map(|gain| gain * phase.im) };
        }
        Observation { channel, received: &self.streams, noise_variance: 1.0, ratios: &[] }
    }

    #[inline(always)]
    fn design<S: Simd>(
        &mut self,
        simd: S,
        size: usize,
        code: &Code,
        observation: &Observation,
        detector: Detector,
        group: usize,
    ) {
        let (channel, filter) = (observation.channel.group(group), self.filters.group_mut(group));
        let (work, powers) = (self.work.group_mut(0), stream_powers(simd, code, observation.ratios, group));
        let noise = mmse::floored_noise(simd, channel, observation.noise_variance);
        if detector == Detector::Fast {
            work.copy_from_slice(channel);
            orthogonalise(simd, [size; 2], EQUAL_POWERS, work, &mut []);
            mmse::adjoint(simd, size, size, work, filter);
        } else {
            let mut loading = powers;
            for stream in 0..size {
                loading[stream] = noise / powers[stream].max(1e-9);
            }
            mmse::gram(simd, size, size, channel, work);
            mmse::adjoint(simd, size, size, channel, filter);
            mmse::solve(simd, work, &loading[..size], size, filter);
        }

        let mut leaky = 0;
        for stream in 0..size {
            let (mut wanted, mut disturbance) = (Cx::zero(simd), splat(simd, 0.0));
            for other in 0..size {
                let mut response = Cx::zero(simd);
                for k in 0..size {
                    response =
                        filter[k * size + stream].load(simd).mul_add(channel[other * size + k].load(simd), response);
                }
                disturbance += filter[other * size + stream].load(simd).power() * noise;
                if other == stream {
                    wanted = response;
                } else if detector != Detector::Fast {
                    disturbance += response.power() * powers[other];
                }
            }
            let whiten = disturbance.max(1e-37).sqrt().recip();
            let factor = (wanted.unit() * Cx::splat(simd, code.row_phase(stream))).conj().scale(whiten);
            for k in 0..size {
                let entry = &mut filter[k * size + stream];
                entry.store(entry.load(simd) * factor);
            }
            let gain = wanted.power().sqrt() * whiten;
            gain.store_array(&mut self.gains[group * size + stream]);
            let unfiltered = inner_product(simd, size, channel, stream, stream).re;
            leaky |= (gain * gain * noise).simd_lt(unfiltered * SMALL_LOSS).to_bitmask();
        }
        self.leaky[group] = if detector == Detector::Hybrid && code.scheme().is_beamformed() { leaky } else { 0 };
    }
}

#[inline(always)]
fn stream_powers<S: Simd>(simd: S, code: &Code, ratios: &[u8], group: usize) -> [Real<S>; MAX_ANTENNAS] {
    let mut powers = [splat(simd, 1.0); MAX_ANTENNAS];
    for stream in 0..code.size() {
        powers[stream] = splat(simd, code.stream_power(stream));
    }
    if code.is_adaptive() {
        for (power, [first, second]) in powers.iter_mut().zip(code.pair_rotation(simd, ratios, group)) {
            *power = first.mul_add(first, second * second);
        }
    }
    powers
}
