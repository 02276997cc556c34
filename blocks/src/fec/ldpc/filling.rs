//! Filling a frame of any length with LDPC codewords.
//!
//! The frame is cut into equal parts, each a little shorter than a codeword. What a part lacks is taken from information
//! and parity in proportion, so the rate stays. The last information bits are zeros and are not sent (*shortening*), and
//! neither are some of every other parity column (*puncturing*), which one check each gives back.

use super::tables::COLUMNS;
use super::{Columns, LdpcCode, LdpcDecoder};
use crate::LANES;
use crate::fec::CodeRate;

/// A shorter code is taken only if it lacks so much less of its length, for each step down.
const SHORTER_COSTS: f64 = 0.08;

/// How a packet of a given length is spread over a frame's codewords.
#[derive(Clone, Copy, Debug)]
pub(in crate::fec) struct Filling {
    code: &'static LdpcCode,
    codewords: usize,
    packet_bits: usize,
    frame_bits: usize,
}

/// One codeword's share.
struct Part {
    information: usize,
    parity: usize,
}

impl Filling {
    /// `None` if the rate is no LDPC one.
    pub fn new(rate: CodeRate, packet_bits: usize, frame_bits: usize) -> Option<Self> {
        if !rate.is_ldpc() {
            return None;
        }
        let cost = |length: usize| {
            let lacking = 1.0 - frame_bits as f64 / frame_bits.next_multiple_of(length) as f64;
            lacking - SHORTER_COSTS * (length / LdpcCode::LENGTHS[0]) as f64
        };
        let length = LdpcCode::LENGTHS.into_iter().min_by(|&a, &b| cost(a).total_cmp(&cost(b)))?;
        Some(Self {
            code: LdpcCode::new(length, rate).ok()?,
            codewords: frame_bits.div_ceil(length),
            packet_bits,
            frame_bits,
        })
    }

    fn parts(self) -> impl Iterator<Item = Part> {
        let most_parity = self.code.length() - self.code.information_bits();
        let share = move |total: usize, k: usize| total * (k + 1) / self.codewords - total * k / self.codewords;
        // A packet of whole bytes may leave a few bits of the frame over, which are sent as zeros.
        (0..self.codewords).map(move |k| Part {
            information: share(self.packet_bits, k),
            parity: share(self.frame_bits - self.packet_bits, k).min(most_parity),
        })
    }

    /// How many of each column's first bits are sent.
    #[inline(always)]
    fn sent(&self, part: &Part) -> [usize; COLUMNS] {
        let (size, first) = (self.code.size, self.code.information_columns());
        let mut sent = std::array::from_fn(|column| {
            if column < first { part.information.saturating_sub(column * size).min(size) } else { size }
        });
        let mut punctured = (COLUMNS - first) * size - part.parity;
        for column in (first + 1..COLUMNS).step_by(2).rev().chain((first..COLUMNS).step_by(2).rev()) {
            sent[column] -= punctured.min(size);
            punctured = punctured.saturating_sub(size);
        }
        sent
    }

    /// The place in the frame of each plane of the codewords. Successive planes lie a stride near the golden section
    /// apart, so that each codeword meets all groups of subcarriers and all label bits.
    #[inline(always)]
    pub fn places(&self) -> impl Iterator<Item = usize> + use<> {
        self.places_from(0)
    }

    #[inline(always)]
    fn places_from(&self, first: usize) -> impl Iterator<Item = usize> + use<> {
        let planes = self.frame_bits / LANES;
        let stride = crate::fec::interleaver::coprime_from(planes * 382 / 1000, 1, planes);
        let mut next = first * stride % planes;
        std::iter::repeat_with(move || {
            let (place, later) = (next, next + stride);
            next = later.min(later.wrapping_sub(planes));
            place
        })
    }

    /// Replaces `coded` with the codewords' bits, one after the other.
    #[inline(always)]
    pub fn encode(&self, packet: &[u8], coded: &mut Vec<u8>) {
        let (size, first) = (self.code.size, self.code.information_columns());
        let (mut taken, mut writer) = (0, Writer::new(coded, self.frame_bits));
        for part in self.parts() {
            let (sent, mut columns) = (self.sent(&part), [0; COLUMNS]);
            for (column, bits) in columns[..part.information.div_ceil(size)].iter_mut().enumerate() {
                *bits = bits_at(packet, taken + column * size) & ((1 << sent[column]) - 1);
            }
            self.code.encode(&mut columns);
            for done in (0..part.information).step_by(Writer::RUN) {
                writer.put(bits_at(packet, taken + done) as u64, Writer::RUN.min(part.information - done));
            }
            for column in first..COLUMNS {
                writer.put_column(columns[column], sent[column]);
            }
            taken += part.information;
        }
        coded.truncate(self.frame_bits / 8);
    }

