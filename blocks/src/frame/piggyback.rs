//! The symbols after the header in which a station's frame carries its feedback on the other direction.
//!
//! They are sent as the header is, but with every coded bit twice, and the receiver has by then sounded the channel on
//! the header too. So they outlast it.

use super::format::{CRC_BYTES, Format};
use super::robust::RobustCode;
use crate::Matrices;

#[derive(Clone, Debug)]
pub(crate) struct PiggybackCodec {
    format: Format,
    code: RobustCode,
    message: Vec<u8>,
    symbols: Matrices,
}

impl PiggybackCodec {
    pub fn new(format: &Format) -> Self {
        let (code, message, symbols) = Default::default();
        let (mut codec, most) = (Self { format: *format, code, message, symbols }, format.most_feedback_symbols());
        // A trial at the largest size, so that no later one allocates.
        codec.encode(&[], most.max(2));
        let channel = Matrices::new(format.carriers(), format.tx_ports(), format.tx_ports());
        codec.code.decode(codec.message.len(), &codec.symbols, 0..most.max(2), &channel);
        codec
    }

    /// A number of `symbols` that carry `feedback`, padded with zeros.
    pub fn encode(&mut self, feedback: &[u8], symbols: usize) -> &Matrices {
        let capacity = self.format.feedback_bytes(symbols);
        assert!(feedback.len() <= capacity, "the feedback does not fit its symbols");
        self.message.clear();
        self.message.extend(feedback);
        self.message.resize(capacity, 0);
        self.message.extend(crc32fast::hash(&self.message).to_le_bytes());
        self.symbols.reshape(self.format.carriers(), self.format.tx_ports(), symbols);
        self.code.encode(&self.message, self.format.streams(), &mut self.symbols, 0..symbols);
        &self.symbols
    }

    /// The feedback in the `received` symbols, if its CRC holds.
    pub fn decode(&mut self, received: &Matrices, channel: &Matrices) -> Option<&[u8]> {
        let bytes = self.format.feedback_bytes(received.columns()) + CRC_BYTES;
        let (feedback, crc) = self.code.decode(bytes, received, 0..received.columns(), channel).split_last_chunk()?;
        (crc32fast::hash(feedback).to_le_bytes() == *crc).then_some(feedback)
    }
}
