//! A frame whose channel moves, with all that it takes to track it on any thread.

use super::reception::Reception;
use super::smoother::Shape;
use crate::Matrices;
use crate::frame::{Frame, Motion};
use crate::linalg::Svd;
use crate::precode::Precoder;

/// What [`ChannelEstimator::receive_still`](super::ChannelEstimator::receive_still) leaves for a
/// [`ChannelTracker`](super::ChannelTracker): a copy of the frame, and of what was known when it came.
#[derive(Clone, Debug, Default)]
pub struct MovingFrame {
    /// `None` if the latest frame stood still. The other fields are then stale.
    pub(super) motion: Option<Motion>,
    pub(super) frame: Frame,
    /// V̂, and what the adaptive precoder followed.
    pub(super) precoder: Matrices,
    pub(super) ratios: Vec<u8>,
    /// H in the head, and its shape across the band.
    pub(super) channel: Matrices,
    pub(super) shape: Shape,
    /// The whitened H·V̂ in the head.
    pub(super) beams: Matrices,
    /// The singular values of the whitened H, by subcarrier and then stream.
    pub(super) gains: Vec<f32>,
    /// The last frames' mean squared slope of H over its power, for each symbol².
    pub(super) fading: Option<f32>,
}

impl MovingFrame {
    /// Itself, unless the latest frame needs no tracking.
    pub fn get(&self) -> Option<&Self> {
        self.motion.map(|_| self)
    }

    /// Says that the frame has been tracked, so that nobody does it again.
    pub fn mark_tracked(&mut self) {
        self.motion = None;
    }

    /// The whitened H·V̂ at the head of the frame.
    pub fn beams(&self) -> &Matrices {
        &self.beams
    }

    /// N0, as it will be once the channel is tracked.
    pub fn head_noise(&self) -> f32 {
        self.frame.head_noise
    }

    /// The bits that each use of the channel could carry at the end of the frame, if it is not tracked.
    pub fn untracked_capacity(&self) -> f32 {
        // A change that grows steadily ends at three times its mean.
        let Frame { header, head_noise, ageing_variance, .. } = &self.frame;
        let (streams, per_noise) = (header.mode.code.streams(), (head_noise + 3.0 * ageing_variance).recip());
        let sampled = self.gains.chunks_exact(streams).step_by(4);
        let bits = |gains: &[f32]| gains.iter().map(|gain| 1.0 + gain * gain * per_noise).product::<f32>().log2();
        sampled.clone().map(bits).sum::<f32>() / sampled.len() as f32
    }

    /// Fills `reception` as if the channel stood still.
    pub fn receive_still(&self, reception: &mut Reception) {
        self.receive_unweighted(reception);
        reception.weight_symbols(&self.frame);
    }

    pub(super) fn receive_unweighted(&self, reception: &mut Reception) {
        reception.channel.copy_from(&self.beams);
        reception.take_payload(&self.frame, &self.ratios);
    }

    /// Copies a `frame` and its `precoder`, and the singular values in the `svd` of its channel.
    pub(super) fn copy(&mut self, frame: &Frame, precoder: &Precoder, svd: &Svd) {
        let (carriers, streams) = (frame.data.carriers(), frame.header.mode.code.streams());
        self.frame.copy_from(frame);
        self.precoder.copy_from(precoder.v());
        self.ratios.clear();
        self.ratios.reserve(carriers);
        self.ratios.extend(precoder.ratios());
        self.gains.clear();
        self.gains.reserve(carriers * crate::MAX_ANTENNAS);
        (0..carriers).for_each(|carrier| self.gains.extend((0..streams).map(|k| svd.singular_value(carrier, k))));
    }
}
