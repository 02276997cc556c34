//! A flowgraph that has been started.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::plan::Plan;
use super::watched::Watched;
use crate::clock::{cores, process_cpu_time};
use crate::link::RunOptions;
use crate::runtime::Scheduler;
use crate::summary::{Reading, Summary, diagnose};
use crate::{Error, Result};

/// No block has worked or waited for the clock for this long.
const STALL: Duration = Duration::from_secs(3);
/// How long one call of a block may take, once the graph should end or before it is named.
const PATIENCE: Duration = Duration::from_secs(10);
/// The most threads, unless the user asks for more, and the most replicas. The blocks that have none set the pace by then.
const USUAL_THREADS: usize = 16;
const MAX_THREADS: usize = 256;

/// A started flowgraph. Dropping it stops the graph, without waiting.
pub struct Running {
    /// Never empty.
    pub(crate) links: Vec<Watched>,
    scheduler: Arc<Scheduler>,
    started: (Instant, Duration),
    /// Wall and CPU time at the end.
    ended: Option<(f64, f64)>,
    /// The scheduler's last activity, and the time watched since.
    quiet: (u64, Duration),
}

impl Running {
    pub(super) fn start(plan: &Plan, options: &RunOptions) -> Result<Self> {
        let mut links = plan.settle(options)?;
        let workers = options.threads.unwrap_or(cores().min(USUAL_THREADS)).clamp(1, MAX_THREADS);
        let scheduler =
            Scheduler::start(plan.build(&mut links, workers.min(USUAL_THREADS), false)?, workers, options.paced)?;
        Ok(Self {
            links,
            scheduler,
            started: (Instant::now(), process_cpu_time()),
            ended: None,
            quiet: Default::default(),
        })
    }

    /// Ends the sources. What is on its way is still decoded and counted.
    pub fn stop(&self) {
        if !self.is_stopping() {
            self.links.iter().for_each(|link| link.stop.request());
            self.scheduler.nudge();
        }
    }

    /// Changes a setting at once: an emulator's `snr_db` or `doppler_hz`, a radio's `gains`, `link.scheme`, `link.constellation`, `link.fec`,
    /// `feedback.off`, or a [knob](crate::graph::Setup::knob) of your own block. The summary's totals run on, and its counter
    /// `live_changes` says that they mix settings.
    pub fn set(&self, key: &str, value: impl std::fmt::Display) -> Result<()> {
        super::knobs::set(&self.links, key, &value.to_string())
    }

    /// Waits for the end. The error is that of the first block that failed, or names the edge of a stall.
    pub fn wait(&mut self) -> Result<()> {
        while !self.wait_for(Duration::from_secs(1)) {}
        let named = |error: &Error| error.clone().naming_path(self.links[0].link.resolved.0.clone());
        self.scheduler.failure().map(named).map_or(Ok(()), Err)
    }

    /// Waits for the end for at most `timeout`, and returns whether it has come.
    pub fn wait_for(&mut self, timeout: Duration) -> bool {
        let start = Instant::now();
        while self.ended.is_none() {
            // Short runs are timed closely, and long ones are seldom disturbed.
            let step = (self.started.0.elapsed() / 200).clamp(Duration::from_micros(500), Duration::from_millis(20));
            if self.scheduler.has_ended() || self.has_given_up(step) {
                self.ended = Some(self.times());
            } else if start.elapsed() >= timeout {
                return false;
            } else {
                std::thread::sleep(step);
                self.scheduler.watch(step);
            }
        }
        true
    }

    /// The figures so far, or the final ones.
    pub fn summary(&self) -> Summary {
        let diagnosed = |(index, watched): (usize, &Watched)| {
            let (mut summary, now) = self.reading(index);
            summary.diagnosis = diagnose(&watched.link, &Reading::default(), &now, &summary.blocks, summary.wall_s);
            summary
        };
        Summary::of_links(self.links.iter().enumerate().map(diagnosed).collect())
    }

    /// One link's summary without its diagnosis, and what that was made from.
    pub(crate) fn reading(&self, link: usize) -> (Summary, Reading) {
        let (mut summary, now) =
            self.links[link].read(self.ended.unwrap_or_else(|| self.times()), self.ended.is_some());
        summary.link = (self.links.len() > 1).then(|| self.links[link].link.name.clone());
        (summary, now)
    }

    /// Whether a thread hangs in a device's driver.
    pub(crate) fn has_stuck_threads(&self) -> bool {
        self.scheduler.has_stuck_threads()
    }

    fn is_stopping(&self) -> bool {
        self.links.iter().all(|link| link.stop.is_requested())
    }

    fn times(&self) -> (f64, f64) {
        (self.started.0.elapsed().as_secs_f64(), (process_cpu_time() - self.started.1).as_secs_f64())
    }

    /// Watches for a stall. Counting `step`s, not wall time, keeps a suspended process from looking stalled.
    fn has_given_up(&mut self, step: Duration) -> bool {
        let ((activity, waited), before) = (self.scheduler.activity(), self.quiet.1);
        self.quiet = (activity, if activity == self.quiet.0 && !waited { before + step } else { Duration::ZERO });
        if self.quiet.1 < STALL {
            return false;
        }
        let nodes = &self.scheduler.nodes;
        let Some(busy) = nodes.iter().find(|node| node.is_busy()) else {
            // The last full edge is the one that holds up the rest.
            let edges = || nodes.iter().flat_map(|node| &node.inputs).filter(|edge| !edge.receiver_done.load(SeqCst));
            let cause = match edges().rfind(|edge| edge.queued.load(SeqCst) > 0) {
                Some(edge) => format!("the messages on the edge {} are not being taken", edge.label),
                None => format!(
                    "nothing comes on the edge {}",
                    edges().find(|edge| !edge.is_feedback).map_or("from the source", |edge| &edge.label)
                ),
            };
            self.scheduler.fail(Error::failure(format!("the graph has stalled: {cause}")));
            return false;
        };
        let edge = busy.inputs.first().map_or(String::new(), |edge| format!("the edge {} is stuck: ", edge.label));
        let cause = format!("{edge}block {:?} has not returned for {} s", busy.name, PATIENCE.as_secs());
        let should_end = self.is_stopping() || self.scheduler.failure().is_some();
        if self.quiet.1 >= PATIENCE && should_end {
            self.scheduler.fail(Error::failure(cause));
            return true;
        }
        if before < PATIENCE && self.quiet.1 >= PATIENCE {
            tracing::warn!("{cause}");
        }
        false
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
    }
}
