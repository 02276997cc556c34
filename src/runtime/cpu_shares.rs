//! Sharing a worker's CPU time out among the blocks that it worked.
//!
//! Reading the thread's clock is a system call, which takes as long as some blocks do. So each step is timed on the wall
//! clock, and the thread's is read only around a sweep.

use std::time::{Duration, Instant};

use crate::clock::thread_cpu_time;

pub struct CpuShares {
    /// The block and the wall time of each, in this sweep.
    times: Vec<(usize, Duration)>,
    cpu_time: Duration,
    last: Instant,
}

impl CpuShares {
    pub fn new(blocks: usize) -> Self {
        Self { times: Vec::with_capacity(blocks), cpu_time: Duration::ZERO, last: Instant::now() }
    }

    /// Starts a sweep, and returns the time.
    pub fn begin(&mut self) -> Instant {
        if self.times.is_empty() {
            (self.cpu_time, self.last) = (thread_cpu_time(), Instant::now());
        }
        self.times.clear();
        self.last
    }

    /// Ends the step of a `block` that worked, and returns how long it took.
    pub fn end_of(&mut self, block: usize) -> Duration {
        let before = std::mem::replace(&mut self.last, Instant::now());
        self.times.push((block, self.last - before));
        self.last - before
    }

    /// Ends a sweep, and passes each step's block and CPU time to `charge`.
    pub fn settle(&mut self, mut charge: impl FnMut(usize, Duration)) {
        if self.times.is_empty() {
            return;
        }
        let before = std::mem::replace(&mut self.cpu_time, thread_cpu_time());
        self.last = Instant::now();
        let mut away = self.times.iter().map(|step| step.1).sum::<Duration>().saturating_sub(self.cpu_time - before);
        // The time for which the thread did not run most likely fell into the longest steps.
        self.times.sort_unstable_by_key(|step| std::cmp::Reverse(step.1));
        for &(block, time) in &self.times {
            charge(block, time.saturating_sub(away));
            away = away.saturating_sub(time);
        }
    }
}

#[test]
fn time_spent_asleep_is_charged_to_no_block() {
    let (mut shares, mut charged, start) = (CpuShares::new(2), [Duration::ZERO; 2], thread_cpu_time());
    shares.begin();
    std::thread::sleep(Duration::from_millis(30));
    assert!(shares.end_of(0) >= Duration::from_millis(30));
    shares.end_of(1);
    shares.settle(|block, time| charged[block] += time);
    assert!(charged[0] + charged[1] <= thread_cpu_time() - start, "{charged:?}");
}
