//! Telling the frames that the computer's load has cost from those that the link has. A sweep leaves out every round that has one.

use crate::link::Link;
use crate::link::messages::{FrameCount, Outcome};

/// Fading and the clocks move a frame's start by less than this many samples, and this share of the time since the last.
const JITTER: (i64, i64) = (64, 2000);

/// Some frames in a row: one that came, or a number that did not.
#[derive(Clone, Copy)]
pub struct Judged {
    pub frame: Option<FrameCount>,
    pub count: u64,
    /// Whether the receiver left them out, or the stream of samples broke in them.
    pub is_spoilt: bool,
}

/// Holds each frame back until the next one shows whether the stream broke in between.
pub struct Breaks {
    is_on_radios: bool,
    /// Known only where this link's own transmitter sends frames of one length.
    frame_samples: Option<i64>,
    last: Option<FrameCount>,
    lost: u64,
    has_broken: bool,
}

impl Breaks {
    pub fn new(link: &Link) -> Self {
        let is_even = link.wiring.own_run_id.is_some() && !link.is_two_way();
        let frame_samples = is_even.then_some(link.format.frame_samples() as i64);
        Self { is_on_radios: link.has_radio(), frame_samples, last: None, lost: 0, has_broken: false }
    }

    /// What has become clear with one more `outcome`.
    pub fn take(&mut self, outcome: Outcome, link: &Link) -> [Option<Judged>; 2] {
        let whole = |frame, count| [Some(Judged { frame, count, is_spoilt: false }), None];
        match outcome {
            Outcome::Received(frame) if !self.is_on_radios => whole(Some(frame), 1),
            Outcome::Lost { frames, .. } if !self.is_on_radios => whole(None, frames),
            Outcome::Lost { frames, .. } => {
                self.lost += frames;
                [None; 2]
            }
            Outcome::Received(frame) => {
                let is_cut = self.last.is_some_and(|last| self.is_cut(&last, &frame, link.real_sample_rate()));
                let was_skipped = frame.skipped_before > self.last.map_or(0, |last| last.skipped_before);
                self.has_broken |= is_cut || was_skipped;
                self.release(Some(frame), is_cut, is_cut || was_skipped)
            }
        }
    }

    /// What is still held at the end. Nothing follows to tell why the last frames were lost, so earlier breaks do.
    pub fn finish(&mut self) -> [Option<Judged>; 2] {
        self.release(None, false, self.has_broken)
    }

    fn release(
        &mut self,
        next: Option<FrameCount>,
        is_last_spoilt: bool,
        are_lost_spoilt: bool,
    ) -> [Option<Judged>; 2] {
        let (last, lost) = (std::mem::replace(&mut self.last, next), std::mem::take(&mut self.lost));
        [
            last.map(|frame| Judged { frame: Some(frame), count: 1, is_spoilt: is_last_spoilt }),
            Some(Judged { frame: None, count: lost, is_spoilt: are_lost_spoilt }),
        ]
    }

    /// Whether a radio has dropped samples between two frames, or the later one is not where its number puts it.
    fn is_cut(&self, last: &FrameCount, next: &FrameCount, sample_rate: f64) -> bool {
        let taken = next.quality.start - last.quality.start;
        let frames = i64::from(next.header.sequence.wrapping_sub(last.header.sequence));
        let is_off = |due: i64| (taken - due).abs() > JITTER.0 + due.abs() / JITTER.1;
        ((next.time_s - last.time_s) * sample_rate - taken as f64).abs() > 1.0
            || self.frame_samples.is_some_and(|samples| is_off(frames * samples))
    }
}
