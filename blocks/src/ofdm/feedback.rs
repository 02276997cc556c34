//! The symbols after the header in which a station's frame carries its feedback on the other direction.
//!
//! They are sent as the header is, but with every coded bit twice, and the receiver has by then sounded the channel on
//! the header too. So they outlast it.

use super::robust::RobustCode;
use super::{Format, Frame, Header, Training};
use crate::Matrices;
use crate::beamform::Smoother;

const CRC_BYTES: usize = 4;
/// A subcarrier of a symbol holds two coded bits, which are half a bit of the message.
const CELLS_PER_BYTE: usize = 16;

impl Format {
    /// The symbols that a frame gives up for so many `bytes` of feedback, unless they are too many.
    pub fn feedback_symbols(&self, bytes: usize) -> Option<usize> {
        let symbols = ((bytes + CRC_BYTES + 1) * CELLS_PER_BYTE).div_ceil(self.carriers());
        Some(symbols.next_multiple_of(self.feedback_step())).filter(|&symbols| symbols <= self.most_feedback_symbols())
    }

    /// Feedback may take up to three quarters of a frame's data symbols.
    pub fn most_feedback_symbols(&self) -> usize {
        (self.data_symbols() * 3 / 4).min(Header::MOST_FEEDBACK_SYMBOLS) / self.feedback_step() * self.feedback_step()
    }

    /// The bytes that so many `symbols` of feedback hold.
    pub fn feedback_bytes(&self, symbols: usize) -> usize {
        (symbols * self.carriers() / CELLS_PER_BYTE).saturating_sub(CRC_BYTES + 1)
    }

    /// Whole Alamouti pairs, which leave the payload whole codewords.
    fn feedback_step(&self) -> usize {
        self.streams() * (1 + self.streams() % 2)
    }
}

#[derive(Clone, Debug)]
pub(super) struct FeedbackCodec {
    format: Format,
    code: RobustCode,
    message: Vec<u8>,
    symbols: Matrices,
    work: [Matrices; 3],
}

impl FeedbackCodec {
    pub fn new(format: &Format) -> Self {
        let (code, message, symbols, work) = Default::default();
        let (mut codec, most) =
            (Self { format: *format, code, message, symbols, work }, format.most_feedback_symbols());
        // A trial at the largest size, so that no later one allocates.
        codec.encode(&[], most.max(2));
        codec.work.fill(codec.symbols.clone());
        codec.work[0].set_identity(format.carriers(), format.streams());
        codec.code.decode(codec.message.len(), &codec.symbols, 0..most.max(2), &codec.work[0]);
        codec
    }

    /// So many `symbols` that carry `feedback`, padded with zeros.
    pub fn encode(&mut self, feedback: &[u8], symbols: usize) -> &Matrices {
        let capacity = self.format.feedback_bytes(symbols);
        assert!(feedback.len() <= capacity, "the feedback does not fit its symbols");
        self.message.clear();
        self.message.extend(feedback);
        self.message.resize(capacity, 0);
        self.message.extend(crc32fast::hash(&self.message).to_le_bytes());
        self.symbols.reshape(self.format.carriers(), self.format.streams(), symbols);
        self.code.encode(&self.message, &mut self.symbols, 0..symbols);
        &self.symbols
    }

    /// Takes the feedback's symbols off the front of a `frame`'s data, and gives the frame its bytes if their CRC holds.
    pub fn decode(&mut self, frame: &mut Frame, training: &mut Training, smoother: &Smoother) {
        let (count, head, [channel, whitened, spare]) =
            (usize::from(frame.header.feedback_symbols), frame.head.columns(), &mut self.work);
        self.symbols.columns_of(&frame.data, 0..count);
        frame.data.drop_columns(count);
        if frame.is_told {
            channel.copy_from(&frame.told_channel);
        } else if frame.is_flawed {
            channel.copy_from(&frame.sounded);
        } else {
            training.set_header_of(frame);
            training.least_squares(&frame.head, training.known_symbols(), channel);
        }
        if let Some(whitening) = frame.whitening() {
            Matrices::multiply(whitening, &self.symbols, whitened);
            Matrices::multiply(whitening, channel, spare);
            self.symbols.copy_from(whitened);
            channel.copy_from(spare);
        } else if !frame.is_told {
            smoother.smooth(channel, frame.noise_variance / training.known_symbols() as f32, false);
        }
        if let Some(weights) = frame.symbol_weights.get(head..head + count) {
            self.symbols.scale_columns(|symbol| weights[symbol].min(weights[symbol ^ 1]));
            frame.symbol_weights.drain(head..head + count);
        }
        let message = self.code.decode(self.format.feedback_bytes(count) + CRC_BYTES, &self.symbols, 0..count, channel);
        let checked = message.split_last_chunk().filter(|(bytes, crc)| crc32fast::hash(bytes).to_le_bytes() == **crc);
        frame.feedback.extend(checked.map_or(&[][..], |(bytes, _)| bytes));
    }
}
