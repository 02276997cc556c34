//! Demodulating on any thread.
//!
//! What passes from frame to frame is small and changes slowly: the images, the spurs, the noise's colour and DC. So a receiver on a
//! steady link learns from only some of the frames. It *locates* the others, and a follower demodulates each of those with
//! a copy of what the receiver knew then. A follower keeps nothing, so it does not matter which one gets a frame.

use super::acquisition::Found;
use super::front_end::{FrontEnd, Tracking};
use super::passes::{MAX_SFO, Outcome, Passes};
use crate::correct::Corrections;
use crate::frame::{Format, Frame};
use crate::sync::{DcTracker, Window};
use crate::{LANES, MAX_PORTS};

/// A frame whose header is decoded, with all that a [`Follower`] needs to demodulate it. It is a buffer, to be used again and again.
#[derive(Default)]
pub struct Located(Option<Box<Contents>>);

struct Contents {
    format: Format,
    found: Option<Found>,
    samples: Window,
    corrections: Corrections,
    dc: [DcTracker; MAX_PORTS],
}

impl Located {
    /// Empties it, and makes room for a frame of a `format`.
    pub(super) fn make_room(&mut self, format: &Format) {
        self.0.take_if(|contents| contents.format != *format);
        let contents = self.0.get_or_insert_with(|| {
            let capacity = format.frame_samples() + 2 * margin(format.frame_samples() as i64) as usize;
            let (samples, corrections) = (Window::new(format.rx_antennas(), capacity), Corrections::all(format, 0));
            Box::new(Contents { format: *format, found: None, samples, corrections, dc: Default::default() })
        });
        contents.found = None;
    }

    /// Takes a frame whose samples have all come to the receiver's `front_end`.
    pub(super) fn fill(&mut self, found: Found, FrontEnd { input, corrections, demodulator }: &FrontEnd) {
        let Some(own) = self.0.as_mut() else { return };
        let (span, group) = (found.span(&own.format), LANES as i64);
        // Whether later samples have come depends on the chunks, so the margin holds zeros in their place.
        own.samples.copy_from(&input.raw, (span.start & -group) - group..span.end + corrections.lookahead());
        own.samples.cover(own.samples.first..own.samples.end() + margin(span.end - span.start));
        own.corrections.follow(corrections);
        (own.found, own.dc) = (Some(found), demodulator.dc);
    }
}

/// How far a new SFO can move the end of a frame of `length` samples, and some groups more.
fn margin(length: i64) -> i64 {
    (2.0 * MAX_SFO * length as f32) as i64 + 4 * LANES as i64
}

impl std::fmt::Debug for Located {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Located").field(&self.0.as_ref().and_then(|contents| contents.found)).finish()
    }
}

/// Demodulates the frames that a [`Receiver`](super::Receiver) has only [located](super::Receiver::next_or_located).
#[derive(Clone)]
pub struct Follower {
    format: Format,
    passes: Passes,
}

impl Follower {
    /// For a receiver of this `format`.
    pub fn new(format: &Format) -> Self {
        Self { format: *format, passes: Passes::new(format, Corrections::all(format, format.frame_samples())) }
    }

    /// Fills `frame`. Returns false if `located` holds no frame of this follower's format.
    pub fn demodulate(&mut self, located: &mut Located, frame: &mut Frame) -> bool {
        let Some(contents) = located.0.as_mut().filter(|contents| contents.format == self.format) else { return false };
        let (Some(mut found), passes) = (contents.found, &mut self.passes) else { return false };
        std::mem::swap(&mut passes.front_end.input.raw, &mut contents.samples);
        passes.front_end.corrections.follow(&contents.corrections);
        passes.front_end.demodulator.dc = contents.dc;
        passes.begin();
        let demodulate = |front_end: &mut FrontEnd, found: &Found, frame: &mut Frame| {
            front_end.demodulate(&found.location, found.header.body_symbols(), Tracking::On, frame);
        };
        // A follower cannot search again, so it passes on a void frame as it is, to be counted with its errors.
        while let Outcome::Again = passes.run(&mut found, frame, demodulate) {}
        passes.commit(&found, frame);
        passes.split_body(frame);
        std::mem::swap(&mut passes.front_end.input.raw, &mut contents.samples);
        true
    }
}
