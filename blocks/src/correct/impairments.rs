//! The figures of the impairments, for the summary and the diagnosis.

use crate::{MAX_ANTENNAS, MAX_PORTS};

/// The most spurs that are cancelled at once.
pub(super) const MAX_SPURS: usize = 8;

/// What a [`Receiver`](crate::ofdm::Receiver) has measured of the boards and the room, over the last few thousand frames.
///
/// Frequencies are in cycles per sample, times in samples, and powers are ratios to the received signal's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Impairments {
    /// The largest Doppler shift of the Jakes spectrum that fades as fast.
    pub doppler: Option<f32>,
    /// The CFO of the last frame.
    pub carrier_offset: f32,
    /// The RMS delay spread.
    pub delay_spread: Option<f32>,
    /// The linewidth of the oscillators at both ends together; 0 if noise could feign it.
    pub linewidth: Option<f32>,
    /// Each receive chain's image before it is corrected, and then each transmit chain's; NaN if noise, or the other end's image,
    /// could feign it.
    pub images: Option<[[f32; MAX_PORTS]; 2]>,
    /// The first six of the receive chains' `images`.
    pub rx_images: Option<[f32; MAX_ANTENNAS]>,
    /// The first six of the transmit chains' `images`.
    pub tx_images: Option<[f32; MAX_ANTENNAS]>,
    /// Whether I and Q are exchanged, on any chain.
    pub mirrored: Option<bool>,
    /// The frequency and the power of each spur.
    pub spurs: [Option<(f32, f32)>; MAX_SPURS],
    /// The noise on the subcarriers, with all that echoes and distortion add to it.
    pub noise: f32,
    /// The noise alone.
    pub noise_floor: f32,
    /// The noise's mean power over its geometric mean across antennas and subcarriers: 1 if it is white.
    pub noise_unevenness: f32,
    /// The same with each antenna's own level taken out, which leaves what others send.
    pub interference: f32,
    /// What the channel's change within a frame would add to the noise, if it were not followed.
    pub ageing: f32,
    /// The share of symbols that bursts have hit.
    pub burst_share: f32,
    /// The bursts' power, averaged over all symbols.
    pub burst_power: f32,
    /// The share of frames in which a gain was switched.
    pub gain_step_share: f32,
    /// The share in which a few samples were lost or repeated.
    pub slip_share: f32,
    /// The share in which a receive chain dropped out.
    pub dropout_share: f32,
    /// The distortion that an amplifier's third-order term explains.
    pub compression: f32,
    /// Each transmit chain's part of that.
    pub compressions: [f32; MAX_PORTS],
}

/// A mean over the last few thousand frames.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Share {
    pub mean: f32,
    count: f32,
}

impl Share {
    const MEMORY: f32 = 2048.0;

    pub fn note(&mut self, has_happened: bool) {
        self.add(f32::from(has_happened), 1.0);
    }

    /// A `value` that is taken once in a `period` of frames.
    pub fn add(&mut self, value: f32, period: f32) {
        if value.is_finite() {
            self.count = (self.count + 1.0).min(Self::MEMORY / period);
            self.mean += (value - self.mean) / self.count;
        }
    }
}

/// A ratio of two sums that forget.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ratio(f32, f32);

impl Ratio {
    /// The terms that a sum holds.
    pub const MEMORY: f32 = 512.0;

    pub fn add(&mut self, part: f32, whole: f32) {
        let kept = 1.0 - Self::MEMORY.recip();
        if part.is_finite() && whole.is_finite() {
            *self = Self(self.0 * kept + part, self.1 * kept + whole);
        }
    }

    pub fn get(self) -> Option<f32> {
        (self.1 > 0.0).then(|| self.0 / self.1)
    }
}
