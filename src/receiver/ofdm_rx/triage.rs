//! How a sweep or a live comparison keeps up with a radio. Searching less would hurt some schemes more than others, so it leaves out whole rounds.

use std::sync::Arc;
use std::time::Instant;

use gcmb_blocks::ofdm::Header;

use crate::link::kit::{Knob, Link, Setup, Tags};
use crate::link::measurements::Compared;
use crate::link::messages::{Deadline, Skipped};

/// One round in this many is decoded however late it is, so that the counts always grow.
const SURE_PERIOD: u64 = 16;

pub struct Triage {
    link: Arc<Link>,
    comparison: Knob,
    /// The latest round, and whether it is left out.
    round: Option<(u64, bool)>,
    skipped: u64,
}

impl Triage {
    /// `None` without a radio.
    pub fn new(setup: &Setup) -> Option<Self> {
        let link = Some(setup.link()).filter(|link| link.has_radio())?.clone();
        Some(Self { link, comparison: setup.knob(Compared::KNOB, 0.0), round: None, skipped: 0 })
    }

    /// Whether the frame with this `header` goes on. It takes the deadline out of the `tags`, so that no later block hurries.
    pub fn admits(&mut self, header: &Header, tags: &mut Tags) -> bool {
        let (wiring, index) = (&self.link.wiring, self.link.wiring.schedule.index(header.sequence));
        let round = match wiring.is_swept {
            true => index / wiring.schedule.round(),
            false if self.comparison.get() != 0.0 => Compared::round(index),
            false => return true,
        };
        let deadline = tags.set::<Deadline>().0.take();
        let is_late =
            || !round.is_multiple_of(SURE_PERIOD) && deadline.is_some_and(|deadline| Instant::now() > deadline);
        let is_left_out = self.round.filter(|latest| latest.0 == round).map_or_else(is_late, |latest| latest.1);
        (self.round, self.skipped) = (Some((round, is_left_out)), self.skipped + u64::from(is_left_out));
        *tags.set() = Skipped(self.skipped);
        !is_left_out
    }
}
