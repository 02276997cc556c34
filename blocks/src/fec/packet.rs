//! One packet to one frame's bits, and back.

use super::interleaver::for_each_sent_bit;
use super::ldpc::{Decoded, Filling};
use super::viterbi::quantise;
use super::{CodeRate, LdpcDecoder, Viterbi, convolve};
use crate::modulation::fill_prbs;
use crate::simd::*;

const CRC_BYTES: usize = 4;
/// Twice as many iterations of detector and decoder would gain another 0.1 dB.
const MOST_ITERATIONS: u32 = 5;
/// This many codewords that fail touch nearly all of a frame's symbols, which must then be detected again anyway.
const MOST_FAILED: usize = 3;
/// A belief of this size counts as sure, when progress is judged.
const SURE: u8 = 16;

/// What a decoding of a frame's LDPC codewords is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Attempt {
    /// Better LLRs can follow, so little is spent on a frame that will need them.
    Early,
    Last,
    /// The decoder's beliefs are kept, as priors for the detector.
    WithBeliefs,
}

/// Pads a payload, adds its CRC-32, scrambles, encodes, punctures and interleaves; or undoes all that.
#[derive(Clone, Debug, Default)]
pub struct PacketCodec {
    packet: Vec<u8>,
    sequence: Vec<u8>,
    mother: Vec<u8>,
    spread: Vec<u8>,
    soft: Vec<i8>,
    depunctured: Vec<i8>,
    viterbi: Viterbi,
    ldpc: LdpcDecoder,
    decoded: Decoded,
    /// LLRs and priors.
    iterated: [Vec<f32>; 2],
}

impl PacketCodec {
    /// The payload bytes that fit in a frame of `frame_bits`.
    pub fn capacity(rate: CodeRate, frame_bits: usize) -> usize {
        let (information, coded) = rate.ratio();
        let tail = usize::from(rate != CodeRate::Uncoded && !rate.is_ldpc());
        (frame_bits / coded * information / 8).saturating_sub(CRC_BYTES + tail)
    }

    /// Replaces `frame` with `frame_bits` bits that carry `payload`. `seed` picks the scrambling sequence.
    ///
    /// # Panics
    /// If the payload exceeds [`Self::capacity`], that is zero, or `frame_bits` is not a multiple of 16.
    pub fn encode(&mut self, rate: CodeRate, seed: u64, payload: &[u8], frame_bits: usize, frame: &mut Vec<u8>) {
        let capacity = Self::capacity(rate, frame_bits);
        assert!(capacity >= payload.len().max(1) && frame_bits.is_multiple_of(16), "the payload does not fit");
        self.packet.clear();
        self.packet.extend(payload);
        self.packet.resize(capacity, 0);
        self.packet.extend(crc32fast::hash(&self.packet).to_le_bytes());
        scramble(seed, &mut self.sequence, &mut self.packet);
        if rate == CodeRate::Uncoded {
            return frame.clone_from(&self.packet);
        }
        if let Some(filling) = Filling::new(rate, 8 * self.packet.len(), frame_bits) {
            vectorised!(_simd => filling.encode(&self.packet, &mut self.mother));
            frame.resize(frame_bits / 8, 0);
            let (coded, planes) = (self.mother.as_chunks::<2>().0, frame.as_chunks_mut().0);
            return coded.iter().zip(filling.places()).for_each(|(plane, place)| planes[place] = *plane);
        }
        convolve(&self.packet, &mut self.mother);
        self.spread.clear();
        self.spread.resize(frame_bits, 0);
        let (mother, spread) = (&self.mother[..], &mut self.spread[..]);
        for_each_sent_bit(rate, mother.len(), frame_bits, |source, place| spread[place] = mother[source]);
        frame.resize(frame_bits / 8, 0);
        vectorised!(simd => {
            for (bits, plane) in spread.as_chunks::<LANES>().0.iter().zip(frame.as_chunks_mut().0) {
                *plane = (fearless_simd::u8x16::load_array_ref(simd, bits).simd_eq(1).to_bitmask() as u16).to_le_bytes();
            }
        });
    }

    /// Replaces `payload` with the padded payload that the LLRs of a coded frame carry. Returns whether its CRC holds.
    pub fn decode(&mut self, rate: CodeRate, seed: u64, llrs: &[f32], payload: &mut Vec<u8>) -> bool {
        if rate.is_ldpc() {
            self.begin_frame();
            return self.decode_ldpc((rate, seed), llrs, Attempt::Last, payload);
        }
        quantise(llrs, &mut self.soft);
        self.depunctured.clear();
        self.depunctured.resize(16 * (Self::capacity(rate, llrs.len()) + CRC_BYTES + 1), 0);
        let (soft, depunctured) = (&self.soft[..], &mut self.depunctured[..]);
        if Self::capacity(rate, llrs.len()) > 0 && rate != CodeRate::Uncoded {
            for_each_sent_bit(rate, depunctured.len(), soft.len(), |source, place| depunctured[source] = soft[place]);
        }
        self.viterbi.decode_quantised(depunctured, payload);
        self.check(seed, payload)
    }

