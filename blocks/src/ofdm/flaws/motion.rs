//! Noticing that the channel moves within frames, and keeping that out of the clock.
//!
//! Fading, and chains with oscillators of their own, turn the pilots by different amounts, which looks like a drift of
//! the sample clock. The real drift is steady, so it is then averaged over frames.

use crate::ofdm::Frame;

/// A frame has moved if its pilots show a change of this share of the noise, or the last frames' did on average.
const MOVED: f32 = 0.35;
const MOVING: f32 = 0.08;
/// The channel is restless if its change within the head adds this much to the noise there.
const RESTLESS: f32 = 1.06;
const HEAD_FRAMES: f32 = 64.0;
const AGEING_FRAMES: f32 = 16.0;
const CLOCK_FRAMES: f32 = 128.0;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Motion {
    /// The recent frames' change over their noise.
    ageing: f32,
    /// The recent frames' noise in the preamble, over that in the head.
    floor_share: f32,
    /// The mean clock offset of a transmitter's run, and the frames in it.
    run_id: u16,
    clock_offset: f32,
    frames: f32,
}

impl Motion {
    /// While the channel moves: the clock offset so far, and the share that the next frame should have in it.
    pub fn known_clock(&self, run_id: u16) -> Option<(f32, f32)> {
        (self.ageing > MOVING && run_id == self.run_id).then(|| (self.clock_offset, (self.frames + 1.0).recip()))
    }

    /// Takes a frame, and tells it whether and how closely the channel should be followed through it.
    pub fn update(&mut self, frame: &mut Frame) {
        let (run_id, noise) = (frame.header.run_id, frame.head_noise.max(1e-12));
        let was_averaged = self.known_clock(run_id).is_some();
        if std::mem::replace(&mut self.run_id, run_id) != run_id {
            self.frames = 0.0;
        }
        // A garbled frame can suggest any clock.
        if frame.ageing_variance + frame.head_noise < frame.head.mean_power() / 4.0 {
            self.frames = (self.frames + 1.0).min(CLOCK_FRAMES);
            self.clock_offset +=
                (frame.clock_offset - self.clock_offset) / if was_averaged { 1.0 } else { self.frames };
            self.floor_share += (frame.noise_floor / noise - self.floor_share) / self.frames.min(HEAD_FRAMES);
        }
        let ageing = frame.ageing_variance / noise;
        self.ageing += (ageing.min(1.0) - self.ageing) / AGEING_FRAMES;
        frame.has_moved = ageing > MOVED || self.ageing > MOVING;
        frame.is_restless = self.floor_share * RESTLESS < 1.0 || self.frames < AGEING_FRAMES;
    }
}
