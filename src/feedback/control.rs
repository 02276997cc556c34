//! The control report: acknowledgements, and the MCS that the receiver asks for.

use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::rate::Mcs;

use crate::bytes::take;
use crate::link::messages::frames_between;

const VERSION: u8 = 1;
pub const REMEMBERED: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Control {
    pub run_id: u16,
    /// The latest frame heard.
    pub sequence: u32,
    /// The ACK bitmap: whether each of the last frames was intact, at its sequence number modulo 256.
    intact: [u8; REMEMBERED as usize / 8],
    /// The stream has arrived up to here.
    pub delivered: u64,
    /// A file has arrived whole.
    pub is_complete: bool,
    pub request: Option<Mcs>,
}

impl Control {
    pub fn new(run_id: u16, sequence: u32) -> Self {
        Self { run_id, sequence, intact: Default::default(), delivered: 0, is_complete: false, request: None }
    }

    /// Notes a frame, and that those since the last were lost.
    pub fn note(&mut self, sequence: u32, intact: bool) {
        for back in 0..sequence.wrapping_sub(self.sequence).clamp(1, REMEMBERED) {
            let bit = sequence.wrapping_sub(back) % REMEMBERED;
            let byte = &mut self.intact[bit as usize / 8];
            *byte = *byte & !(1 << (bit % 8)) | u8::from(intact && back == 0) << (bit % 8);
        }
        self.sequence = sequence;
    }

    /// Whether a frame is known to have been intact; `None` if it is later than this report.
    pub fn is_acknowledged(&self, sequence: u32) -> Option<bool> {
        let (age, bit) = (u32::try_from(frames_between(sequence, self.sequence)).ok()?, sequence % REMEMBERED);
        Some(age < REMEMBERED && self.intact[bit as usize / 8] >> (bit % 8) & 1 == 1)
    }

    /// A bit for each of the frames from `age` before the latest on, and the seven before them.
    pub fn ack_byte(&self, age: u32) -> u8 {
        (0..8).map(|k| u8::from(self.is_acknowledged(self.sequence.wrapping_sub(age + k)) == Some(true)) << k).sum()
    }

    /// Sets the bits that [`Self::ack_byte`] gives.
    pub fn set_ack_byte(&mut self, age: u32, acks: u8) {
        for k in 0..8 {
            let bit = self.sequence.wrapping_sub(age + k) % REMEMBERED;
            self.intact[bit as usize / 8] |= (acks >> k & 1) << (bit % 8);
        }
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        let request =
            |Mcs { code, rate }| [code.size() as u8, code.scheme() as u8, code.constellation() as u8, rate as u8];
        bytes.clear();
        bytes.extend([VERSION, self.is_complete.into()]);
        bytes.extend(self.run_id.to_le_bytes());
        bytes.extend(self.sequence.to_le_bytes());
        bytes.extend(self.request.map_or([0; 4], request));
        bytes.extend(self.delivered.to_le_bytes());
        bytes.extend(self.intact);
    }

    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let bytes = &mut bytes;
        let [VERSION, flags @ (0 | 1)] = take(bytes)? else { return None };
        let (run_id, sequence) = (u16::from_le_bytes(take(bytes)?), u32::from_le_bytes(take(bytes)?));
        let request = match take(bytes)?.map(usize::from) {
            [0, 0, 0, 0] => None,
            [antennas, scheme, constellation, rate] => {
                let code =
                    Code::new(*Scheme::ALL.get(scheme)?, antennas, *Constellation::WITH_PAIRS.get(constellation)?)
                        .ok()?;
                Some(Mcs { code, rate: *CodeRate::ALL.get(rate)? })
            }
        };
        let (delivered, intact) = (u64::from_le_bytes(take(bytes)?), take(bytes)?);
        bytes.is_empty().then_some(Self { run_id, sequence, intact, delivered, is_complete: flags == 1, request })
    }
}
