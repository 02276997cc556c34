//! The symbols that a receiver knows or can decode without feedback: preamble, pilots, sounding and header.

use std::f32::consts::{FRAC_PI_2, TAU};

use num_complex::Complex32;

use super::{Format, Frame, Header, TRANSMIT_RMS};
use crate::fec::{Viterbi, convolve};
use crate::modulation::{Constellation, fill_prbs, map};
use crate::simd::*;
use crate::{Matrices, mix_seed};

/// The preamble repeats after this many samples, whatever the FFT size.
pub(super) const PERIOD: usize = 16;
/// Successive header bits lie this far apart, which spreads them over subcarriers.
const HEADER_STRIDE: usize = 151;

/// One period of an antenna's preamble: 12 tones with chirped phases. Each antenna is delayed, so that their sum cannot
/// cancel on every tone.
pub(super) fn preamble_period(antenna: usize) -> [Complex32; PERIOD] {
    std::array::from_fn(|n| {
        let time = (n as f32 - 2.0 * antenna as f32) / PERIOD as f32;
        let tone = |k: i32| Complex32::cis(TAU * (k as f32 * time + (k * k) as f32 / 26.0));
        (-6..=6).filter(|&k| k != 0).map(tone).sum::<Complex32>() * (TRANSMIT_RMS / 12f32.sqrt())
    })
}

/// A set bit for each symbol from `first` on in which a pilot is negative. Symbols count from the end of the preamble.
#[inline(always)]
fn pilot_pattern(first: usize, pilot: usize) -> u64 {
    0xb5c0_fbcf_ec4d_3b2f_u64.rotate_right(((first + 11 * pilot) % 64) as u32)
}

#[inline(always)]
pub(super) fn pilot_sign(symbol: usize, pilot: usize) -> f32 {
    if pilot_pattern(symbol, pilot) & 1 == 1 { -1.0 } else { 1.0 }
}

/// [`pilot_sign`] for a group of symbols.
#[inline(always)]
pub(super) fn pilot_signs<S: Simd>(simd: S, first: usize, pilot: usize) -> Real<S> {
    mask32x16::from_bitmask(simd, pilot_pattern(first, pilot) & 0xffff).select(splat(simd, -1.0), splat(simd, 1.0))
}

/// The head of a frame: sounding symbols, which are orthogonal across streams, then the header in Alamouti pairs.
#[derive(Clone, Debug)]
pub(crate) struct Training {
    format: Format,
    symbols: Matrices,
    /// For each of the header's bits on air, the coded bit that it repeats.
    sources: Vec<usize>,
    whitening: Vec<u8>,
    coded: Vec<u8>,
    bytes: Vec<u8>,
    pairs: Matrices,
    llrs: Vec<f32>,
    viterbi: Viterbi,
}

const CODED_BITS: usize = 16 * (Header::BYTES + 1);

impl Training {
    pub fn new(format: &Format) -> Self {
        let size = format.streams();
        let symbols = Matrices::from_fn(format.carriers(), size, format.head_symbols(), |carrier, stream, symbol| {
            let quarters = (mix_seed(symbol as u64, carrier as u64) % 4) as f32;
            Complex32::cis(quarters * FRAC_PI_2 + TAU * (stream * symbol % size) as f32 / size as f32)
        });
        let places = 2 * format.carriers() * format.header_symbols();
        let mut sources = vec![0; places];
        (0..places).for_each(|k| sources[k * HEADER_STRIDE % places] = k * CODED_BITS / places);
        let mut whitening = vec![0; places / 8];
        fill_prbs(0, &mut whitening);
        let (coded, bytes, pairs, llrs, viterbi) = Default::default();
        Self { format: *format, symbols, sources, whitening, coded, bytes, pairs, llrs, viterbi }
    }

    /// One row for each stream, one column for each symbol of the head.
    pub fn symbols(&self) -> &Matrices {
        &self.symbols
    }

    /// The first column and the two streams of an Alamouti pair. Pairs take turns over the streams.
    fn place(&self, group: usize, pair: usize) -> (usize, [usize; 2]) {
        let first = 2 * (group + pair * (self.symbols.groups() + 1));
        (
            self.format.sounding_symbols() + 2 * pair,
            [first % self.format.streams(), (first + 1) % self.format.streams()],
        )
    }

