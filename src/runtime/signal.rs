//! How idle workers sleep and are woken. Messages never pass through here, and no worker waits for another.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::Thread;
use std::time::{Duration, Instant};

pub(super) const LONGEST_SLEEP: Duration = Duration::from_millis(20);
const NO_ALARM: u64 = u64::MAX;

#[derive(Debug, Default)]
struct Sleeper {
    thread: OnceLock<Thread>,
    is_asleep: AtomicBool,
}

#[derive(Debug)]
pub(super) struct Signal {
    /// Counts the work done.
    epoch: AtomicU64,
    /// The threads of devices, and then those that share the other blocks.
    workers: Vec<Sleeper>,
    devices: usize,
    /// The earliest deadline that a sleeper waits for, in nanoseconds from `origin`.
    alarm: AtomicU64,
    origin: Instant,
}

impl Signal {
    pub fn new(devices: usize, shared: usize) -> Self {
        let workers = (0..devices + shared).map(|_| Sleeper::default()).collect();
        Self { epoch: 0.into(), workers, devices, alarm: NO_ALARM.into(), origin: Instant::now() }
    }

    pub fn epoch(&self) -> u64 {
        self.epoch.load(SeqCst)
    }

    /// Tells spinning workers that something happened. Sleepers need [`Self::wake`] as well, which costs a system call.
    pub fn advance(&self) {
        self.epoch.fetch_add(1, SeqCst);
    }

    pub fn wake(&self) {
        asleep(&self.workers).for_each(Thread::unpark);
    }

    /// Wakes the devices' threads, but only one of the others. If that finds work, it wakes the next.
    pub fn wake_one(&self) {
        let (devices, shared) = self.workers.split_at(self.devices);
        asleep(devices).chain(asleep(shared).take(1)).for_each(Thread::unpark);
    }

    /// Returns once the epoch has moved on from `seen`, or at `deadline` unless another sleeper will be up by then. Spins
    /// for up to `spin` first. Each thread passes its own number as `worker`.
    pub fn wait(&self, worker: usize, seen: u64, spin: Duration, deadline: Instant) {
        let spin_until = deadline.min(Instant::now() + spin);
        while self.epoch() == seen && Instant::now() < spin_until {
            std::hint::spin_loop();
        }
        if self.epoch() != seen {
            return;
        }
        let (sleeper, alarm) =
            (&self.workers[worker], deadline.saturating_duration_since(self.origin).as_nanos() as u64);
        sleeper.thread.get_or_init(std::thread::current);
        sleeper.is_asleep.store(true, SeqCst);
        let keeps_time = alarm < self.alarm.fetch_min(alarm, SeqCst);
        let until = if keeps_time { deadline } else { Instant::now() + LONGEST_SLEEP };
        while let Some(left) = until.checked_duration_since(Instant::now()).filter(|_| self.epoch() == seen) {
            std::thread::park_timeout(left);
        }
        if keeps_time {
            // Unless an earlier one has been set since.
            _ = self.alarm.compare_exchange(alarm, NO_ALARM, SeqCst, SeqCst);
        }
        sleeper.is_asleep.store(false, SeqCst);
    }
}

fn asleep(workers: &[Sleeper]) -> impl Iterator<Item = &Thread> {
    workers.iter().filter(|worker| worker.is_asleep.load(SeqCst)).filter_map(|worker| worker.thread.get())
}
