//! A frame's payload and its channel, in the form that a decoder takes.

use crate::detect::{Observation, UseWeights};
use crate::frame::Frame;
use crate::{LANES, Matrices};

/// What [`ChannelEstimator::receive`](super::ChannelEstimator::receive) gives. The noise is white: where it was not,
/// the data and the channel are both whitened.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reception {
    /// H·V̂; where it moves, in the middle of the frame.
    pub channel: Matrices,
    /// The payload symbols.
    pub data: Matrices,
    /// N0 in each entry of `data`, with what the channel's change during the frame adds.
    pub noise_variance: f32,
    /// What the adaptive precoder followed, or empty.
    pub ratios: Vec<u8>,
    /// The same in finer detail, if the channel or the noise changed within the frame.
    pub course: TimeVaryingChannel,
}

impl Reception {
    /// The best that is known of the payload.
    pub fn observation(&self) -> Observation<'_> {
        self.course.refine(self.as_one_piece())
    }

    /// Makes room for a payload of this shape, so that the first to be received does not allocate.
    pub fn make_room(&mut self, payload: &Matrices) {
        self.channel.reserve(payload);
        self.data.reserve(payload);
        self.ratios.reserve(payload.carriers().saturating_sub(self.ratios.len()));
        self.course.clear(payload);
    }

    /// Takes the payload of a `frame` whose precoder followed these `ratios`, as if its channel stood still.
    pub(super) fn take_payload(&mut self, frame: &Frame, ratios: &[u8]) {
        match frame.whitening() {
            Some(whitening) => Matrices::multiply(whitening, &frame.data, &mut self.data),
            None => self.data.copy_from(&frame.data),
        }
        self.noise_variance = frame.noise_variance + frame.ageing_variance;
        self.ratios.clear();
        self.ratios.reserve(frame.data.carriers());
        self.ratios.extend(ratios);
        self.course.clear(&frame.data);
    }

    /// Lets the symbols of a `frame` that bursts have hit count for less.
    pub(super) fn weight_symbols(&mut self, frame: &Frame) {
        let (Some(weights), stretch) = (frame.symbol_weights(), frame.header.mode.code.stretch()) else { return };
        let Self { channel, data, noise_variance, ratios, course: varying } = self;
        if !varying.is_set {
            let stretches = data.columns() / stretch;
            varying.channel.repeats_of(channel, stretches);
            varying.data.copy_from(data);
            varying.data.regroup(stretch);
            varying.set(stretches, *noise_variance, ratios);
        }
        varying.equalise_noise(weights);
    }

    pub(super) fn as_one_piece(&self) -> Observation<'_> {
        let Self { channel, data, noise_variance, ratios, .. } = self;
        Observation { channel, received: data, noise_variance: *noise_variance, ratios }
    }
}

/// A channel for each *stretch* of OFDM symbols, which for a built-in code are S, or nothing if one serves the whole frame.
///
/// Each stretch of a group of subcarriers is laid out as a group of its own. The bits then come in the same order, and
/// a decoder need not know that there is a time axis.
#[derive(Clone, Debug, Default)]
pub struct TimeVaryingChannel {
    is_set: bool,
    pub(super) channel: Matrices,
    pub(super) data: Matrices,
    noise_variance: f32,
    ratios: Vec<u8>,
    use_weights: Vec<f32>,
}

impl TimeVaryingChannel {
    /// The observation in stretches, or `whole` if there are none.
    pub fn refine<'a>(&'a self, whole: Observation<'a>) -> Observation<'a> {
        let Self { is_set, channel, data, noise_variance, ratios, .. } = self;
        if *is_set { Observation { channel, received: data, noise_variance: *noise_variance, ratios } } else { whole }
    }

    /// How the noise still differs within a stretch, where a burst hit only a part of it.
    pub fn use_weights(&self) -> UseWeights<'_> {
        UseWeights(&self.use_weights)
    }

    /// Becomes empty, with room for the stretches of `data`.
    pub(super) fn clear(&mut self, data: &Matrices) {
        self.is_set = false;
        self.channel.reserve(data);
        self.data.reserve(data);
        self.use_weights.clear();
        self.use_weights.reserve(data.columns());
        self.ratios.clear();
        self.ratios.reserve(data.carriers() * data.columns());
    }

    /// Takes the channel and the data as filled, in a number of `stretches`.
    pub(super) fn set(&mut self, stretches: usize, noise_variance: f32, ratios: &[u8]) {
        (self.is_set, self.noise_variance) = (true, noise_variance);
        ratios.chunks_exact(LANES).for_each(|group| (0..stretches).for_each(|_| self.ratios.extend(group)));
    }

    /// Scales each stretch so that all have the same noise. `weights` are N0 over the noise in each symbol.
    fn equalise_noise(&mut self, weights: &[f32]) {
        let size = self.data.columns();
        let factor = |stretch: usize| {
            let noise: f32 = weights[stretch * size..][..size].iter().map(|weight| weight.recip()).sum();
            (size as f32 / noise).sqrt()
        };
        self.use_weights
            .extend(weights.iter().enumerate().map(|(symbol, weight)| weight.sqrt() / factor(symbol / size)));
        for matrices in [&mut self.channel, &mut self.data] {
            let width = matrices.columns();
            matrices.regroup(weights.len() / size * width);
            matrices.scale_columns(|column| factor(column / width));
            matrices.regroup(width);
        }
    }
}
