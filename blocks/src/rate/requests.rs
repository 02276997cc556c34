//! What was predicted and asked for at each of the last frames, and so which request a frame has followed.

use crate::frame::{Header, Mcs};

/// The most codes that an adapter chooses among: each QAM under a rotation, on one beam and on each, and six pairs.
pub(super) const MOST_CODES: usize = 18;
/// An older request is taken to be this old, which is beyond any prediction.
const FRAMES: usize = 4096;
/// The votes are halved once a lag has this many, so that they can follow a lag that changes.
const MOST_VOTES: u8 = 64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub sequence: u32,
    pub mode: Mcs,
    /// Each code's effective SNR.
    pub predicted_db: [f32; MOST_CODES],
}

#[derive(Clone, Debug)]
pub(super) struct Requests {
    /// By sequence number.
    ring: Vec<Option<Request>>,
    last_mode: Option<Mcs>,
    /// For each lag, how often the frames' mode has changed as the requests had so long before.
    votes: Vec<u8>,
    /// 0 until a frame has shown it.
    lag: usize,
    frames: usize,
}

impl Requests {
    pub fn new() -> Self {
        Self { ring: vec![None; FRAMES], last_mode: None, votes: vec![0; FRAMES], lag: 0, frames: 0 }
    }

    pub fn add(&mut self, request: Request) {
        self.ring[request.sequence as usize % FRAMES] = Some(request);
    }

    /// How many frames old the feedback is that a frame has followed. The header of an open-loop frame does not say, but
    /// its mode shows which request has come through. Until one has, the lag is at least the frames so far.
    pub fn lag(&mut self, header: &Header) -> usize {
        let has_changed = self.last_mode.replace(header.mode).is_some_and(|last| last != header.mode);
        if header.report_age > 0 {
            self.lag = usize::from(header.report_age).min(FRAMES - 1);
        } else if has_changed {
            for lag in 1..FRAMES - 1 {
                let is_asked = |lag: usize| self.before(header, lag).is_some_and(|request| request.mode == header.mode);
                self.votes[lag] += u8::from(is_asked(lag) && !is_asked(lag + 1));
            }
            self.lag = (0..FRAMES).rev().max_by_key(|&lag| self.votes[lag]).unwrap_or(0);
            if self.votes[self.lag] >= MOST_VOTES {
                self.votes.iter_mut().for_each(|votes| *votes /= 2);
            }
        }
        self.frames = (self.frames + 1).min(FRAMES);
        // Half of them, so that there is a request to compare each frame with.
        if self.lag > 0 { self.lag } else { self.frames / 2 }
    }

    /// The request at the frame that came `lag` before this one.
    pub fn before(&self, header: &Header, lag: usize) -> Option<&Request> {
        let sequence = header.sequence.wrapping_sub(lag as u32);
        self.ring[sequence as usize % FRAMES].as_ref().filter(|request| request.sequence == sequence)
    }
}
