//! Datagrams or IP packets in a stream. Each has its number (4 bytes) and its length (2) in front.

use super::{Segment, StreamReceiver, StreamSender};
use crate::Result;

pub const PREFIX_BYTES: usize = 6;

pub fn write(stream: &mut StreamSender, number: u32, packet: &[u8]) {
    stream.write(&number.to_le_bytes());
    stream.write(&(packet.len() as u16).to_le_bytes());
    stream.write(packet);
}

/// Takes them out again, whole and in order.
pub struct PacketReader {
    pub stream: StreamReceiver,
    /// The stream from the start of the next packet on.
    pending: Vec<u8>,
    /// That packet's number, unless some are lost.
    expected: Option<u32>,
}

impl PacketReader {
    pub fn new() -> Self {
        Self { stream: StreamReceiver::new(), pending: Vec::with_capacity(super::WINDOW), expected: None }
    }

    /// Starts on another stream.
    pub fn reset(&mut self) {
        self.stream.reset();
        self.pending.clear();
        self.expected = None;
    }

    /// Passes each packet that a `segment` completes to `deliver`, with the number that were lost before it.
    pub fn accept(&mut self, segment: &Segment, mut deliver: impl FnMut(&[u8], u32)) -> Result<()> {
        // A sender gives up only whole packets, so this lands on the start of one.
        if self.stream.skip_to(segment.base) {
            self.pending.clear();
        }
        self.stream.accept(segment, |bytes| {
            self.pending.extend(bytes);
            Ok(())
        })?;
        let mut rest = &self.pending[..];
        while let Some((&[ref number @ .., low, high], body)) = rest.split_first_chunk::<PREFIX_BYTES>() {
            let Some((packet, after)) = body.split_at_checked(u16::from_le_bytes([low, high]).into()) else { break };
            let number = u32::from_le_bytes(*number);
            deliver(packet, self.expected.map_or(0, |expected| number.wrapping_sub(expected)));
            (self.expected, rest) = (Some(number.wrapping_add(1)), after);
        }
        let used = self.pending.len() - rest.len();
        self.pending.drain(..used);
        Ok(())
    }
}
