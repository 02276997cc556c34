//! The symbols that a receiver knows or can decode without feedback: preamble, pilots, sounding and header.

use std::f32::consts::{FRAC_PI_2, TAU};
use std::ops::Range;

use num_complex::Complex32;

use super::beacon::Beacon;
use super::robust::RobustCode;
use super::{Format, Header, TRANSMIT_RMS};
use crate::simd::*;
use crate::{Matrices, mix_seed};

/// The preamble repeats after this many samples, whatever the FFT size.
pub(crate) const PERIOD: usize = 16;

/// One period of an antenna's preamble: 12 tones with chirped phases. Each antenna is delayed, so that their sum cannot
/// cancel on every tone.
pub(crate) fn preamble_period(antenna: usize) -> [Complex32; PERIOD] {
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
pub(crate) fn pilot_sign(symbol: usize, pilot: usize) -> f32 {
    if pilot_pattern(symbol, pilot) & 1 == 1 { -1.0 } else { 1.0 }
}

/// [`pilot_sign`] for a group of symbols.
#[inline(always)]
pub(crate) fn pilot_signs<S: Simd>(simd: S, first: usize, pilot: usize) -> Real<S> {
    mask32x16::from_bitmask(simd, pilot_pattern(first, pilot) & 0xffff).select(splat(simd, -1.0), splat(simd, 1.0))
}

/// Unit symbols whose `rows` are orthogonal over any multiple of that many `symbols`.
fn orthogonal_symbols(carriers: usize, rows: usize, symbols: usize) -> Matrices {
    Matrices::from_fn(carriers, rows, symbols, |carrier, row, symbol| {
        let quarters = (mix_seed(symbol as u64, carrier as u64) % 4) as f32;
        Complex32::cis(quarters * FRAC_PI_2 + TAU * (row * symbol % rows) as f32 / rows as f32)
    })
}

/// The longest precoded training of a `format`, with a row for each stream. A frame takes its first symbols.
pub(crate) fn precoded_training(format: &Format) -> Matrices {
    let longest = (format.streams() << Header::MOST_TRAINING) + format.stretch();
    orthogonal_symbols(format.carriers(), format.streams(), longest)
}

/// The head of a frame: sounding symbols, which are orthogonal across transmit ports, then the header in Alamouti pairs.
#[derive(Clone, Debug)]
pub(crate) struct Training {
    format: Format,
    symbols: Matrices,
    code: RobustCode,
}

impl Training {
    pub fn new(format: &Format) -> Self {
        let mut symbols = orthogonal_symbols(format.carriers(), format.tx_ports(), format.head_symbols());
        symbols.scale(format.port_power().sqrt());
        Self { format: *format, symbols, code: RobustCode::default() }
    }

    /// One row for each transmit port, one column for each symbol of the head.
    pub fn symbols(&self) -> &Matrices {
        &self.symbols
    }

    fn header_columns(&self) -> Range<usize> {
        self.format.sounding_symbols()..self.format.head_symbols()
    }

    pub fn set_header(&mut self, header: &Header) {
        let columns = self.header_columns();
        self.code.encode(&header.to_bytes(), self.format.streams(), &mut self.symbols, columns);
    }

    /// The header in a received `head`, if its CRC holds.
    pub fn decode_header(&mut self, head: &Matrices, channel: &Matrices) -> Option<Header> {
        let bytes = self.code.decode(Header::BYTES, head, self.header_columns(), channel);
        Header::parse(bytes).or_else(|| Beacon::parse(bytes).map(Header::of_beacon))
    }

    /// The LLRs that this went by, in some scale.
    pub fn header_llrs(&self) -> &[f32] {
        &self.code.llrs
    }

    /// The symbols of the head that sound the channel once the header is set. At one or two antennas the header is orthogonal
    /// too, and triples the energy.
    pub fn known_symbols(&self) -> usize {
        if self.format.tx_ports() <= 2 { self.format.head_symbols() } else { self.format.sounding_symbols() }
    }

    /// The channel that best explains the first `known` symbols of a received `head`. Returns the variance of its
    /// entries over N0.
    pub fn least_squares(&self, head: &Matrices, known: usize, channel: &mut Matrices) -> f32 {
        let per_energy = (known as f32 * self.format.port_power()).recip();
        let (rx_ports, tx_ports) = (head.rows(), self.format.tx_ports());
        channel.reshape(head.carriers(), rx_ports, tx_ports);
        vectorised!(simd => {
            for group in 0..head.groups() {
                for entry in 0..rx_ports * tx_ports {
                    let mut sum = Cx::zero(simd);
                    for symbol in 0..known {
                        let sent = self.symbols.at(group, entry / rx_ports, symbol).load(simd);
                        sum = sent.conj().mul_add(head.at(group, entry % rx_ports, symbol).load(simd), sum);
                    }
                    channel.group_mut(group)[entry].store(sum.scale(per_energy));
                }
            }
        });
        per_energy
    }
}
