//! A beacon: the head of a frame, sent by one antenna alone, so that a receiver can tell how late that antenna is.

/// One line of a skew report, which a receiver sends to a transmitter of several boards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SkewNote {
    /// The receiver asks for a new round of beacons.
    Request,
    /// In this `round`, the beacons of this `antenna` came this many `samples` after the earliest antenna's.
    Lateness { round: u8, antenna: u8, samples: u32 },
}

impl SkewNote {
    pub const BYTES: usize = 6;
    const REQUEST: [u8; Self::BYTES] = [0, 255, 0, 0, 0, 0];

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let Self::Lateness { round, antenna, samples } = self else { return Self::REQUEST };
        let [a, b, c, d] = samples.to_le_bytes();
        [round, antenna, a, b, c, d]
    }

    pub fn parse(bytes: [u8; Self::BYTES]) -> Option<Self> {
        match bytes {
            Self::REQUEST => Some(Self::Request),
            [0, ..] => None,
            [round, antenna, samples @ ..] => {
                Some(Self::Lateness { round, antenna, samples: u32::from_le_bytes(samples) })
            }
        }
    }
}

/// What a beacon has in the place of a header's fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Beacon {
    pub antenna: u8,
    /// The measurement that it belongs to, or 0 if it is sent only for the sake of its `note`.
    pub round: u8,
    pub run_id: u16,
    /// Counts the frame times of a round, and wraps.
    pub number: u16,
    /// From a station: a note on the other direction.
    pub note: Option<SkewNote>,
}

impl Beacon {
    /// The header's bytes before its CRC. The first is 0, which is the version that no frame has.
    pub fn to_fields(self) -> [u8; 13] {
        let mut fields = [0, self.antenna, self.round, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        fields[3..5].copy_from_slice(&self.run_id.to_le_bytes());
        fields[5..7].copy_from_slice(&self.number.to_le_bytes());
        fields[7..].copy_from_slice(&self.note.map_or([0; SkewNote::BYTES], SkewNote::to_bytes));
        fields
    }

    /// From a header's bytes, CRC included.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (fields, crc) = bytes.split_last_chunk()?;
        let [0, antenna, round, r0, r1, n0, n1, note @ ..] = <[u8; 13]>::try_from(fields).ok()? else { return None };
        (crc32fast::hash(fields).to_le_bytes() == *crc).then(|| Self {
            antenna,
            round,
            run_id: u16::from_le_bytes([r0, r1]),
            number: u16::from_le_bytes([n0, n1]),
            note: SkewNote::parse(note),
        })
    }
}
