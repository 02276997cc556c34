//! The frame header's fields and bytes.

use super::beacon::Beacon;
use super::mcs::Mcs;
use crate::code::{Code, Scheme};
use crate::fec::CodeRate;
use crate::modulation::Constellation;

/// Version 2 adds feedback. A frame without any keeps version 1, which every receiver reads.
const VERSIONS: [u8; 2] = [1, 2];
/// Version 3 is for a user's dispersion matrices. It is version 2 with their checksum XORed into the upper half of the CRC.
const WITH_CHECKSUM: u8 = 3;
/// The two bits above the version's give the precoded training, so a receiver from before that takes such a frame for a later version.
const TRAINING_SHIFT: u32 = 6;
/// From version 2 on, the data symbols leave three bits for the feedback's.
const DATA_BITS: u32 = 13;

/// What a frame says about itself.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Header {
    /// Changes whenever a transmitter starts.
    pub run_id: u16,
    /// Counts the frames of a run, and wraps.
    pub sequence: u32,
    /// The scheme, constellation and code rate of the payload.
    pub mode: Mcs,
    /// Whether the payload is a user's data, and not the PRBS that [`Self::seed`] gives.
    pub carries_data: bool,
    /// The precoder followed the report on the frame this many before; 0 for open loop.
    pub report_age: u16,
    /// OFDM symbols of payload.
    pub data_symbols: u16,
    /// OFDM symbols of feedback before the payload: an even number.
    pub feedback_symbols: u8,
    /// 0 for a frame without precoded training. Otherwise that has 2 to this power symbols for each stream.
    pub training: u8,
    /// Whether `one-beam` is spread over all antennas while the loop is open, though they are no more than S. The receiver
    /// then has fewer.
    pub spreads_one_beam: bool,
    /// The checksum of a user's code that the header names, until a receiver has put that code into `mode`.
    pub(crate) named_code: Option<u16>,
    /// Set if this stands for a beacon, which has no body. A receiver never gives out such a header.
    pub(crate) beacon: Option<Beacon>,
}

impl Header {
    /// The length of [`Self::to_bytes`].
    pub const BYTES: usize = 17;

    /// The largest [`Self::training`].
    pub const MOST_TRAINING: u8 = 3;

    pub(crate) fn of_beacon(beacon: Beacon) -> Self {
        Self { run_id: beacon.run_id, beacon: Some(beacon), ..Self::default() }
    }

    /// The OFDM symbols that follow the header.
    pub fn body_symbols(&self) -> usize {
        usize::from(self.feedback_symbols) + self.training_symbols() + usize::from(self.data_symbols)
    }

    /// The OFDM symbols of precoded training, which come just before the payload and leave it whole codewords.
    pub fn training_symbols(&self) -> usize {
        let code = self.mode.code;
        if self.training == 0 { 0 } else { (code.size() << self.training).next_multiple_of(code.stretch()) }
    }

    /// Whether only the precoded training tells the receiver what the precoder was.
    pub fn has_unknown_precoder(&self) -> bool {
        self.training > 0 && self.report_age > 0
    }

    /// The seed of the frame's PRBS and scrambler.
    pub fn seed(&self) -> u64 {
        u64::from(self.run_id) << 32 | u64::from(self.sequence)
    }

    /// Bits that the payload symbols hold on `carriers` subcarriers, FEC included.
    pub fn frame_bits(&self, carriers: usize) -> usize {
        self.mode.code.bits(carriers, self.data_symbols.into())
    }

    /// Whether the payload went from this many `tx_ports` through [`Precoder::spreading`](crate::beamform::Precoder::spreading).
    pub fn is_spread(&self, tx_ports: usize) -> bool {
        let code = self.mode.code;
        self.report_age == 0 && (tx_ports != code.size() || (self.spreads_one_beam && code.is_one_beam()))
    }

    /// Whether the payload is a packet with a CRC. Only the uncoded PRBS is not.
    pub fn is_packet(&self) -> bool {
        self.carries_data || self.mode.rate != CodeRate::Uncoded
    }

    /// The header as it is sent, CRC-32 last.
    pub fn to_bytes(&self) -> [u8; Self::BYTES] {
        let Mcs { code, rate } = self.mode;
        let (mut bytes, pairs) = ([0; Self::BYTES], self.feedback_symbols / 2);
        let own = code.own_dispersion().filter(|_| code.precoder().is_none());
        let checksum = own.map(|own| own.checksum()).or(self.named_code);
        let version = checksum.map_or(VERSIONS[usize::from(pairs > 0)], |_| WITH_CHECKSUM);
        bytes[0] =
            self.training << TRAINING_SHIFT | version << 4 | u8::from(self.spreads_one_beam) << 3 | code.size() as u8;
        bytes[1] = (code.scheme() as u8) << 4 | code.constellation() as u8;
        bytes[2] = (rate as u8) << 4 | (pairs & 7) << 1 | u8::from(self.carries_data);
        bytes[3..5].copy_from_slice(&self.run_id.to_le_bytes());
        bytes[5..9].copy_from_slice(&self.sequence.to_le_bytes());
        bytes[9..11].copy_from_slice(&self.report_age.to_le_bytes());
        bytes[11..13].copy_from_slice(&(self.data_symbols | u16::from(pairs >> 3) << DATA_BITS).to_le_bytes());
        self.beacon.inspect(|beacon| bytes[..13].copy_from_slice(&beacon.to_fields()));
        let crc = crc32fast::hash(&bytes[..13]) ^ u32::from(checksum.unwrap_or(0)) << 16;
        bytes[13..].copy_from_slice(&crc.to_le_bytes());
        bytes
    }

    /// `None` unless the length, the CRC, the version and every field are valid. A header does not carry a user's
    /// matrices, so a custom scheme comes with the identity.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (fields, crc) = bytes.split_last_chunk()?;
        let &[first, modulation, coding, r0, r1, s0, s1, s2, s3, a0, a1, d0, d1] = fields else { return None };
        let (version, mask) = (first >> 4 & 3, crc32fast::hash(fields) ^ u32::from_le_bytes(*crc));
        let named_code = (version == WITH_CHECKSUM).then_some((mask >> 16) as u16);
        let (mut data_symbols, mut pairs) = (u16::from_le_bytes([d0, d1]), coding >> 1 & 7);
        if version > VERSIONS[0] {
            (data_symbols, pairs) = (data_symbols % (1 << DATA_BITS), pairs | ((data_symbols >> DATA_BITS) as u8) << 3);
        }
        let scheme = *Scheme::ALL.get(usize::from(modulation >> 4))?;
        let is_sound = match named_code {
            Some(_) => mask as u16 == 0 && scheme.is_custom(),
            None => mask == 0 && version == VERSIONS[usize::from(pairs > 0)],
        };
        if !is_sound {
            return None;
        }
        let code =
            Code::new(scheme, usize::from(first & 7), *Constellation::WITH_PAIRS.get(usize::from(modulation & 15))?)
                .ok()?;
        (data_symbols > 0 && usize::from(data_symbols).is_multiple_of(code.size())).then_some(Self {
            run_id: u16::from_le_bytes([r0, r1]),
            sequence: u32::from_le_bytes([s0, s1, s2, s3]),
            mode: Mcs { code, rate: *CodeRate::ALL.get(usize::from(coding >> 4))? },
            carries_data: coding & 1 == 1,
            report_age: u16::from_le_bytes([a0, a1]),
            data_symbols,
            feedback_symbols: 2 * pairs,
            training: first >> TRAINING_SHIFT,
            spreads_one_beam: first & 8 != 0,
            named_code,
            beacon: None,
        })
    }
}
