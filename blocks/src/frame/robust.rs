//! How the header and the feedback are sent: the rate-1/2 code with repetition, as QPSK in Alamouti pairs. That takes no
//! precoder, and has the diversity of two transmit antennas and of all the receive ones.

use std::ops::Range;

use crate::Matrices;
use crate::fec::{Viterbi, convolve};
use crate::modulation::{Constellation, fill_prbs, map};
use crate::simd::*;

/// Successive bits lie this far apart, which spreads them over subcarriers. It is a prime beyond any count of symbols.
const STRIDE: usize = 151;

#[derive(Clone, Debug, Default)]
pub(super) struct RobustCode {
    /// For each bit on air, the coded bit that it repeats; and how many of those there are.
    sources: Vec<usize>,
    coded_bits: usize,
    whitening: Vec<u8>,
    coded: Vec<u8>,
    bytes: Vec<u8>,
    pairs: Matrices,
    pub llrs: Vec<f32>,
    viterbi: Viterbi,
}

/// The two transmit ports of an Alamouti pair, which move on from one pair to the next. A single port is both, and
/// sends only the upper row.
#[inline(always)]
fn ports(tx_ports: usize, groups: usize, group: usize, pair: usize) -> [usize; 2] {
    let first = 2 * (group + pair * (groups + 1));
    [first % tx_ports, (first + 1) % tx_ports]
}

impl RobustCode {
    fn prepare(&mut self, bytes: usize, carriers: usize, symbols: usize) {
        let (places, coded_bits) = (2 * carriers * symbols, 16 * (bytes + 1));
        if (places, coded_bits) != (self.sources.len(), self.coded_bits) {
            self.sources.resize(places, 0);
            (0..places).for_each(|k| self.sources[k * STRIDE % places] = k * coded_bits / places);
            self.whitening.resize(places / 8, 0);
            fill_prbs(0, &mut self.whitening);
            self.coded_bits = coded_bits;
        }
    }

    /// Overwrites some `columns` of `symbols`, which has a row for each transmit port, with the `message`, at
    /// the power of a number of `streams`.
    pub fn encode(&mut self, message: &[u8], streams: usize, symbols: &mut Matrices, columns: Range<usize>) {
        self.prepare(message.len(), symbols.carriers(), columns.len());
        convolve(message, &mut self.coded);
        self.bytes.clone_from(&self.whitening);
        for (byte, sources) in self.bytes.iter_mut().zip(self.sources.chunks(8)) {
            *byte ^= sources.iter().rev().fold(0, |bits, &source| bits << 1 | self.coded[source]);
        }
        map(Constellation::Qam4, &self.bytes, symbols.carriers(), 2, &mut self.pairs);
        let size = symbols.rows();
        self.pairs.scale((streams as f32 / size.min(2) as f32).sqrt());
        vectorised!(simd => {
            for group in 0..self.pairs.groups() {
                symbols.group_mut(group)[size * columns.start..size * columns.end].fill(Lanes::default());
                for pair in 0..self.pairs.columns() {
                    let (column, [top, bottom]) = (columns.start + 2 * pair, ports(size, symbols.groups(), group, pair));
                    let (first, second) = (self.pairs.at(group, 0, pair).load(simd), self.pairs.at(group, 1, pair).load(simd));
                    symbols.at_mut(group, bottom, column).store(second);
                    symbols.at_mut(group, bottom, column + 1).store(first.conj());
                    symbols.at_mut(group, top, column).store(first);
                    symbols.at_mut(group, top, column + 1).store(-second.conj());
                }
            }
        });
    }

    /// The likeliest message of a number of `bytes` in some `columns` of what was `received`.
    pub fn decode(&mut self, bytes: usize, received: &Matrices, columns: Range<usize>, channel: &Matrices) -> &[u8] {
        self.prepare(bytes, received.carriers(), columns.len());
        self.pairs.reshape(received.carriers(), 2, columns.len() / 2);
        vectorised!(simd => {
            for group in 0..self.pairs.groups() {
                for pair in 0..self.pairs.columns() {
                    let (column, [top, bottom]) = (columns.start + 2 * pair, ports(channel.columns(), channel.groups(), group, pair));
                    let (mut first, mut second) = (Cx::zero(simd), Cx::zero(simd));
                    for row in 0..received.rows() {
                        let (a, b) = (channel.at(group, row, top).load(simd), channel.at(group, row, bottom).load(simd).scale(f32::from(top != bottom)));
                        let (now, next) = (received.at(group, row, column).load(simd), received.at(group, row, column + 1).load(simd));
                        first = first + a.conj() * now + b * next.conj();
                        second = second + b.conj() * now - a * next.conj();
                    }
                    self.pairs.at_mut(group, 0, pair).store(first);
                    self.pairs.at_mut(group, 1, pair).store(second);
                }
            }
        });
        // Only the ratios of the LLRs matter, so they are scaled to suit the decoder's quantiser.
        let scale = 5.0 / self.pairs.mean_power().sqrt() * self.coded_bits as f32 / self.sources.len() as f32;
        self.llrs.clear();
        self.llrs.resize(self.coded_bits, 0.0);
        let parts: &[f32] = bytemuck::cast_slice(self.pairs.cells());
        for (place, (&source, part)) in self.sources.iter().zip(parts).enumerate() {
            let sign = f32::from(self.whitening[place / 8] >> (place % 8) & 1) * 2.0 - 1.0;
            self.llrs[source] += sign * scale * part;
        }
        self.viterbi.decode(&self.llrs, &mut self.bytes);
        &self.bytes
    }
}