    /// Iterative detection and decoding (BICM-ID), for an LDPC frame that [`Self::decode`] could not mend. `detect` gets the
    /// code's priors and the LLRs to compute again, as [`llrs_with_priors`](crate::detect::llrs_with_priors) does.
    /// It gives up when the code grows no surer. Returns whether the CRC holds, and the decodings that it took: at most 5.
    pub fn decode_iteratively(
        &mut self,
        rate: CodeRate,
        seed: u64,
        llrs: &[f32],
        mut detect: impl FnMut(&[f32], &mut [f32]),
        payload: &mut Vec<u8>,
    ) -> (bool, u32) {
        let Some(filling) = Self::filling(rate, llrs).filter(|_| llrs.len().is_multiple_of(LANES)) else {
            return (false, 0);
        };
        let ([mut current, mut priors], mut iterations, mut sureness) = (std::mem::take(&mut self.iterated), 0, 0);
        llrs.clone_into(&mut current);
        priors.resize(llrs.len(), 0.0);
        let is_intact = loop {
            self.begin_frame();
            let is_intact = self.decode_ldpc((rate, seed), &current, Attempt::WithBeliefs, payload);
            let now: usize = self.soft.iter().map(|belief| usize::from(belief.unsigned_abs().min(SURE))).sum();
            iterations += 1;
            if is_intact || iterations == MOST_ITERATIONS || now - now / 50 <= std::mem::replace(&mut sureness, now) {
                break is_intact;
            }
            for (beliefs, place) in self.soft.as_chunks::<LANES>().0.iter().zip(filling.places()) {
                priors.as_chunks_mut().0[place] = beliefs.map(LdpcDecoder::to_llr);
            }
            detect(&priors, &mut current);
        };
        self.iterated = [current, priors];
        (is_intact, iterations)
    }

    /// A codec with room for LDPC frames of this many bits, so that a faster mode does not make it allocate.
    pub fn with_room(frame_bits: usize) -> Self {
        let bytes = || Vec::with_capacity(frame_bits / 4);
        Self {
            packet: bytes(),
            sequence: bytes(),
            mother: bytes(),
            soft: Vec::with_capacity(frame_bits),
            decoded: Decoded::with_room(frame_bits),
            iterated: [(); 2].map(|()| Vec::with_capacity(frame_bits)),
            ..Self::default()
        }
    }

    /// Forgets which LDPC codewords hold.
    pub(crate) fn begin_frame(&mut self) {
        self.decoded.clear();
    }

    /// Decodes the LDPC codewords of a frame that do not hold yet. Every use of LDPC in a link or the simulator comes here.
    pub(crate) fn decode_ldpc(
        &mut self,
        (rate, seed): (CodeRate, u64),
        llrs: &[f32],
        attempt: Attempt,
        payload: &mut Vec<u8>,
    ) -> bool {
        payload.clear();
        let Some(filling) = Self::filling(rate, llrs) else { return false };
        self.soft.resize(llrs.len() / LANES * LANES, 0);
        vectorised!(simd => {
            for (soft, place) in self.soft.as_chunks_mut().0.iter_mut().zip(filling.places()) {
                LdpcDecoder::quantise_plane(simd, &llrs.as_chunks().0[place], soft);
            }
        });
        // All codewords meet the same channel, so the first ones speak for the rest.
        let gives_up = if attempt == Attempt::Early {
            |failed, held| failed > held || failed >= MOST_FAILED
        } else {
            |_, _| false
        };
        filling.decode(&mut self.ldpc, &mut self.soft, attempt == Attempt::WithBeliefs, gives_up, &mut self.decoded);
        filling.gather(&self.decoded, payload);
        self.check(seed, payload)
    }

    /// After an attempt whose CRC failed, sets `wanted` to the planes of `llrs` that should be improved.
    pub(crate) fn find_wanted(&mut self, rate: CodeRate, llrs: &[f32], wanted: &mut Vec<bool>) {
        let Some(filling) = Self::filling(rate, llrs) else { return };
        filling.find_wanted(&self.decoded, wanted);
        if self.decoded.all_hold() {
            // One of the codewords is another than was sent.
            self.begin_frame();
            wanted.clear();
        }
    }

    /// How LDPC codewords fill a frame with these `llrs`; `None` if it holds none.
    fn filling(rate: CodeRate, llrs: &[f32]) -> Option<Filling> {
        let capacity = Self::capacity(rate, llrs.len());
        Filling::new(rate, 8 * (capacity + CRC_BYTES), llrs.len() / LANES * LANES).filter(|_| capacity > 0)
    }

    /// Turns the bits of an uncoded frame into its padded payload, in place. Returns whether its CRC holds.
    pub fn check(&mut self, seed: u64, packet: &mut Vec<u8>) -> bool {
        scramble(seed, &mut self.sequence, packet);
        let intact =
            packet.split_last_chunk().is_some_and(|(payload, crc)| crc32fast::hash(payload).to_le_bytes() == *crc);
        packet.truncate(packet.len().saturating_sub(CRC_BYTES));
        intact
    }

    /// Replaces `bytes` with the sign of each LLR: the frame's bits before FEC.
    pub fn harden(llrs: &[f32], bytes: &mut Vec<u8>) {
        bytes.resize(llrs.len() / 8, 0);
        vectorised!(simd => {
            for (llrs, plane) in llrs.as_chunks::<LANES>().0.iter().zip(bytes.as_chunks_mut().0) {
                *plane = (Real::load_array_ref(simd, llrs).simd_lt(0.0).to_bitmask() as u16).to_le_bytes();
            }
        });
    }
}

fn scramble(seed: u64, sequence: &mut Vec<u8>, bytes: &mut [u8]) {
    sequence.resize(bytes.len(), 0);
    // Not the test pattern's own seed, which would cancel it.
    fill_prbs(!seed, sequence);
    bytes.iter_mut().zip(sequence).for_each(|(byte, mask)| *byte ^= *mask);
}
