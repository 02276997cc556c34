//! A received frame.

use super::Header;
use crate::Matrices;

/// A received frame in the frequency domain, with a row for each antenna (or subband).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Frame {
    /// The decoded header.
    pub header: Header,
    /// The place of its first sample among all that the receiver was given.
    pub start: i64,
    /// Its length.
    pub samples: usize,
    /// The payload symbols.
    pub data: Matrices,
    /// N0 in each entry of `data`: the mean, where it is uneven, and without bursts.
    pub noise_variance: f32,
    /// What the channel's change since the start of the frame adds to that, on average.
    pub ageing_variance: f32,
    /// N0 without what long echoes and distortion add, from the preamble. It is rough, and meant for averaging.
    pub noise_floor: f32,
    /// The factor by which the samples were scaled. Divide by it for the level at the antenna.
    pub gain: f32,
    /// The carrier offset, in turns a sample.
    pub carrier_offset: f32,
    /// How much faster the transmitter's sample clock runs: 1e-6 for each ppm.
    pub clock_offset: f32,
    /// What the sender says of the other direction, padded with zeros. It is empty if there was none, or its CRC failed.
    pub feedback: Vec<u8>,
    pub(crate) head: Matrices,
    pub(crate) is_told: bool,
    pub(crate) told_channel: Matrices,
    /// The rest is set only by a receiver that corrects flaws.
    pub(crate) is_corrected: bool,
    /// The head as it was sent.
    pub(crate) sent_head: Matrices,
    /// Whether it found any.
    pub(crate) is_flawed: bool,
    /// Whether the channel should be followed through the frame, and in every symbol.
    pub(crate) has_moved: bool,
    pub(crate) is_restless: bool,
    /// N0 by the head alone, the channel by weighted least squares, and the variance of that over N0.
    pub(crate) head_noise: f32,
    pub(crate) sounded: Matrices,
    pub(crate) sounded_share: f32,
    pub(crate) is_coloured: bool,
    pub(crate) covariance: Matrices,
    pub(crate) whitening: Matrices,
    /// For the head and then the data; empty without bursts.
    pub(crate) symbol_weights: Vec<f32>,
}

impl Frame {
    /// If the noise differs by antenna or subcarrier, or comes from one direction: the matrices that make it white, with
    /// [`Self::noise_variance`]. Multiply both the data and the channel by them.
    pub fn whitening(&self) -> Option<&Matrices> {
        self.is_coloured.then_some(&self.whitening)
    }

    /// N0 in one row of the data on one subcarrier.
    pub fn noise_at(&self, carrier: usize, row: usize) -> f32 {
        if self.is_coloured { self.covariance.get(carrier, row, row).re } else { self.noise_variance }
    }

    /// If bursts hit the frame: [`Self::noise_variance`] over the noise in each column of the data.
    pub fn symbol_weights(&self) -> Option<&[f32]> {
        self.symbol_weights.get(self.head.columns()..).filter(|weights| weights.iter().any(|&weight| weight < 1.0))
    }

    /// Makes room for what only some frames have, so that the first of them does not allocate.
    pub(super) fn reserve(&mut self) {
        let (carriers, size) = (self.data.carriers(), self.data.rows());
        self.covariance.reshape(carriers, size, size);
        self.whitening.reshape(carriers, size, size);
        self.feedback.clear();
        self.feedback.reserve(carriers * self.data.columns() / 16);
        self.symbol_weights.clear();
        self.symbol_weights.reserve(self.head.columns() + self.data.columns());
    }

    /// The matrices that hold a symbol after the preamble, and its column in them.
    #[inline(always)]
    pub(super) fn column_mut(&mut self, symbol: usize) -> (&mut Matrices, usize) {
        match symbol.checked_sub(self.head.columns()) {
            Some(column) => (&mut self.data, column),
            None => (&mut self.head, symbol),
        }
    }
}
