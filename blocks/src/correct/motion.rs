//! A channel that moves within a frame: noticing it, and keeping it out of the SFO.
//!
//! The measure is the pilots' mean squared change since the head, over N0. The channel estimator then tracks the channel.
//! Fading, and chains with oscillators of their own, also rotate the pilots by different amounts, which looks like an SFO.
//! The real SFO is steady, so it is then averaged over frames.

use super::correction::{Correction, Pass};
use crate::frame::{Frame, Motion};
use crate::sync::Pilots;

/// Tracking pays once the change is this share of the noise: in one frame, whose measurement is rough, or on average.
const MOVED: f32 = 0.35;
const MOVING: f32 = 0.08;
/// The channel is fast if its change within the head makes the noise there this much more than in the preamble.
const FAST: f32 = 1.06;
/// A frame whose noise and change pass this share of its signal is garbled, and can suggest any SFO.
const GARBLED: f32 = 0.25;
/// The frames in each average.
const CHANGE_FRAMES: f32 = 16.0;
const FLOOR_FRAMES: f32 = 64.0;
const SFO_FRAMES: f32 = 128.0;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct MotionDetector {
    /// The recent frames' change over their noise.
    change: f32,
    /// Their noise in the preamble, over that in the head.
    floor_share: f32,
    /// The mean SFO of a transmitter's run, and the frames in it.
    run_id: u16,
    sfo: f32,
    frames: f32,
}

impl MotionDetector {
    fn averages_sfo(&self, frame: &Frame) -> bool {
        self.change > MOVING && frame.header.run_id == self.run_id
    }
}

impl Correction for MotionDetector {
    fn clean_pilots(&mut self, pilots: &mut Pilots, frame: &mut Frame) {
        if pilots.is_whole_frame && self.averages_sfo(frame) {
            pilots.known_sfo = Some((self.sfo, (self.frames + 1.0).recip()));
        }
    }

    fn commit(&mut self, _: &mut Pass, frame: &mut Frame) {
        let (was_averaged, noise) = (self.averages_sfo(frame), frame.head_noise.max(1e-12));
        if std::mem::replace(&mut self.run_id, frame.header.run_id) != frame.header.run_id {
            self.frames = 0.0;
        }
        if frame.ageing_variance + frame.head_noise < GARBLED * frame.head.mean_power() {
            self.frames = (self.frames + 1.0).min(SFO_FRAMES);
            self.sfo += (frame.clock_offset - self.sfo) / if was_averaged { 1.0 } else { self.frames };
            self.floor_share += (frame.noise_floor / noise - self.floor_share) / self.frames.min(FLOOR_FRAMES);
        }
        let change = frame.ageing_variance / noise;
        self.change += (change.min(1.0) - self.change) / CHANGE_FRAMES;
        frame.motion = Some(Motion {
            has_moved: change > MOVED || self.change > MOVING,
            is_fast: self.floor_share * FAST < 1.0 || self.frames < CHANGE_FRAMES,
        });
    }

    fn follow(&mut self, leader: &Self) {
        *self = *leader;
    }
}
