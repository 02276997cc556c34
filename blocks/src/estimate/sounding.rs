//! What a channel estimator of your own starts from.

use crate::Matrices;
use crate::frame::{Format, Frame, Training};

/// The known symbols at the head of a frame, which are not precoded.
#[derive(Clone, Debug)]
pub struct Sounding {
    training: Training,
    symbols: usize,
}

impl Sounding {
    /// For frames of `format`.
    pub fn new(format: &Format) -> Self {
        Self { training: Training::new(format), symbols: format.sounding_symbols() }
    }

    /// Replaces `channel` with the least-squares estimate of H on each subcarrier by itself, in the scale of
    /// [`Frame::data`]. Returns the variance of each entry's error, over N0.
    pub fn least_squares(&self, frame: &Frame, channel: &mut Matrices) -> f32 {
        self.training.least_squares(&frame.head, self.symbols, channel)
    }
}
