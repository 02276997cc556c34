//! Holding a source to the sample rate.

use std::time::{Duration, Instant};

use super::Link;

/// A source that falls further behind starts afresh, and does not race to catch up.
const BACKLOG: Duration = Duration::from_millis(100);

/// Holds a source to the sample rate, if the run is paced.
#[derive(Debug)]
pub struct Pacer {
    /// `None` if the run is not paced, or a radio paces it.
    sample_rate: Option<f64>,
    start: Option<Instant>,
    samples: u64,
}

impl Pacer {
    /// For a source of this `link`.
    pub fn new(link: &Link) -> Self {
        Self { sample_rate: link.is_paced().then_some(link.sample_rate), start: None, samples: 0 }
    }

    /// When the next samples are due, unless they are already.
    pub fn wait(&mut self) -> Option<Instant> {
        let (rate, now) = (self.sample_rate?, Instant::now());
        let due = *self.start.get_or_insert(now) + Duration::from_secs_f64(self.samples as f64 / rate);
        if now > due + BACKLOG {
            (self.start, self.samples) = (Some(now), 0);
        }
        (now < due).then_some(due)
    }

    /// Counts samples that were sent.
    pub fn add(&mut self, samples: usize) {
        self.samples += samples as u64;
    }
}