    pub fn set_header(&mut self, header: &Header) {
        convolve(&header.to_bytes(), &mut self.coded);
        self.bytes.clone_from(&self.whitening);
        for (byte, sources) in self.bytes.iter_mut().zip(self.sources.chunks(8)) {
            *byte ^= sources.iter().rev().fold(0, |bits, &source| bits << 1 | self.coded[source]);
        }
        map(Constellation::Qam4, &self.bytes, self.format.carriers(), 2, &mut self.pairs);
        let size = self.format.streams();
        self.pairs.scale((size as f32 / 2.0).sqrt());
        vectorised!(simd => {
            for group in 0..self.pairs.groups() {
                self.symbols.group_mut(group)[size * self.format.sounding_symbols()..].fill(Lanes::default());
                for pair in 0..self.pairs.columns() {
                    let (column, [top, bottom]) = self.place(group, pair);
                    let (first, second) = (self.pairs.at(group, 0, pair).load(simd), self.pairs.at(group, 1, pair).load(simd));
                    self.symbols.at_mut(group, top, column).store(first);
                    self.symbols.at_mut(group, bottom, column).store(second);
                    self.symbols.at_mut(group, top, column + 1).store(-second.conj());
                    self.symbols.at_mut(group, bottom, column + 1).store(first.conj());
                }
            }
        });
    }

    /// [`Self::set_header`] for a received frame, whose receiver may have done the work.
    pub fn set_header_of(&mut self, frame: &Frame) {
        if frame.is_corrected { self.symbols.copy_from(&frame.sent_head) } else { self.set_header(&frame.header) }
    }

    /// The header in a received `head`, if its CRC holds.
    pub fn decode_header(&mut self, head: &Matrices, channel: &Matrices) -> Option<Header> {
        self.pairs.reshape(self.format.carriers(), 2, self.format.header_symbols() / 2);
        vectorised!(simd => {
            for group in 0..self.pairs.groups() {
                for pair in 0..self.pairs.columns() {
                    let (column, [top, bottom]) = self.place(group, pair);
                    let (mut first, mut second) = (Cx::zero(simd), Cx::zero(simd));
                    for row in 0..head.rows() {
                        let (a, b) = (channel.at(group, row, top).load(simd), channel.at(group, row, bottom).load(simd));
                        let (now, next) = (head.at(group, row, column).load(simd), head.at(group, row, column + 1).load(simd));
                        first = first + a.conj() * now + b * next.conj();
                        second = second + b.conj() * now - a * next.conj();
                    }
                    self.pairs.at_mut(group, 0, pair).store(first);
                    self.pairs.at_mut(group, 1, pair).store(second);
                }
            }
        });
        // Only the ratios of the LLRs matter, so they are scaled to suit the decoder's quantiser.
        let scale = 5.0 / self.pairs.mean_power().sqrt() * CODED_BITS as f32 / self.sources.len() as f32;
        self.llrs.clear();
        self.llrs.resize(CODED_BITS, 0.0);
        let parts: &[f32] = bytemuck::cast_slice(self.pairs.cells());
        for (place, (&source, part)) in self.sources.iter().zip(parts).enumerate() {
            let sign = f32::from(self.whitening[place / 8] >> (place % 8) & 1) * 2.0 - 1.0;
            self.llrs[source] += sign * scale * part;
        }
        self.viterbi.decode(&self.llrs, &mut self.bytes);
        Header::parse(&self.bytes)
    }

    /// The channel that best explains the first `known` symbols of a received `head`. Its noise variance is N0/`known`.
    pub fn least_squares(&self, head: &Matrices, known: usize, channel: &mut Matrices) {
        let size = self.format.streams();
        channel.reshape(head.carriers(), size, size);
        vectorised!(simd => {
            for group in 0..head.groups() {
                for entry in 0..size * size {
                    let mut sum = Cx::zero(simd);
                    for symbol in 0..known {
                        let sent = self.symbols.at(group, entry / size, symbol).load(simd);
                        sum = sent.conj().mul_add(head.at(group, entry % size, symbol).load(simd), sum);
                    }
                    channel.group_mut(group)[entry].store(sum.scale(1.0 / known as f32));
                }
            }
        });
    }
}
