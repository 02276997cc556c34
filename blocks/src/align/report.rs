//! The skew report: a version, and then notes.

use crate::frame::SkewNote;

const VERSION: u8 = 1;
/// The longest delay between two boards of one end that is waited for, with a margin over the half second that is promised.
pub(super) const LONGEST_DELAY_S: f64 = 0.6;

/// Replaces `bytes` with a report of these `notes`. Returns whether there is any.
pub(super) fn write(notes: impl Iterator<Item = SkewNote>, bytes: &mut Vec<u8>) -> bool {
    bytes.clear();
    bytes.push(VERSION);
    bytes.extend(notes.flat_map(SkewNote::to_bytes));
    bytes.len() > 1
}

/// The notes of a report. One that is not sound has none.
pub(super) fn notes(bytes: &[u8]) -> impl Iterator<Item = SkewNote> {
    let body = bytes.strip_prefix(&[VERSION]).filter(|body| body.len().is_multiple_of(SkewNote::BYTES));
    body.unwrap_or_default().as_chunks().0.iter().copied().filter_map(SkewNote::parse)
}
