//! Zero forcing and MMSE for a threaded code: filter the whole codeword, and take each symbol by itself.
//!
//! The generator is G = B·U with U unitary: B is diagonal in a code of several uses, and all of G in a precoder. With
//! A = H·B, and σ = N0 for MMSE or 0 for zero forcing,
//!
//! ```text
//! C = (Aᴴ·A + σ·I)⁻¹        x̂ = Uᴴ·C·Aᴴ·y        e(j) = Σk |U(k, j)|²·C(k, k)
//! ```
//!
//! x̂(j) holds the share 1 − σ·e(j) of its symbol. Once that bias is divided out, the rest has the variance
//! N0·e(j) / (1 − σ·e(j)). See Tse and Viswanath, *Fundamentals of Wireless Communication*, section 8.3.

use crate::code::Code;
use crate::detect::Observation;
use crate::detect::answer::{Answer, put_llrs};
use crate::linalg::mmse;
use crate::modulation::Constellation;
use crate::simd::*;
use crate::{Complex32, MAX_ANTENNAS};

const ENTRIES: usize = MAX_ANTENNAS * MAX_ANTENNAS;
const MOST_LEVELS: usize = 16;
const MOST_BITS: usize = 8;

type Square<S> = [[Cx<S>; MAX_ANTENNAS]; MAX_ANTENNAS];

pub(in crate::detect) fn detect(code: &Code, observation: &Observation, sigma: f32, answer: Answer) {
    vectorised!(simd => run(simd, code, observation, sigma, answer));
}

/// One group's filter.
struct Filter<S: Simd> {
    /// C·Aᴴ and then C, column by column.
    solved: [Lanes; 2 * ENTRIES],
    /// By symbol and then stream: Uᴴ, over the symbol's share.
    unrotation: Square<S>,
    /// The inverse of each symbol's variance.
    snrs: [Real<S>; MAX_ANTENNAS],
}

impl<S: Simd> Filter<S> {
    #[inline(always)]
    fn new(simd: S, code: &Code, observation: &Observation, sigma: f32, group: usize) -> Self {
        let (size, channel, [mixing, rotation]) =
            (code.size(), observation.channel.group(group), factors(simd, code, observation.ratios, group));
        let (mut mixed, mut gram) = ([Lanes::default(); ENTRIES], [Lanes::default(); ENTRIES]);
        for (row, column) in (0..size * size).map(|k| (k % size, k / size)) {
            let mut sum = Cx::zero(simd);
            for k in 0..size {
                sum = channel[k * size + row].load(simd).mul_add(mixing[k][column], sum);
            }
            mixed[column * size + row].store(sum);
        }
        let (sigma, noise) =
            (mmse::floored_noise(simd, channel, sigma), mmse::floored_noise(simd, channel, observation.noise_variance));
        let mut own =
            Self { solved: [Lanes::default(); 2 * ENTRIES], unrotation: rotation, snrs: [noise; MAX_ANTENNAS] };
        mmse::gram(simd, size, size, &mixed, &mut gram);
        mmse::adjoint(simd, size, size, &mixed, &mut own.solved);
        (0..size).for_each(|k| own.solved[size * size + k * (size + 1)].re = [1.0; LANES]);
        mmse::solve(simd, &mut gram, &[sigma; MAX_ANTENNAS][..size], 2 * size, &mut own.solved);
        for symbol in 0..size {
            let (mut error, mut unsent) = (splat(simd, 0.0), splat(simd, 1.0));
            for k in 0..size {
                let weight = rotation[k][symbol].power();
                (error, unsent) =
                    (weight.mul_add(own.solved[size * size + k * (size + 1)].load(simd).re, error), unsent - weight);
            }
            // The adaptive precoder may give a beam no power, and so leave out its part of each symbol.
            error += unsent.simd_gt(1e-3).select(unsent / sigma, splat(simd, 0.0));
            let share = (-sigma).mul_add(error, 1.0).max(1e-6);
            for k in 0..size {
                own.unrotation[symbol][k] = rotation[k][symbol].conj().scale(share.recip());
            }
            own.snrs[symbol] = share / (noise * error).max(1e-30);
        }
        own
    }
}

/// B and U.
#[inline(always)]
fn factors<S: Simd>(simd: S, code: &Code, ratios: &[u8], group: usize) -> [Square<S>; 2] {
    let (size, mut generator) = (code.size(), [[Cx::zero(simd); MAX_ANTENNAS]; MAX_ANTENNAS]);
    let mut diagonal = generator;
    for row in 0..size {
        let mut power = splat(simd, 1e-12);
        for column in 0..size {
            generator[row][column] = match code.is_adaptive() {
                true => {
                    Cx::splat(simd, code.row_phase(row)).scale(code.pair_rotation(simd, ratios, group)[row][column])
                }
                false => Cx::splat(simd, code.generator(row, column)),
            };
            power += generator[row][column].power();
        }
        diagonal[row][row] = Cx::one(simd);
        if code.uses() > 1 {
            diagonal[row][row].re = power.sqrt();
            for column in 0..size {
                generator[row][column] = generator[row][column].scale(power.sqrt().recip());
            }
        }
    }
    if code.uses() > 1 { [diagonal, generator] } else { [generator, diagonal] }
}

