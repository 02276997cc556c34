//! The UDP datagram that carries one report from a receiver to its transmitter.

use super::{Control, envelope};
use crate::link::messages::{CONTROL, CSI, SKEW};

const PREFIX: [u8; 5] = *b"GCMB\x01";
/// The most that UDP carries.
pub const MAX_BYTES: usize = 65_507;
pub const OVERHEAD: usize = PREFIX.len() + 1 + 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// [`CSI`], [`CONTROL`] or [`SKEW`].
    pub kind: u8,
    /// The transmitter run and the frame that the report is about. A skew report is about no frame, and has zeros.
    pub run_id: u16,
    pub sequence: u32,
    pub report: &'a [u8],
}

pub fn write(kind: u8, report: &[u8], bytes: &mut Vec<u8>) {
    bytes.clear();
    bytes.extend(PREFIX);
    bytes.push(kind);
    bytes.extend(report);
    bytes.extend(crc32fast::hash(bytes).to_le_bytes());
}

/// `None` unless the datagram and the report in it are sound.
pub fn parse(bytes: &[u8]) -> Option<Datagram<'_>> {
    let (checked, _) =
        bytes.split_last_chunk().filter(|(checked, crc)| crc32fast::hash(checked).to_le_bytes() == **crc)?;
    let (&kind, report) = checked.strip_prefix(&PREFIX)?.split_first()?;
    let (run_id, sequence) = match kind {
        CSI => envelope::about(report)?,
        CONTROL => Control::parse(report).map(|control| (control.run_id, control.sequence))?,
        SKEW => (0, 0),
        _ => return None,
    };
    Some(Datagram { kind, run_id, sequence, report })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(2000))]
        #[test]
        fn damage_is_noticed_and_any_report_is_safe(place in 0..62usize, flip in 1..=255u8, junk: Vec<u8>, kind in 0..4u8) {
            let (mut report, mut bytes) = (Vec::new(), Vec::new());
            Control::new(7, 9).write(&mut report);
            write(CONTROL, &report, &mut bytes);
            prop_assert_eq!(parse(&bytes), Some(Datagram { kind: CONTROL, run_id: 7, sequence: 9, report: &report }));
            bytes[place] ^= flip;
            prop_assert_eq!(parse(&bytes), None);
            write(kind, &junk, &mut bytes);
            prop_assert!(parse(&bytes).is_none_or(|datagram| datagram.report == junk));
        }
    }
}
