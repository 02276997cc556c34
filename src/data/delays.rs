//! How long packets take, from the moment at which their source took them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::link::kit::{Link, Meter, Setup};
use crate::link::measurements::PacketDelays;

/// A report may speak of a frame that left this many frames ago.
const FRAMES: usize = 1 << 14;

/// A time, both in frames sent and by the clock.
#[derive(Clone, Copy)]
pub struct Moment {
    pub frame: u64,
    clock: Instant,
}

impl Moment {
    pub fn now(frame: u64) -> Self {
        Self { frame, clock: Instant::now() }
    }
}

pub struct DelayMeter {
    /// When each frame left, by its sequence number.
    departures: Vec<Moment>,
    delays: Meter<PacketDelays>,
    link: Arc<Link>,
}

impl DelayMeter {
    pub fn new(setup: &Setup) -> Self {
        Self {
            departures: vec![Moment::now(0); FRAMES],
            delays: setup.meter(PacketDelays::default()),
            link: setup.link().clone(),
        }
    }

    pub fn note_departure(&mut self, sequence: u32, now: Moment) {
        self.departures[sequence as usize % FRAMES] = now;
    }

    /// Takes the `arrivals` of the packets that a report confirms. The latest frame that it has `heard` completed them.
    pub fn confirm(&mut self, heard: u32, now: Moment, arrivals: impl Iterator<Item = Moment>) {
        let completed = self.departures[heard as usize % FRAMES];
        let frame_s = self.link.format.frame_samples() as f64 / self.link.real_sample_rate();
        // Packets are taken once for each frame, so on average they have waited for half of one.
        let untaken = Duration::from_secs_f64(frame_s / 2.0);
        // An unpaced link outruns the clock, and one on a slow computer falls behind it.
        let between = |from: Moment, to: Moment| {
            Duration::from_secs_f64(to.frame.saturating_sub(from.frame) as f64 * frame_s).max(to.clock - from.clock)
                + untaken
        };
        self.delays.update(|delays| {
            for arrival in arrivals {
                delays.until_sent.add(between(arrival, completed));
                delays.until_confirmed.add(between(arrival, now));
            }
        });
    }
}
