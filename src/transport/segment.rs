//! The payload of a frame that carries data.

use crate::bytes::take;

/// The bytes of the stream that each end holds.
pub const WINDOW: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body<'a> {
    /// Bytes of the stream, from the segment's offset on. With none, the offset is how much has been sent.
    Data(&'a [u8]),
    /// The stream ends at the offset, and has this BLAKE3 hash.
    End([u8; 32]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment<'a> {
    /// Nothing before this offset will be sent again.
    pub base: u64,
    pub offset: u64,
    /// The length of the stream, if the sender knows it.
    pub total: Option<u64>,
    pub body: Body<'a>,
}

impl<'a> Segment<'a> {
    pub const OVERHEAD: usize = 29;
    /// The least payload that holds every kind of segment.
    pub const LEAST_CAPACITY: usize = Self::OVERHEAD + 32;

    pub fn write(&self, payload: &mut Vec<u8>) {
        let (kind, bytes) = match &self.body {
            Body::Data(bytes) => (1, *bytes),
            Body::End(hash) => (2, &hash[..]),
        };
        payload.clear();
        payload.push(kind);
        payload.extend([self.base, self.offset, self.total.unwrap_or(u64::MAX)].map(u64::to_le_bytes).as_flattened());
        payload.extend((bytes.len() as u32).to_le_bytes());
        payload.extend(bytes);
    }

    pub fn parse(mut payload: &'a [u8]) -> Option<Self> {
        let rest = &mut payload;
        let [kind] = take(rest)?;
        let [base, offset, total] = [take(rest)?, take(rest)?, take(rest)?].map(u64::from_le_bytes);
        let length = u32::from_le_bytes(take(rest)?) as usize;
        let body = match (kind, payload.get(..length)?) {
            (1, bytes) => Body::Data(bytes),
            (2, hash) => Body::End(hash.try_into().ok()?),
            _ => return None,
        };
        Some(Self { base, offset, total: (total != u64::MAX).then_some(total), body })
    }
}
