//! Noticing a call that never returns.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::atomic::AtomicCell;

#[derive(Debug, Default)]
struct State {
    /// A reference to a reference is one word, and so needs no lock.
    what: AtomicCell<Option<&'static &'static str>>,
    limit_us: AtomicU64,
    /// How long the watcher has seen the block at it.
    watched_us: AtomicU64,
}

/// Lets the graph end although a [device](super::Pace::Device)'s block hangs in a call.
#[derive(Clone, Debug, Default)]
pub struct Watchdog(Arc<State>);

impl Watchdog {
    /// Says what the block is about to do, such as `&"a read"`. If it neither returns nor says something new within
    /// `limit`, the graph fails and ends without it.
    pub fn expect(&self, what: &'static &'static str, limit: Duration) {
        self.0.watched_us.store(0, Relaxed);
        self.0.limit_us.store(limit.as_micros() as u64, Relaxed);
        self.0.what.store(Some(what));
    }

    /// Adds a `step` for which the block was busy. Returns what is overdue, and its limit.
    pub(super) fn watch(&self, step: Duration) -> Option<(&'static str, Duration)> {
        let (what, watched_us) = (self.0.what.load()?, self.0.watched_us.fetch_add(step.as_micros() as u64, Relaxed));
        let limit_us = self.0.limit_us.load(Relaxed);
        (watched_us > limit_us).then(|| (*what, Duration::from_micros(limit_us)))
    }
}