    /// Decodes, from their `soft` bits, the codewords that do not hold yet. It stops at the first that fails if it `gives_up`
    /// then, given how many have failed and how many held.
    pub fn decode(
        &self,
        decoder: &mut LdpcDecoder,
        mut soft: &mut [i8],
        with_beliefs: bool,
        gives_up: fn(usize, usize) -> bool,
        decoded: &mut Decoded,
    ) {
        let (size, first, mut codeword) = (self.code.size, self.code.information_columns(), [0; LdpcCode::LENGTHS[2]]);
        let (codeword, mut counts) = (&mut codeword[..self.code.length()], [0; 2]);
        decoded.0.resize(self.codewords, (false, [0; COLUMNS]));
        for (part, (holds, columns)) in self.parts().zip(&mut decoded.0) {
            let own = soft.split_off_mut(..part.information + part.parity).unwrap_or_default();
            if *holds {
                continue;
            }
            // Where each run of sent bits starts in the codeword and among the soft bits, and its length.
            let sent = self.sent(&part);
            let runs = || {
                let parity = (first..COLUMNS).map(|column| (column * size, sent[column]));
                let place =
                    |taken: &mut usize, (start, count)| Some((start, std::mem::replace(taken, *taken + count), count));
                [(0, part.information)].into_iter().chain(parity).scan(0, place)
            };
            codeword[part.information..first * size].fill(i8::MAX);
            codeword[first * size..].fill(0);
            runs().for_each(|(start, taken, count)| codeword[start..][..count].copy_from_slice(&own[taken..][..count]));
            *holds = decoder.decode(self.code, codeword, columns).is_some();
            if with_beliefs {
                decoder.believe(self.code, *holds, codeword);
                runs().for_each(|(start, taken, count)| {
                    own[taken..][..count].copy_from_slice(&codeword[start..][..count])
                });
            }
            counts[usize::from(*holds)] += 1;
            if !*holds && gives_up(counts[0], counts[1]) {
                return;
            }
        }
    }

    /// Replaces `packet` with the information of what was `decoded`.
    pub fn gather(&self, decoded: &Decoded, packet: &mut Vec<u8>) {
        let (size, mut writer) = (self.code.size, Writer::new(packet, self.packet_bits));
        for (part, (_, columns)) in self.parts().zip(&decoded.0) {
            for (first, &column) in (0..part.information).step_by(size).zip(columns) {
                writer.put_column(column, size.min(part.information - first));
            }
        }
        packet.truncate(self.packet_bits / 8);
    }

    /// Replaces `planes` with whether each of the frame's carries a codeword that does not hold.
    pub fn find_wanted(&self, decoded: &Decoded, planes: &mut Vec<bool>) {
        planes.clear();
        planes.resize(self.frame_bits / LANES, false);
        let mut start = 0;
        for (part, (holds, _)) in self.parts().zip(&decoded.0) {
            let end = start + part.information + part.parity;
            if !holds {
                self.places_from(start / LANES)
                    .take(end.div_ceil(LANES) - start / LANES)
                    .for_each(|place| planes[place] = true);
            }
            start = end;
        }
    }
}

/// For each codeword of a frame: whether its checks hold, and its columns.
#[derive(Clone, Debug, Default)]
pub(in crate::fec) struct Decoded(Vec<(bool, Columns)>);

impl Decoded {
    pub fn with_room(frame_bits: usize) -> Self {
        Self(Vec::with_capacity(frame_bits.div_ceil(LdpcCode::LENGTHS[0])))
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn all_hold(&self) -> bool {
        self.0.iter().all(|codeword| codeword.0)
    }
}

/// At least 120 bits from a place on, with zeros beyond the end.
#[inline(always)]
fn bits_at(bytes: &[u8], place: usize) -> u128 {
    let rest = bytes.get(place / 8..).unwrap_or_default();
    let word =
        rest.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|k| rest.get(k).copied().unwrap_or(0)));
    u128::from_le_bytes(word) >> (place % 8)
}

/// Packs runs of bits. It leaves spare bytes at the end.
struct Writer<'a> {
    bytes: &'a mut [u8],
    place: usize,
    /// The bits of the last byte, which is not full yet.
    pending: u64,
}

impl<'a> Writer<'a> {
    /// The most bits of one run.
    const RUN: usize = 56;

    fn new(bytes: &'a mut Vec<u8>, bits: usize) -> Self {
        bytes.clear();
        bytes.resize(bits / 8 + 8, 0);
        Self { bytes, place: 0, pending: 0 }
    }

    #[inline(always)]
    fn put(&mut self, bits: u64, count: usize) {
        let word = self.pending | (bits & ((1 << count) - 1)) << (self.place % 8);
        self.bytes[self.place / 8..][..8].copy_from_slice(&word.to_le_bytes());
        self.pending = word >> ((self.place % 8 + count) & !7);
        self.place += count;
    }

    #[inline(always)]
    fn put_column(&mut self, bits: u128, count: usize) {
        self.put(bits as u64, count.min(Self::RUN));
        self.put((bits >> Self::RUN) as u64, count.saturating_sub(Self::RUN));
    }
}
