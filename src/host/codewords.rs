//! Encodes and detects any number of codewords, each with a channel of its own.

use gcmb_blocks::code::{Code, Scheme, quantise_ratio};
use gcmb_blocks::detect::{Algorithm, Decoder, Detector, Observation, Output, Plan};
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::{Complex32, LANES, Matrices};

use super::planes::{bit_at, gather, pack};
use crate::error::refuse;
use crate::text::choose;
use crate::{Result, codes};

/// Codewords at a time: few enough to stay in the cache.
const CHUNK: usize = 256;
/// The kernels see an SNR of at most 60 dB, so that no power of a gain overflows.
const LEAST_NOISE: f32 = 1e-6;
/// A search clips its LLRs at ±16. Told of this much noise on a unit channel, it never gets there.
const UNCLIPPED_NOISE: f32 = 64.0;
/// Above two streams, an unclipped search of a codeword with more bits would take too long.
const MOST_UNCLIPPED_BITS: usize = 24;
/// The nodes that the exact search of one codeword may take: some hundredths of a second.
const NODE_BUDGET: u64 = 2_100_000;
/// Two beams whose inner product is below this share of their power are orthogonal but for rounding.
const ROUNDING: f32 = 2e-6;

/// The code of these names. A custom scheme takes a `precoder` or the dispersion `matrices`, as text.
pub fn named_code(
    scheme: &str,
    constellation: &str,
    streams: usize,
    [precoder, matrices]: [Option<&str>; 2],
) -> Result<Code> {
    let scheme = Scheme::ALL[choose("scheme", scheme, Scheme::NAMES)?];
    let constellation =
        Constellation::WITH_PAIRS[choose("constellation", constellation, Constellation::NAMES_WITH_PAIRS)?];
    let own = codes::read(precoder.map(AsRef::as_ref), matrices.map(AsRef::as_ref), Some(streams))?;
    if scheme.is_custom() && own.is_none() {
        refuse!("the scheme {scheme} needs its matrix: give that in place of the name");
    }
    Ok(codes::code(scheme, streams, constellation)?.with_dispersion(own))
}

/// Replaces `steps` with those of the `ratios` from `first` on, for `count` codewords. Without ratios there are none.
fn quantise(ratios: &[f32], first: usize, count: usize, steps: &mut Vec<u8>) {
    steps.clear();
    if !ratios.is_empty() {
        steps.extend(ratios[first..first + count].iter().map(|&ratio| quantise_ratio(1.0, ratio)));
        steps.resize(count.next_multiple_of(LANES), steps[count - 1]);
    }
}

/// Fills `x`, by codeword, stream and use, from `bits` that are each 0 or 1. `ratios` are as in [`Batch`].
pub fn encode(code: &Code, bits: &[u8], ratios: &[f32], x: &mut [Complex32]) {
    let (length, uses, entries) = (code.bits(1, code.uses()), code.uses(), code.size() * code.uses());
    let (mut bytes, mut steps, mut symbols, mut codewords) = Default::default();
    for (number, (bits, x)) in bits.chunks(CHUNK * length).zip(x.chunks_mut(CHUNK * entries)).enumerate() {
        let count = bits.len() / length;
        pack(length, bits, &mut bytes);
        quantise(ratios, number * CHUNK, count, &mut steps);
        code.map(&bytes, count.next_multiple_of(LANES), &mut symbols);
        code.encode(&symbols, &mut codewords);
        code.adapt(&steps, &mut codewords);
        for (index, codeword) in x.chunks_exact_mut(entries).enumerate() {
            for (stream, row) in codeword.chunks_exact_mut(uses).enumerate() {
                row.iter_mut().enumerate().for_each(|(column, entry)| *entry = codewords.get(index, stream, column));
            }
        }
    }
}

/// Codewords to detect: Y = H·X + N for each.
#[derive(Clone, Copy, Debug)]
pub struct Batch<'a> {
    /// The receive antennas.
    pub rx: usize,
    /// By codeword, antenna and use.
    pub y: &'a [Complex32],
    /// By codeword, antenna and stream.
    pub h: &'a [Complex32],
    /// N0 for all codewords, or for each.
    pub noise_variances: &'a [f32],
    /// Each codeword's λ2/λ1 for the adaptive precoder, or none.
    pub ratios: &'a [f32],
}

/// A part of a batch in the kernels' layout. Each codeword is scaled so that all have the same noise, whatever the units.
#[derive(Default)]
struct Chunk {
    channel: Matrices,
    received: Matrices,
    steps: Vec<u8>,
    /// What each codeword's LLRs must be multiplied by.
    factors: Vec<f32>,
    noise_variance: f32,
}

impl Chunk {
    fn fill(&mut self, code: &Code, batch: &Batch, (first, count): (usize, usize), is_unclipped: bool) -> Result<()> {
        let (rx, size, uses) = (batch.rx, code.size(), code.uses());
        self.channel.reshape(count.next_multiple_of(LANES), rx, size);
        self.received.reshape(count.next_multiple_of(LANES), rx, uses);
        quantise(batch.ratios, first, count, &mut self.steps);
        self.factors.clear();
        self.noise_variance = if is_unclipped { UNCLIPPED_NOISE } else { 1.0 };
        for lane in 0..self.channel.carriers() {
            // Spare lanes repeat the last codeword. On zeros a search would meet nothing but ties.
            let index = first + lane.min(count - 1);
            let (h, y) = (&batch.h[index * rx * size..][..rx * size], &batch.y[index * rx * uses..][..rx * uses]);
            let power = |entries: &[Complex32]| entries.iter().map(Complex32::norm_sqr).sum::<f32>();
            let (gain, noise) = (power(h), batch.noise_variances[index.min(batch.noise_variances.len() - 1)]);
            if !(gain + power(y)).is_finite() {
                refuse!("y or h of codeword {index} holds NaN, infinity, or a number beyond 1e19");
            }
            let unit = (if is_unclipped { gain + noise } else { noise.max(LEAST_NOISE * gain) }).max(f32::MIN_POSITIVE);
            let scale = unit.sqrt().recip();
            for (matrices, entries, columns) in [(&mut self.channel, h, size), (&mut self.received, y, uses)] {
                for row in 0..rx {
                    (0..columns)
                        .for_each(|column| matrices.set(lane, row, column, entries[row * columns + column] * scale));
                }
            }
            self.factors.push(unit / noise * self.noise_variance);
        }
        Ok(())
    }

