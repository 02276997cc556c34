//! From the samples to the subcarriers, with the corrections in their places.

use std::ops::Range;

use crate::LANES;
use crate::correct::{Corrections, Stretch};
use crate::frame::{Format, Frame};
use crate::sync::{Demodulator, Input, Location, Window};

/// The share that a weak frame's own pilots have in its SFO.
const OWN_SFO_SHARE: f32 = 0.1;

/// Whether a demodulation follows the pilots.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Tracking {
    On,
    /// On, but mostly with this SFO in place of the one that they show.
    WithSfo(f32),
    Off,
}

#[derive(Clone)]
pub(super) struct FrontEnd {
    pub input: Input,
    pub corrections: Corrections,
    pub demodulator: Demodulator,
}

impl FrontEnd {
    pub fn new(format: &Format, corrections: Corrections) -> Self {
        let capacity = 4 * format.frame_samples() + 2 * Stretch::idle_samples(format);
        let input = Input::new(format.rx_antennas(), Self::kept(format), capacity);
        Self { input, corrections, demodulator: Demodulator::new(format) }
    }

    /// How far before the search position a frame can prove to start.
    pub fn history(format: &Format) -> usize {
        format.preamble_samples() + format.cyclic_prefix()
    }

    /// That, and what the filters read before it.
    pub fn kept(format: &Format) -> usize {
        Self::history(format) + 3 * LANES
    }

    /// The position after the last sample that can be used.
    pub fn available(&self) -> i64 {
        self.input.raw.end() - self.corrections.lookahead()
    }

    /// Makes [`Self::samples`] hold `range`.
    pub fn clean(&mut self, range: Range<i64>, stretch: Option<&Stretch>) {
        self.corrections.clean_samples(&self.input.raw, range, stretch);
    }

    /// The samples that were cleaned last.
    pub fn samples(&self) -> &Window {
        self.corrections.samples(&self.input.raw)
    }

    /// Fills `frame` from the cleaned samples, with the head and a number of `data_symbols`.
    pub fn demodulate(&mut self, location: &Location, data_symbols: usize, tracking: Tracking, frame: &mut Frame) {
        self.demodulator.transform(self.corrections.samples(&self.input.raw), location, data_symbols, frame);
        if tracking != Tracking::Off {
            self.corrections.clean_pilots(&mut self.demodulator.pilots, frame);
            if let Tracking::WithSfo(sfo) = tracking {
                self.demodulator.pilots.known_sfo = Some((sfo, OWN_SFO_SHARE));
            }
            self.demodulator.track(frame);
        }
        self.demodulator.derotate(frame);
    }
}
