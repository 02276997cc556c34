//! Taking a station's feedback out of its frames.

use crate::Matrices;
use crate::estimate::Smoother;
use crate::frame::{Format, Frame, PiggybackCodec};

#[derive(Clone)]
pub(super) struct PiggybackReader {
    codec: PiggybackCodec,
    smoother: Smoother,
    work: [Matrices; 4],
}

impl PiggybackReader {
    pub fn new(format: &Format) -> Self {
        let most =
            Matrices::new(format.carriers(), format.rx_ports(), format.most_feedback_symbols().max(format.tx_ports()));
        Self {
            codec: PiggybackCodec::new(format),
            smoother: Smoother::new(format),
            work: std::array::from_fn(|_| most.clone()),
        }
    }

    /// Takes the feedback's symbols off the front of a `frame`'s data, and gives the frame their bytes if the CRC holds.
    pub fn read(&mut self, frame: &mut Frame) {
        let (count, head) = (usize::from(frame.header.feedback_symbols), frame.head.columns());
        let [symbols, channel, white_symbols, white_channel] = &mut self.work;
        symbols.columns_of(&frame.data, 0..count);
        frame.data.drop_columns(count);
        if let Some(weights) = frame.symbol_weights.get(head..head + count) {
            // An Alamouti pair is as good as its worse half.
            symbols.scale_columns(|symbol| weights[symbol].min(weights[symbol ^ 1]));
            frame.symbol_weights.drain(head..head + count);
        }
        self.smoother.estimate(frame, channel);
        let bytes = self.codec.decode(frame.whitened(symbols, white_symbols), frame.whitened(channel, white_channel));
        frame.feedback.extend(bytes.unwrap_or_default());
    }
}