    fn observation(&self) -> Observation<'_> {
        let Self { channel, received, steps, noise_variance, .. } = self;
        Observation { channel, received, noise_variance: *noise_variance, ratios: steps }
    }

    /// Whether each channel has two orthogonal columns, on which the paper's O(√M) decoder is exact.
    fn has_orthogonal_beams(&self) -> bool {
        let is_orthogonal = |lane: usize| {
            let rows = (0..self.channel.rows()).map(|row| [0, 1].map(|column| self.channel.get(lane, row, column)));
            let add = |(inner, power): (Complex32, f32), [a, b]: [Complex32; 2]| {
                (inner + a.conj() * b, power + a.norm_sqr() + b.norm_sqr())
            };
            let (inner, power) = rows.fold(Default::default(), add);
            inner.norm() <= ROUNDING * power
        };
        self.channel.columns() == 2 && (0..self.factors.len()).all(is_orthogonal)
    }
}

/// The decoder of this name for a `code`. The search by groups is small enough to need no budget.
fn decoder(name: &str, code: &Code, output: Output) -> Result<(Detector, Decoder)> {
    let detector = Detector::WITH_LINEAR[choose("detector", name, Detector::NAMES_WITH_LINEAR)?];
    let is_limited = detector == Detector::Full && Plan::new(code, detector, output).algorithm != Algorithm::Groups;
    Ok((
        detector,
        if is_limited { Decoder::new(detector).with_node_budget(NODE_BUDGET) } else { Decoder::new(detector) },
    ))
}

/// The plan of the `detector` of this name, in words.
pub fn plan(code: &Code, detector: &str, output: Output) -> Result<String> {
    Ok(decoder(detector, code, output)?.1.plan(code, output).to_string())
}

/// Fills `bits` with the decisions of the `detector` of this name. Returns how many searches were cut short.
pub fn decode(code: &Code, detector: &str, batch: &Batch, bits: &mut [u8]) -> Result<u64> {
    let (length, mut decoder) = (code.bits(1, code.uses()), decoder(detector, code, Output::Bits)?.1);
    let (mut chunk, mut bytes, mut cut_short) = (Chunk::default(), Vec::new(), 0);
    for (number, bits) in bits.chunks_mut(CHUNK * length).enumerate() {
        chunk.fill(code, batch, (number * CHUNK, bits.len() / length), false)?;
        cut_short +=
            decoder.decode(code, &chunk.observation(), &mut bytes).over_budget.min((bits.len() / length) as u64);
        gather(length, bits, |place| bit_at(&bytes, place));
    }
    Ok(cut_short)
}

/// [`decode`] for max-log LLRs, ln P(0)/P(1). With `priors`, which are laid out as the LLRs, they are extrinsic.
pub fn llrs(code: &Code, detector: &str, batch: &Batch, priors: &[f32], llrs: &mut [f32]) -> Result<u64> {
    let (length, (detector, mut decoder)) = (code.bits(1, code.uses()), decoder(detector, code, Output::Llrs)?);
    if !priors.is_empty() && detector != Detector::Full {
        refuse!("only the detector full takes priors");
    }
    let is_small = length <= MOST_UNCLIPPED_BITS || code.size() * code.uses() <= 4;
    let is_unclipped =
        detector == Detector::Full && (is_small || decoder.plan(code, Output::Llrs).algorithm == Algorithm::Groups);
    let may_take_layers = detector == Detector::Full && code.uses() == 2;
    let (mut chunk, mut by_layers, mut cut_short) = (Chunk::default(), Decoder::new(Detector::Fast), 0);
    let (mut planes, mut prior_planes) = (Vec::new(), Vec::new());
    for (number, llrs) in llrs.chunks_mut(CHUNK * length).enumerate() {
        let count = llrs.len() / length;
        chunk.fill(code, batch, (number * CHUNK, count), is_unclipped)?;
        // The codeword whose bit has this place in the planes.
        let lane = |place: usize| place / (LANES * length) * LANES + place % LANES;
        let effort = if priors.is_empty() {
            let decoder = if may_take_layers && chunk.has_orthogonal_beams() { &mut by_layers } else { &mut decoder };
            decoder.decode_soft(code, &chunk.observation(), &mut planes)
        } else {
            let prior =
                |place: usize| priors[(number * CHUNK + lane(place).min(count - 1)) * length + place / LANES % length];
            prior_planes.clear();
            prior_planes
                .extend((0..chunk.factors.len() * length).map(|place| prior(place) / chunk.factors[lane(place)]));
            decoder.decode_with_priors(code, &chunk.observation(), &prior_planes, &mut planes)?
        };
        cut_short += effort.over_budget.min(count as u64);
        gather(length, llrs, |place| planes[place]);
        for (llrs, factor) in llrs.chunks_exact_mut(length).zip(&chunk.factors) {
            llrs.iter_mut().for_each(|llr| *llr *= factor);
        }
    }
    Ok(cut_short)
}
