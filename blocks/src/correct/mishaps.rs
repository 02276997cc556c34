//! Counting what befalls single frames: bursts, steps and dropouts. A rare one must not slip through, so this takes every frame.

use super::impairments::{Impairments, Ratio, Share};
use crate::frame::Frame;

/// A burst is worth reporting if it has this many times the noise's power.
const LEAST_BURST: f32 = 7.0;
/// The edge of a fade looks like a burst in up to this share of the symbols.
const FEIGNED_BURSTS: f32 = 0.002;

/// The shares of [`Impairments`] that count single frames.
///
/// A [`Receiver`](crate::ofdm::Receiver) keeps these for the frames that it demodulates itself. If it
/// [leaves some to others](crate::ofdm::Receiver::next_or_located), keep one for all the finished frames.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mishaps {
    gain_steps: Share,
    slips: Share,
    dropouts: Share,
    burst_share: Ratio,
    burst_power: Ratio,
}

impl Mishaps {
    /// Takes a finished frame.
    pub fn note(&mut self, frame: &Frame) {
        self.gain_steps.note(frame.breaks.has_gain_step);
        self.slips.note(frame.breaks.has_slip);
        self.dropouts.note(frame.breaks.has_dropout);
        let (symbols, at_antenna) = ((frame.head.columns() + frame.data.columns()) as f32, frame.gain.powi(-2));
        let excess =
            frame.symbol_weights.iter().map(|weight| weight.recip() - 1.0).filter(|&excess| excess > LEAST_BURST);
        self.burst_share.add(excess.clone().count() as f32, symbols);
        let power = excess.sum::<f32>() / symbols * frame.head_noise;
        self.burst_power.add(power * at_antenna, frame.signal_power() * at_antenna);
    }

    /// Puts its figures into `impairments`.
    pub fn report(&self, impairments: &mut Impairments) {
        impairments.gain_step_share = self.gain_steps.mean;
        impairments.slip_share = self.slips.mean;
        impairments.dropout_share = self.dropouts.mean;
        impairments.burst_share = self.burst_share.get().filter(|&share| share > FEIGNED_BURSTS).unwrap_or(0.0);
        impairments.burst_power = self.burst_power.get().unwrap_or(0.0);
    }
}
