//! Linear filters that separate the beams, so that each layer can be decoded alone.

use super::alamouti;
use crate::code::{Code, Scheme};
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
        if code.scheme() == Scheme::Alamouti {
            self.leaky.fill(0);
            return alamouti::combine(observation, &mut self.streams, &mut self.gains);
        }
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

    /// Replaces `channel` with the one that `streams` have come through, if that is taken to have no leak.
    pub fn without_leak(&self, code: &Code, channel: &mut Matrices) {
        let size = code.size();
        channel.reshape(self.streams.carriers(), size, size);
        channel.clear();
        for (carrier, stream) in (0..channel.carriers() * size).map(|k| (k / size, k % size)) {
            let gain = self.gains[carrier / LANES * size + stream][carrier % LANES];
            channel.set(carrier, stream, stream, code.row_phase(stream).conj() * gain);
        }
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
        self.leaky[group] = match (detector, code.scheme()) {
            (Detector::Hybrid, scheme) if scheme.is_beamformed() => leaky,
            // Without beams, spatial multiplexing is plain SVD that leaks everywhere.
            (Detector::Hybrid, Scheme::Sm) if size == 2 => 0xffff,
            _ => 0,
        };
    }
}

#[inline(always)]
fn stream_powers<S: Simd>(simd: S, code: &Code, ratios: &[u8], group: usize) -> [Real<S>; MAX_ANTENNAS] {
    let mut powers = [splat(simd, 1.0); MAX_ANTENNAS];
    if code.scheme() == Scheme::OneBeam {
        powers[1..].fill(splat(simd, 0.0));
    } else if code.scheme() == Scheme::Adaptive {
        for (power, [first, second]) in powers.iter_mut().zip(code.pair_rotation(simd, ratios, group)) {
            *power = first.mul_add(first, second * second);
        }
    } else if code.scheme() == Scheme::Custom {
        for row in 0..code.size() {
            powers[row] = splat(simd, (0..code.size()).map(|column| code.generator(row, column).norm_sqr()).sum());
        }
    }
    powers
}
