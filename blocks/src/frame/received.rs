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
    /// The carrier frequency offset (CFO), in cycles per sample.
    pub carrier_offset: f32,
    /// The sampling frequency offset (SFO): how much faster the transmitter's clock runs, 1e-6 for each ppm.
    pub clock_offset: f32,
    /// What the sender says of the other direction, padded with zeros. It is empty if there was none, or its CRC failed.
    pub feedback: Vec<u8>,
    /// The sounding symbols and the header, and N0 by what no channel explains of them.
    pub(crate) head: Matrices,
    pub(crate) head_noise: f32,
    /// The precoded training, and N0 over the noise in each of its symbols, which is empty without bursts.
    pub(crate) training: Matrices,
    pub(crate) training_weights: Vec<f32>,
    /// H by least squares on each subcarrier, and the variance of its entries over N0. That is 0 if H was told.
    pub(crate) sounded: Matrices,
    pub(crate) sounded_share: f32,
    /// Whether any impairment was found.
    pub(crate) is_impaired: bool,
    /// `None` if the receiver takes every channel to stand still.
    pub(crate) motion: Option<Motion>,
    /// The capacity that whitening gains, in nats for each entry. While it is 0 the next two are unspecified.
    pub(crate) noise_colour: f32,
    pub(crate) covariance: Matrices,
    pub(crate) whitening: Matrices,
    /// N0 over the noise in each symbol of the head and then the data; empty without bursts.
    pub(crate) symbol_weights: Vec<f32>,
    pub(crate) breaks: Breaks,
}

/// The sudden changes that were found within a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Breaks {
    pub has_gain_step: bool,
    pub has_slip: bool,
    pub has_dropout: bool,
}

/// How the channel changes within a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Motion {
    /// Enough that it should be tracked.
    pub has_moved: bool,
    /// So fast that tracking needs every symbol.
    pub is_fast: bool,
}

impl Frame {
    /// If the noise differs by antenna or subcarrier, or comes from one direction: the matrices that make it white, with
    /// [`Self::noise_variance`]. Multiply both the data and the channel by them.
    pub fn whitening(&self) -> Option<&Matrices> {
        (self.noise_colour > 0.0).then_some(&self.whitening)
    }

    /// `matrices` after [`Self::whitening`], in `buffer` if that takes any work.
    pub(crate) fn whitened<'a>(&self, matrices: &'a Matrices, buffer: &'a mut Matrices) -> &'a Matrices {
        self.whitening().map_or(matrices, |whitening| {
            Matrices::multiply(whitening, matrices, buffer);
            buffer
        })
    }

    /// The signal's power in each entry of the data, by the sounding.
    pub(crate) fn signal_power(&self) -> f32 {
        (self.sounded.mean_power() - self.head_noise * self.sounded_share) * self.header.mode.code.size() as f32
    }

    /// N0 in one row of the data on one subcarrier.
    pub fn noise_at(&self, carrier: usize, row: usize) -> f32 {
        if self.noise_colour > 0.0 { self.covariance.get(carrier, row, row).re } else { self.noise_variance }
    }

    /// If bursts hit the frame: [`Self::noise_variance`] over the noise in each column of the data.
    pub fn symbol_weights(&self) -> Option<&[f32]> {
        self.symbol_weights.get(self.head.columns()..).filter(|weights| weights.iter().any(|&weight| weight < 1.0))
    }

    /// Becomes a copy of `other`, without its feedback and training, and keeps the memory, with room for what only some frames have.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        let [mut data, mut head, mut sounded, mut covariance, mut whitening] =
            [&mut self.data, &mut self.head, &mut self.sounded, &mut self.covariance, &mut self.whitening]
                .map(std::mem::take);
        data.copy_from(&other.data);
        head.copy_from(&other.head);
        sounded.copy_from(&other.sounded);
        covariance.copy_from(&other.covariance);
        whitening.copy_from(&other.whitening);
        let (mut feedback, mut symbol_weights) =
            (std::mem::take(&mut self.feedback), std::mem::take(&mut self.symbol_weights));
        feedback.clear();
        symbol_weights.clear();
        symbol_weights.reserve(other.symbol_weights.capacity());
        symbol_weights.extend(&other.symbol_weights);
        let (training, training_weights) = Default::default();
        *self = Self {
            data,
            head,
            sounded,
            covariance,
            whitening,
            feedback,
            symbol_weights,
            training,
            training_weights,
            ..*other
        };
    }

    /// Takes the precoded training off the front of the data.
    pub(crate) fn split_off_training(&mut self) {
        let (count, head) = (self.header.training_symbols(), self.head.columns());
        if count == 0 {
            return;
        }
        self.training.columns_of(&self.data, 0..count);
        self.data.drop_columns(count);
        self.training_weights.clear();
        self.training_weights.reserve(count);
        if !self.symbol_weights.is_empty() {
            self.training_weights.extend(self.symbol_weights.drain(head..head + count));
        }
    }

    /// Clears what only some frames have, and makes room for it, so that the first of them does not allocate.
    pub(crate) fn reset(&mut self) {
        let (carriers, size) = (self.data.carriers(), self.data.rows());
        self.covariance.reshape(carriers, size, size);
        self.whitening.reshape(carriers, size, size);
        (self.is_impaired, self.motion, self.noise_colour, self.breaks) = Default::default();
        self.feedback.clear();
        self.feedback.reserve(carriers * self.data.columns() / 16);
        self.symbol_weights.clear();
        self.symbol_weights.reserve(self.head.columns() + self.data.columns());
    }

    /// The matrices that hold a symbol after the preamble, and its column in them.
    #[inline(always)]
    pub(crate) fn column_mut(&mut self, symbol: usize) -> (&mut Matrices, usize) {
        match symbol.checked_sub(self.head.columns()) {
            Some(column) => (&mut self.data, column),
            None => (&mut self.head, symbol),
        }
    }
}
