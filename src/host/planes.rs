//! Between the kernels' layout and a host's, in which each codeword's values lie together.
//!
//! The kernels work on [`LANES`] codewords at a time, one from each of as many subcarriers. They keep the first bit of all
//! those together, as a *plane*, then the second, and so on.

use gcmb_blocks::code::Code;
use gcmb_blocks::detect::Observation;
use gcmb_blocks::{Complex32, LANES, Matrices};

/// The order of a frame's codewords for a host: by subcarrier, and then by time.
#[derive(Clone, Copy)]
pub(super) struct FrameOrder {
    pub carriers: usize,
    pub per_carrier: usize,
    pub bits: usize,
}

impl FrameOrder {
    pub fn new(code: &Code, carriers: usize, observation: &Observation) -> Self {
        let codewords = observation.received.carriers() * observation.received.columns() / code.uses();
        Self { carriers, per_carrier: codewords / carriers, bits: code.bits(1, code.uses()) }
    }

    /// For each codeword, which set of planes holds it, and in which lane.
    fn codewords(self) -> impl Iterator<Item = (usize, usize)> {
        let of_carrier = move |carrier: usize| {
            (0..self.per_carrier).map(move |time| (carrier / LANES * self.per_carrier + time, carrier % LANES))
        };
        (0..self.carriers).flat_map(of_carrier)
    }

    /// For each bit, its place among the kernels' bits or LLRs.
    pub fn places(self) -> impl Iterator<Item = usize> {
        self.codewords()
            .flat_map(move |(set, lane)| (0..self.bits).map(move |bit| (set * self.bits + bit) * LANES + lane))
    }
}

/// A frame as a detector sees it: Y = H·X + N for each codeword.
#[derive(Clone, Debug)]
pub struct Received {
    /// The frame's code.
    pub code: Code,
    /// The receive antennas.
    pub rx: usize,
    /// By codeword, antenna and use.
    pub y: Vec<Complex32>,
    /// By codeword, antenna and stream, with the precoder in it.
    pub h: Vec<Complex32>,
    /// N0, in each entry of `y`.
    pub noise_variance: f32,
    /// The λ2/λ1 that an adaptive precoder followed, by codeword; otherwise empty.
    pub ratios: Vec<f32>,
}

impl Received {
    pub(super) fn new(code: &Code, order: FrameOrder, observation: &Observation) -> Self {
        let Observation { channel, received, noise_variance, ratios: steps } = *observation;
        let (rx, uses, per_matrix) = (received.rows(), code.uses(), received.columns() / code.uses());
        let (mut y, mut h, mut ratios) = (Vec::new(), Vec::new(), Vec::new());
        for (set, lane) in order.codewords() {
            let (matrix, first) = (set / per_matrix * LANES + lane, set % per_matrix * uses);
            for row in 0..rx {
                y.extend((first..first + uses).map(|column| received.get(matrix, row, column)));
                h.extend((0..code.size()).map(|column| channel.get(matrix, row, column)));
            }
            let step = steps.get(matrix).filter(|_| code.is_adaptive());
            ratios.extend(step.map(|&step| f32::from(step) / f32::from(gcmb_blocks::code::MAX_RATIO)));
        }
        Self { code: *code, rx, y, h, noise_variance, ratios }
    }
}

/// Copies the values of codewords with a number of `bits` out of their planes. `value` gives the one at a place.
pub(super) fn gather<T>(bits: usize, codewords: &mut [T], value: impl Fn(usize) -> T) {
    for (index, codeword) in codewords.chunks_exact_mut(bits).enumerate() {
        let first = index / LANES * LANES * bits + index % LANES;
        codeword.iter_mut().enumerate().for_each(|(bit, own)| *own = value(first + bit * LANES));
    }
}

/// Replaces `bytes` with the planes of `codewords`, which have one of their `bits` in each byte.
pub(super) fn pack(bits: usize, codewords: &[u8], bytes: &mut Vec<u8>) {
    bytes.clear();
    for set in codewords.chunks(LANES * bits) {
        let plane =
            |bit: usize| set[bit..].iter().step_by(bits).rev().fold(0, |plane, &bit| plane << 1 | u16::from(bit));
        bytes.extend((0..bits).flat_map(|bit| plane(bit).to_le_bytes()));
    }
}

pub(super) fn bit_at(bytes: &[u8], place: usize) -> u8 {
    bytes[place / 8] >> (place % 8) & 1
}

/// The entries of `matrices` by subcarrier, row and column.
pub fn entries(matrices: &Matrices) -> impl Iterator<Item = Complex32> {
    let (rows, columns) = (matrices.rows(), matrices.columns());
    (0..matrices.carriers() * rows * columns)
        .map(move |k| matrices.get(k / columns / rows, k / columns % rows, k % columns))
}
