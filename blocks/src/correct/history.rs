//! How the last frames went. On a link that stays clean or steady, corrections look for their impairments less often.

use crate::frame::Frame;

/// What changes slowly is measured on each of the first frames, while its estimate settles.
const FIRST_FRAMES: u64 = 8;
/// A link is calm after this many clean frames, for as long as its noise stays below this times the usual. Even then, one
/// frame in this many is examined.
const CALM_FRAMES: u32 = 32;
const CALM_NOISE: f32 = 1.15;
const CALM_PERIOD: u64 = 8;
/// Once this many frames have taught nothing new, only one frame in so many is learnt from. Every other period is a multiple of that.
const STEADY_FRAMES: u32 = 48;
const LEARNING_PERIOD: u64 = 4;
/// The frames over which the usual noise is averaged.
const NOISE_FRAMES: u32 = 16;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct History {
    /// Frames accepted, and how many of the last had no impairment.
    pub frames: u64,
    pub clean_frames: u32,
    /// How many of the last frames that were learnt from have borne out what was known.
    steady_frames: u32,
    /// N0 at the antenna.
    usual_noise: f32,
}

impl History {
    /// Whether this frame is one on which to measure what needs it only once in a `period` of frames.
    pub fn is_due(&self, period: u64) -> bool {
        self.frames < FIRST_FRAMES || self.frames.is_multiple_of(period)
    }

    /// Whether nothing needs to be learnt from this frame.
    pub fn is_routine(&self) -> bool {
        self.steady_frames >= STEADY_FRAMES && !self.frames.is_multiple_of(LEARNING_PERIOD)
    }

    /// Whether `frame` may pass without a search for new impairments.
    pub fn is_calm(&self, frame: &Frame) -> bool {
        let is_as_usual = frame.head_noise < CALM_NOISE * self.usual_noise * frame.gain.powi(2);
        let is_clean = self.clean_frames >= CALM_FRAMES && !self.frames.is_multiple_of(CALM_PERIOD);
        is_as_usual && (is_clean || self.is_routine())
    }

    pub fn unsettle(&mut self) {
        self.steady_frames = 0;
    }

    pub fn note(&mut self, frame: &Frame, is_steady: bool) {
        self.steady_frames = if is_steady { self.steady_frames.saturating_add(1) } else { 0 };
        self.clean_frames = if frame.is_impaired { 0 } else { self.clean_frames.saturating_add(1) };
        let share = (self.clean_frames.clamp(1, NOISE_FRAMES) as f32).recip();
        self.usual_noise += (frame.head_noise / frame.gain.powi(2) - self.usual_noise) * share;
        self.frames += 1;
    }
}
