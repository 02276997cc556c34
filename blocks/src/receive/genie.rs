//! Acquisition for `link.csi=perfect`: an emulator tells each frame's timing, offsets, channel and noise.

use std::collections::VecDeque;

use super::acquisition::{Acquisition, Counts, Found, Shared};
use super::front_end::{FrontEnd, Tracking};
use crate::frame::{Format, Frame, Training, Truth};
use crate::sync::Location;

#[derive(Clone)]
pub(super) struct Genie {
    format: Format,
    training: Training,
    /// Of the present frame and those after it.
    told: VecDeque<Truth>,
    spare: Vec<Truth>,
    position: i64,
}

impl Genie {
    pub fn new(format: &Format) -> Self {
        Self { format: *format, training: Training::new(format), told: VecDeque::new(), spare: Vec::new(), position: 0 }
    }
}

impl Acquisition for Genie {
    fn acquire(&mut self, front_end: &mut FrontEnd, shared: &mut Shared, frame: &mut Frame) -> Option<Found> {
        loop {
            let truth = self.told.front()?;
            let start = truth.arrival.round() as i64 + self.format.best_start(&truth.profile) as i64;
            let location = Location { start, cfo: truth.carrier_offset, sfo: truth.clock_offset };
            if location.end(&self.format, self.format.head_symbols()) > front_end.available() {
                return None;
            }
            (shared.counts.detections, self.position) = (shared.counts.detections + 1, start);
            front_end.demodulate(&location, 0, Tracking::Off, frame);
            truth.response(&self.format, start, frame.gain, &mut frame.sounded);
            let header = self.training.decode_header(&frame.head, &frame.sounded);
            match header.and_then(|header| Found::new(&self.format, header, location)) {
                None => self.spare.extend(self.told.pop_front()),
                found => return found,
            }
        }
    }

    fn demodulate(&mut self, front_end: &mut FrontEnd, found: &Found, frame: &mut Frame) {
        front_end.demodulate(&found.location, found.header.body_symbols(), Tracking::Off, frame);
        let noise_variance = self.told.front().map_or(0.0, |truth| truth.noise_variance);
        (frame.noise_variance, frame.ageing_variance) = (noise_variance * frame.gain * frame.gain, 0.0);
    }

    fn finish(&mut self, found: &Found, frame: &mut Frame) {
        let Some(truth) = self.told.pop_front() else { return };
        truth.response(&self.format, found.location.start, frame.gain, &mut frame.sounded);
        frame.sounded_share = 0.0;
        self.spare.push(truth);
    }

    fn go_on_from(&mut self, position: i64, _: Counts) {
        self.position = position;
    }

    fn earliest(&self) -> i64 {
        self.position
    }

    fn tell(&mut self, truth: &Truth) {
        let mut copy = self.spare.pop().unwrap_or_default();
        copy.copy_from(truth);
        self.told.push_back(copy);
    }

    fn boxed(&self) -> Box<dyn Acquisition> {
        Box::new(self.clone())
    }
}
