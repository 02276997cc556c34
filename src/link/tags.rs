//! Side information that travels with the built-in blocks' messages.

use std::time::Instant;

use gcmb_blocks::detect::Effort;
use gcmb_blocks::ofdm::{Frame, Header};
use gcmb_blocks::{MAX_PORTS, Matrices};

use super::ReportLog;
use crate::runtime::Tag;

/// Marks samples that are just one frame, as the modulator made it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Framed(pub Header);

impl Tag for Framed {}

/// Marks samples that were sent between two frames, as a beacon is. The feedback does not count them as a frame time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Filler;

impl Tag for Filler {}

/// From a player, for each antenna: whether its board's recording has ended, so that these samples of it are only padding.
#[derive(Clone, Copy, Debug, Default)]
pub struct Padded(pub [bool; MAX_PORTS]);

impl Tag for Padded {}

/// A station's feedback on the other direction, on its way from the source to the modulator.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Piggyback {
    /// They fit the header's `feedback_symbols`.
    pub bytes: Vec<u8>,
}

impl Clone for Piggyback {
    fn clone(&self) -> Self {
        Self { bytes: self.bytes.clone() }
    }

    fn clone_from(&mut self, other: &Self) {
        self.bytes.clear();
        self.bytes.reserve(other.bytes.capacity());
        self.bytes.extend(&other.bytes);
    }
}

impl Tag for Piggyback {}

/// The receiver's clock. Every chunk of samples yields at least one message all the way down the receiver, with a frame
/// or without, so that a lost frame cannot hold up the feedback loop.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// The chunk of samples that this message stems from.
    pub chunk: u64,
    /// Whether no more messages stem from it.
    pub is_last: bool,
    /// Samples received up to its end.
    pub samples: u64,
    /// Those that a radio is known to have dropped among them.
    pub dropped: u64,
}

impl Tag for Clock {}

/// From a radio: the time after which the receiver is behind with these samples, and should spare what effort it can.
#[derive(Clone, Copy, Debug, Default)]
pub struct Deadline(pub Option<Instant>);

impl Tag for Deadline {}

/// From the receiver of a sweep or a comparison: the frames that it has left out so far, to keep up with a radio.
#[derive(Clone, Copy, Debug, Default)]
pub struct Skipped(pub u64);

impl Tag for Skipped {}

/// From a detector: the CPU time that this frame has taken it, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct DetectionTime(pub f64);

impl Tag for DetectionTime {}

/// From a detector: whether this frame's mode is more than the computer can decode in time.
#[derive(Clone, Copy, Debug, Default)]
pub struct TooCostly(pub bool);

impl Tag for TooCostly {}

/// What the receiver measured of one frame. An [`Estimate`](super::messages::Estimate) adds it as it is sent.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Quality {
    /// The place of its first sample among those received.
    pub start: i64,
    /// The factor by which its samples were scaled.
    pub gain: f32,
    /// Σ|H|²/S at the antennas.
    pub signal_power: f64,
    /// N0 there. It is rough, and meant for averaging.
    pub noise_power: f64,
    /// The same with all else that the frame's head shows, which is steadier.
    pub disturbance: f64,
    /// In cycles per sample.
    pub carrier_offset: f32,
    /// 1e-6 for each ppm.
    pub clock_offset: f32,
    /// Its power over the signal's, if it was measured on this frame.
    pub error_vector: Option<f32>,
}

impl Quality {
    /// Of a `frame` with this `channel`.
    pub fn of(frame: &Frame, channel: &Matrices) -> Self {
        let (&Frame { start, gain, carrier_offset, clock_offset, .. }, at_antenna) =
            (frame, f64::from(frame.gain).powi(-2));
        Self {
            start,
            gain,
            signal_power: f64::from(channel.mean_power()) * frame.header.mode.code.size() as f64 * at_antenna,
            noise_power: f64::from(frame.noise_floor) * at_antenna,
            disturbance: f64::from(frame.noise_variance) * at_antenna,
            carrier_offset,
            clock_offset,
            error_vector: None,
        }
    }
}

impl Tag for Quality {}

impl Tag for Effort {}

/// What the receiver chooses a rate from, by subcarrier and then stream. An [`Estimate`](super::messages::Estimate) adds it as it is sent.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct StreamSnrs {
    /// λ²/N0.
    pub ideal: Vec<f32>,
    /// |H·v̂|²/N0 of the beams that a coded frame took; empty for any other.
    pub taken: Vec<f32>,
    /// λ²/N0 as it is predicted for the frame that will follow the feedback on this one; empty if it is not.
    pub expected: Vec<f32>,
}

impl Clone for StreamSnrs {
    fn clone(&self) -> Self {
        Self { ideal: self.ideal.clone(), taken: self.taken.clone(), expected: self.expected.clone() }
    }

    fn clone_from(&mut self, other: &Self) {
        self.ideal.clone_from(&other.ideal);
        self.expected.clone_from(&other.expected);
        self.taken.clear();
        self.taken.reserve(other.ideal.len());
        self.taken.extend(&other.taken);
    }
}

impl Tag for StreamSnrs {}

/// The reports that a recording's transmitter may have followed, where the recording has none stored.
pub type DerivedReports = ReportLog;

impl Tag for DerivedReports {}
