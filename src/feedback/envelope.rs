//! The envelope in which a user's report travels. It is version 2 of the CSI report, so every path that carries ours takes it.

use gcmb_blocks::beamform::ReportHeader;

use crate::bytes::take;

const VERSION: u8 = 2;
/// In the form byte, above the three bits that count the unused bits of the last byte.
const IS_BITS: u8 = 8;

/// The run and the frame that a report is about.
pub type About = (u16, u32);

/// A user's report, as it travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope<'a> {
    pub about: About,
    /// 0 for bytes. For bits, [`IS_BITS`] plus the unused bits of the last byte.
    pub form: u8,
    pub bytes: &'a [u8],
}

impl<'a> Envelope<'a> {
    /// Around `bytes`, which hold this many `bits` if they are a run of bits.
    pub fn new(about: About, bytes: &'a [u8], bits: Option<usize>) -> Self {
        Self { about, form: bits.map_or(0, |bits| IS_BITS | (8 * bytes.len() - bits) as u8), bytes }
    }

    /// `None` for one of our own reports, or for a malformed one.
    pub fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        let [VERSION, form @ (0 | IS_BITS..16)] = take(&mut bytes)? else { return None };
        let about = (u16::from_le_bytes(take(&mut bytes)?), u32::from_le_bytes(take(&mut bytes)?));
        (form <= IS_BITS || !bytes.is_empty()).then_some(Self { about, form, bytes })
    }

    /// Replaces `report` with the envelope.
    pub fn write(&self, report: &mut Vec<u8>) {
        report.clear();
        report.extend([VERSION, self.form]);
        report.extend(self.about.0.to_le_bytes());
        report.extend(self.about.1.to_le_bytes());
        report.extend(self.bytes);
    }

    /// The length of the report in bits.
    pub fn bits(&self) -> usize {
        8 * self.bytes.len() - usize::from(self.form % IS_BITS)
    }
}

/// What a CSI report of either kind is about. `None` if it is malformed.
pub fn about(report: &[u8]) -> Option<About> {
    let ours = || ReportHeader::parse(report).ok().map(|header| (header.run_id, header.sequence));
    Envelope::parse(report).map(|envelope| envelope.about).or_else(ours)
}
