//! Runs blocks on a few worker threads.
//!
//! Each worker goes down the blocks in the order of the data, and works any that no other worker holds. It so tends to
//! carry one frame through the whole link, in its own cache, and the load balances itself.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::cpu_shares::CpuShares;
use super::signal::{LONGEST_SLEEP, Signal};
use super::{Node, Pace, Progress, worker_thread};
use crate::{Error, Result};

/// An unpaced worker waits this long for work before it sleeps. A longer call of `work` is worth waking others for.
const SPIN: Duration = Duration::from_micros(100);

pub struct Scheduler {
    /// In the order of the data.
    pub nodes: Vec<Arc<Node>>,
    is_paced: bool,
    has_device: bool,
    signal: Signal,
    /// Blocks.
    started: AtomicUsize,
    unfinished: AtomicUsize,
    threads: AtomicUsize,
    failure: OnceLock<Error>,
    /// Set by any block that waits for the clock, which is no stall.
    waited: AtomicBool,
}

impl Scheduler {
    /// Starts every block, with a thread for each device, and then `workers` threads for the others. `is_paced` says that
    /// the sources wait for the clock, so that workers need not hurry.
    ///
    /// A block that cannot start is an error. One that hangs is a failure of the graph, which has then ended.
    pub fn start(nodes: Vec<Arc<Node>>, workers: usize, is_paced: bool) -> Result<Arc<Self>> {
        let (devices, shared): (Vec<usize>, Vec<usize>) =
            (0..nodes.len()).partition(|&index| nodes[index].pace == Pace::Device);
        let (has_device, workers) =
            (!devices.is_empty(), workers.min(shared.iter().map(|&index| nodes[index].replicas()).sum()));
        let (failure, waited, threads, started) = Default::default();
        let (signal, unfinished) = (Signal::new(devices.len(), workers), nodes.len().into());
        let scheduler =
            Arc::new(Self { unfinished, started, threads, nodes, is_paced, has_device, signal, failure, waited });
        // Devices first, one by one: they are the likeliest to fail, and the others may want to know how they came up.
        for (worker, &device) in devices.iter().enumerate() {
            scheduler.spawn(move |own| {
                own.start_node(device);
                own.serve(worker, &[device]);
            });
            scheduler.watch_until(|| scheduler.started.load(SeqCst) > worker || scheduler.failure().is_some());
        }
        shared.iter().for_each(|&index| scheduler.start_node(index));
        if let Some(error) = scheduler.failure().cloned() {
            shared.iter().for_each(|&index| scheduler.nodes[index].abandon());
            scheduler.watch_until(|| scheduler.has_ended());
            return if scheduler.has_stuck_threads() { Ok(scheduler) } else { Err(error) };
        }
        for worker in devices.len()..devices.len() + workers {
            let team = shared.clone();
            scheduler.spawn(move |own| own.serve(worker, &team));
        }
        scheduler.nudge();
        Ok(scheduler)
    }

    fn start_node(&self, index: usize) {
        match self.failure().map_or_else(|| self.nodes[index].start(), |error| Err(error.clone())) {
            Ok(()) => _ = self.started.fetch_add(1, SeqCst),
            Err(error) => self.fail(error),
        }
    }

    fn spawn(self: &Arc<Self>, task: impl FnOnce(&Self) + Send + 'static) {
        let own = self.clone();
        self.threads.fetch_add(1, SeqCst);
        if let Err(error) = worker_thread().spawn(move || task(&own)) {
            self.threads.fetch_sub(1, SeqCst);
            self.fail(Error::failure(format!("cannot start a thread: {error}")));
        }
    }

    fn watch_until(&self, condition: impl Fn() -> bool) {
        let step = Duration::from_millis(2);
        while !condition() {
            std::thread::sleep(step);
            self.watch(step);
        }
    }

    /// Tells the watchdogs that a `step` of time has passed. Counting steps keeps a suspended process from looking stuck.
    pub fn watch(&self, step: Duration) {
        let devices = self.nodes.iter().filter(|node| node.pace == Pace::Device);
        devices.filter_map(|node| node.watch(step).err()).for_each(|error| self.fail(error));
    }

    pub fn has_stuck_threads(&self) -> bool {
        self.nodes.iter().any(|node| node.is_stuck())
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
        self.threads.load(SeqCst) <= self.nodes.iter().filter(|node| node.is_stuck()).count()
    }

    /// A number that changes whenever a block works, and whether one has waited for the clock since the last call.
    pub fn activity(&self) -> (u64, bool) {
        (self.signal.epoch(), self.waited.swap(false, SeqCst))
    }

    fn serve(&self, worker: usize, team: &[usize]) {
        let spin = if self.is_paced || self.has_device { Duration::ZERO } else { SPIN };
        let (mut was_idle, mut shares) = (true, CpuShares::new(team.len()));
        while self.unfinished.load(SeqCst) > 0 && self.failure.get().is_none() {
            let seen = self.signal.epoch();
            let has_begun = self.started.load(SeqCst) == self.nodes.len();
            let deadline = if has_begun { self.sweep(team, &mut shares) } else { Some(Instant::now() + LONGEST_SLEEP) };
            match deadline {
                // One worker carries a paced frame through in one sweep. Waking another pays only if more is waiting.
                None if self.is_paced && !self.has_device && was_idle => {}
                None => self.signal.wake_one(),
                Some(deadline) => self.signal.wait(worker, seen, spin, deadline),
            }
            was_idle = deadline.is_some();
        }
        self.nudge();
        // After a failure this closes files and devices.
        team.iter().for_each(|&index| self.nodes[index].abandon());
        self.threads.fetch_sub(1, SeqCst);
    }

    /// Lets each block work once. If none did, returns when to look again.
    fn sweep(&self, team: &[usize], shares: &mut CpuShares) -> Option<Instant> {
        let mut deadline = Some(shares.begin() + LONGEST_SLEEP);
        let (epoch, mut is_deadlocked) = (self.signal.epoch(), !self.has_device);
        for (index, node) in team.iter().map(|&index| (index, &self.nodes[index])) {
            if self.failure.get().is_some() {
                break;
            }
            let outcome = node.step();
            is_deadlocked &= outcome == Ok(Some(Progress::Idle)) || node.has_ended();
            match outcome {
                Ok(None | Some(Progress::Idle)) => {}
                Ok(Some(Progress::WaitUntil(time))) => {
                    self.waited.store(true, SeqCst);
                    deadline = deadline.map(|deadline| deadline.min(time));
                }
                Ok(Some(progress)) => {
                    if progress == Progress::Done {
                        self.unfinished.fetch_sub(1, SeqCst);
                    }
                    self.signal.advance();
                    if shares.end_of(index) > SPIN {
                        self.signal.wake_one();
                    }
                    deadline = None;
                }
                Err(error) => self.fail(error),
            }
        }
        shares.settle(|index, cpu_time| _ = self.nodes[index].cpu_ns.fetch_add(cpu_time.as_nanos() as u64, SeqCst));
        // A source that drains after a stop may wait for feedback from one that has ended. Then every block is idle.
        if is_deadlocked && self.signal.epoch() == epoch {
            let released = self.nodes.iter().filter(|node| node.give_up_feedback()).count();
            return deadline.filter(|_| released == 0);
        }
        deadline
    }
}
