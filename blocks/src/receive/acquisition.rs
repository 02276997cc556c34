//! How a receiver comes to know where the next frame is.

use std::ops::Range;

use super::front_end::{FrontEnd, Tracking};
use super::spacing::Spacing;
use crate::correct::Stretch;
use crate::frame::{Beacon, Format, Frame, Header, Truth};
use crate::sync::Location;

/// A frame whose header is decoded.
#[derive(Clone, Copy, Debug)]
pub(super) struct Found {
    pub header: Header,
    pub location: Location,
}

impl Found {
    /// `None` if the header is not one of this format's.
    pub fn new(format: &Format, mut header: Header, location: Location) -> Option<Self> {
        let own = format.dispersion().filter(|own| match header.named_code {
            Some(checksum) => own.checksum() == checksum && format.precoder().is_none(),
            None => format.precoder().is_some(),
        });
        let code = header.mode.code.with_dispersion(own);
        let is_known = header.named_code.take().is_none() || code.own_dispersion().is_some();
        header.mode.code = code;
        let fits = format.samples_with(header.body_symbols()) <= Format::MAX_FRAME_SAMPLES
            && code.size() == format.streams()
            && usize::from(header.data_symbols).is_multiple_of(code.uses());
        ((is_known && fits) || header.beacon.is_some()).then_some(Self { header, location })
    }

    pub fn stretch(&self, format: &Format) -> Stretch {
        Stretch { location: self.location, symbols: format.head_symbols() + self.header.body_symbols(), is_frame: true }
    }

    pub fn span(&self, format: &Format) -> Range<i64> {
        self.stretch(format).span(format)
    }
}

/// A beacon that the search has passed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HeardBeacon {
    pub beacon: Beacon,
    /// The position at which it began, by the channel's mean delay.
    pub arrival: f64,
    /// In cycles per sample.
    pub cfo: f64,
    /// At the antenna: N0, and the power on a subcarrier with it.
    pub noise_variance: f32,
    pub power: f32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counts {
    pub detections: u64,
    pub false_starts: u64,
    pub ignored_frames: u64,
    pub beacons: u64,
}

/// What the receiver and its acquisition share.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Shared {
    pub counts: Counts,
    /// The transmitter run whose frames are passed over.
    pub ignored_run: Option<u16>,
    /// The SFO that is tried first.
    pub sfo: f32,
    pub spacing: Spacing,
    /// The checksum of a user's code that is not this format's, and the headers in a row that have named it.
    pub foreign_code: (u16, u32),
}

/// The search, or a genie that tells.
pub(super) trait Acquisition: Send + Sync {
    /// The next frame, unless that takes more samples. It uses `frame` for its work.
    fn acquire(&mut self, front_end: &mut FrontEnd, shared: &mut Shared, frame: &mut Frame) -> Option<Found>;

    /// Demodulates the whole of the frame that it found.
    fn demodulate(&mut self, front_end: &mut FrontEnd, found: &Found, frame: &mut Frame) {
        front_end.demodulate(&found.location, found.header.body_symbols(), Tracking::On, frame);
    }

    /// Takes the `frame` that it found once that is finished. It may put a better channel into it.
    fn finish(&mut self, found: &Found, frame: &mut Frame);

    /// In place of those two and the next: does without the frame that it found, and goes on from `position`. Returns false, and does
    /// nothing, if it needs to learn from that frame.
    fn pass_on(&mut self, _found: &Found, _position: i64, _counts: Counts) -> bool {
        false
    }

    /// Goes on from `position`, with the `counts` as they are there.
    fn go_on_from(&mut self, position: i64, counts: Counts);

    /// From where on it may still need the samples.
    fn earliest(&self) -> i64;

    fn tell(&mut self, _truth: &Truth) {}

    /// The oldest of the latest few beacons that has not been taken.
    fn take_beacon(&mut self) -> Option<HeardBeacon> {
        None
    }

    fn boxed(&self) -> Box<dyn Acquisition>;
}

impl Clone for Box<dyn Acquisition> {
    fn clone(&self) -> Self {
        self.boxed()
    }
}
