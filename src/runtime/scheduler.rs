//! Runs blocks on a few worker threads.
//!
//! Each worker goes down the blocks in the order of the data, and works any that no other worker holds. It so tends to
//! carry one frame through the whole link, in its own cache, and the load balances itself.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::signal::{LONGEST_SLEEP, Signal};
use super::{Node, Pace, Progress};
use crate::clock::thread_cpu_time;
use crate::{Error, Result};

/// An unpaced worker waits this long for work before it sleeps. A longer call of `work` is worth waking others for.
const SPIN: Duration = Duration::from_micros(100);

pub struct Scheduler {
    /// In the order of the data.
    pub nodes: Vec<Arc<Node>>,
    is_paced: bool,
    has_device: bool,
    signal: Signal,
    unfinished: AtomicUsize,
    threads: AtomicUsize,
    failure: OnceLock<Error>,
    /// Set by any block that waits for the clock, which is no stall.
    waited: AtomicBool,
}

impl Scheduler {
    /// Starts every block, then `workers` threads and one more for each device. `is_paced` says that the sources wait for
    /// the clock, so that workers need not hurry.
    pub fn start(nodes: Vec<Arc<Node>>, workers: usize, is_paced: bool) -> Result<Arc<Self>> {
        let (devices, shared): (Vec<usize>, Vec<usize>) =
            (0..nodes.len()).partition(|&index| nodes[index].pace == Pace::Device);
        // Devices first: they are the likeliest to fail, and the others may want to know how they came up.
        devices.iter().chain(&shared).try_for_each(|&index| nodes[index].start())?;
        let (has_device, mut teams) = (!devices.is_empty(), vec![shared.clone(); workers.min(shared.len())]);
        teams.extend(devices.into_iter().map(|device| vec![device]));
        let (failure, waited, threads) = Default::default();
        let (signal, unfinished) = (Signal::new(teams.len()), nodes.len().into());
        let scheduler = Arc::new(Self { unfinished, threads, nodes, is_paced, has_device, signal, failure, waited });
        for (worker, team) in teams.into_iter().enumerate() {
            let own = scheduler.clone();
            scheduler.threads.fetch_add(1, SeqCst);
            if let Err(error) =
                std::thread::Builder::new().name("gcmb-worker".into()).spawn(move || own.serve(worker, &team))
            {
                scheduler.threads.fetch_sub(1, SeqCst);
                scheduler.fail(Error::failure(format!("cannot start a thread: {error}")));
            }
        }
        Ok(scheduler)
    }

    /// Ends the graph. The first error is the one reported.
    pub fn fail(&self, error: Error) {
        self.failure.get_or_init(|| error);
        self.nudge();
    }

    pub fn nudge(&self) {
        self.signal.advance();
        self.signal.wake();
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    pub fn has_ended(&self) -> bool {
        self.threads.load(SeqCst) == 0
    }

    /// A number that changes whenever a block works, and whether one has waited for the clock since the last call.
    pub fn activity(&self) -> (u64, bool) {
        (self.signal.epoch(), self.waited.swap(false, SeqCst))
    }

    fn serve(&self, worker: usize, team: &[usize]) {
        let spin = if self.is_paced || self.has_device { Duration::ZERO } else { SPIN };
        let mut was_idle = true;
        while self.unfinished.load(SeqCst) > 0 && self.failure.get().is_none() {
            let seen = self.signal.epoch();
            let deadline = self.sweep(team);
            match deadline {
                // One worker carries a paced frame through in one sweep. Waking another pays only if more is waiting.
                None if self.is_paced && !self.has_device && was_idle => {}
                None => self.signal.wake(),
                Some(deadline) => self.signal.wait(worker, seen, spin, deadline),
            }
            was_idle = deadline.is_some();
        }
        self.nudge();
        // After a failure this closes files and devices.
        team.iter().for_each(|&index| self.nodes[index].abandon());
        self.threads.fetch_sub(1, SeqCst);
    }

    /// Offers each block one turn. If none worked, returns when to look again.
    fn sweep(&self, team: &[usize]) -> Option<Instant> {
        let mut deadline = Some(Instant::now() + LONGEST_SLEEP);
        let mut cpu_time = thread_cpu_time();
        for node in team.iter().map(|&index| &self.nodes[index]).take_while(|_| self.failure.get().is_none()) {
            match node.turn() {
                Ok(Progress::Idle) => {}
                Ok(Progress::WaitUntil(time)) => {
                    self.waited.store(true, SeqCst);
                    deadline = deadline.map(|deadline| deadline.min(time));
                }
                Ok(progress) => {
                    if progress == Progress::Done {
                        self.unfinished.fetch_sub(1, SeqCst);
                    }
                    let before = std::mem::replace(&mut cpu_time, thread_cpu_time());
                    node.cpu_ns.fetch_add((cpu_time - before).as_nanos() as u64, SeqCst);
                    self.signal.advance();
                    if cpu_time - before > SPIN {
                        self.signal.wake();
                    }
                    deadline = None;
                }
                Err(error) => self.fail(error),
            }
        }
        deadline
    }
}
