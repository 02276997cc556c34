//! The modulation and coding scheme (MCS).

use crate::code::Code;
use crate::fec::CodeRate;
use crate::modulation::Constellation;

/// A modulation and coding scheme: how a payload is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Mcs {
    /// The scheme and the constellation.
    pub code: Code,
    /// The FEC.
    pub rate: CodeRate,
}

impl Mcs {
    /// What to send on `code`'s scheme when nothing is known about the channel.
    pub fn robust(code: &Code) -> Self {
        let smallest = if code.constellation().is_hex() { Constellation::Hex4 } else { Constellation::Qam4 };
        Self { code: code.with_constellation(smallest).unwrap_or(*code), rate: CodeRate::Half }
    }

    /// Information bits in one use of one subcarrier.
    pub fn efficiency(&self) -> f32 {
        let (information, coded) = self.rate.ratio();
        self.code.bits_per_use() * information as f32 / coded as f32
    }
}