#[inline(always)]
fn run<S: Simd>(simd: S, code: &Code, observation: &Observation, sigma: f32, answer: Answer) {
    let (size, uses, mut slicer) = (code.size(), code.uses(), Slicer::new(code, answer));
    for group in 0..observation.received.groups() {
        let filter = Filter::new(simd, code, observation, sigma, group);
        for (codeword, layer) in
            observation.received.group(group).chunks_exact(size * uses).flat_map(|c| (0..uses).map(move |l| (c, l)))
        {
            let mut entries = [Cx::zero(simd); MAX_ANTENNAS];
            for stream in 0..size {
                let (slot, factor) = code.thread(layer, stream);
                for row in 0..size {
                    let weight = filter.solved[row * size + stream].load(simd);
                    entries[stream] = weight.mul_add(codeword[slot * size + row].load(simd), entries[stream]);
                }
                entries[stream] = entries[stream] * Cx::splat(simd, factor.conj());
            }
            for symbol in 0..size {
                let mut estimate = Cx::zero(simd);
                for stream in 0..size {
                    estimate = filter.unrotation[symbol][stream].mul_add(entries[stream], estimate);
                }
                slicer.put(symbol, estimate, Cx { re: filter.snrs[symbol], im: filter.snrs[symbol] });
            }
        }
    }
}

/// Turns estimates of symbols into bits or LLRs, one after the other.
pub(super) struct Slicer<'a> {
    answer: Answer<'a>,
    position: usize,
    constellations: [Constellation; 2],
    hex_points: [Complex32; 64],
}

impl<'a> Slicer<'a> {
    pub fn new(code: &Code, answer: Answer<'a>) -> Self {
        let constellations @ [first, _] = code.constellation().on_beams();
        let hex_points = std::array::from_fn(|label| if first.is_hex() { first.point(label) } else { Complex32::ZERO });
        Self { answer, position: 0, constellations, hex_points }
    }

    /// Takes the `estimate` of a codeword's `symbol`, with the `snrs` of its real and its imaginary part.
    #[inline(always)]
    pub fn put<S: Simd>(&mut self, symbol: usize, estimate: Cx<S>, snrs: Cx<S>) {
        let (constellation, mut llrs) = (self.constellations[symbol.min(1)], [0.0; MOST_BITS * LANES]);
        let llrs = &mut llrs[..constellation.bits() * LANES];
        match constellation.is_hex() {
            true => any_llrs(&self.hex_points[..constellation.size()], estimate, snrs.re.min(snrs.im), llrs),
            false => qam_llrs(constellation, estimate, snrs, llrs),
        }
        self.answer.put(estimate.re.simd, self.position, llrs);
        self.position += llrs.len();
    }
}

#[inline(always)]
fn qam_llrs<S: Simd>(qam: Constellation, estimate: Cx<S>, snrs: Cx<S>, llrs: &mut [f32]) {
    let (axis, mut metrics, parts) =
        (qam.axis(), [snrs.re; MOST_LEVELS], [(estimate.re, snrs.re), (estimate.im, snrs.im)]);
    for ((part, snr), llrs) in parts.into_iter().zip(llrs.chunks_exact_mut(axis.bits() * LANES)) {
        for level in 0..axis.count {
            metrics[level] = (part * -2.0 + axis.value(level)) * axis.value(level);
        }
        put_llrs(&metrics[..axis.count], snr, llrs);
    }
}

/// For any `points`, in the order of their labels.
#[inline(always)]
fn any_llrs<S: Simd>(points: &[Complex32], estimate: Cx<S>, snr: Real<S>, llrs: &mut [f32]) {
    let (bits, mut least) = (llrs.len() / LANES, [[splat(snr.simd, f32::MAX); 2]; MOST_BITS]);
    for (label, &point) in points.iter().enumerate() {
        let metric = (estimate - Cx::splat(snr.simd, point)).power();
        for bit in 0..bits {
            let least = &mut least[bit][label >> (bits - 1 - bit) & 1];
            *least = least.min(metric);
        }
    }
    for (llrs, [zero, one]) in llrs.chunks_exact_mut(LANES).zip(least) {
        ((one - zero) * snr).store_slice(llrs);
    }
}
