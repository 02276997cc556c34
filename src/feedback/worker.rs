//! A thread for a user's codec, so that a slow one cannot hold up a radio.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::{Error, Result};

/// The jobs that may be under way. Radios deliver their frames, and so their reports, in bursts.
const JOBS: usize = 64;
/// A job is skipped if those behind it are more than this much work, since waiting for them would age the feedback.
const MOST_BACKLOG: Duration = Duration::from_millis(2);
/// The share by which each call moves the mean duration.
const AVERAGING: f64 = 0.125;

/// A job that has come back, with the result of its call. That is `None` if it was skipped.
type Answer<J> = (J, Option<Result<()>>);

/// Does jobs in order, and ends soon after it is dropped. A job is a buffer that goes round, with its input and its output.
pub struct Worker<J> {
    jobs: Sender<J>,
    waiting: Receiver<J>,
    answers: Receiver<Answer<J>>,
    spare: Vec<J>,
    skipped: u64,
}

impl<J: Clone + Send + 'static> Worker<J> {
    /// Its buffers start as copies of `blank`.
    pub fn new(blank: J, mut call: impl FnMut(&mut J) -> Result<()> + Send + 'static) -> Result<Self> {
        let ((jobs, waiting), (done, answers)) = (bounded::<J>(JOBS), bounded(JOBS));
        let queue = waiting.clone();
        let work = move || {
            let mut usual = Duration::ZERO;
            for mut job in &queue {
                let result = (usual * queue.len() as u32 <= MOST_BACKLOG).then(|| {
                    let start = Instant::now();
                    let result = catch_unwind(AssertUnwindSafe(|| call(&mut job)));
                    usual = usual.mul_f64(1.0 - AVERAGING) + start.elapsed().mul_f64(AVERAGING);
                    result.unwrap_or_else(|_| Err(Error::failure("the feedback codec panicked")))
                });
                if done.send((job, result)).is_err() {
                    break;
                }
            }
        };
        std::thread::Builder::new().name("gcmb-feedback".into()).spawn(work).map_err(Error::failure)?;
        Ok(Self { jobs, waiting, answers, spare: vec![blank; JOBS], skipped: 0 })
    }

    /// Has `fill` write a job's input, and queues the job. Where all buffers are under way, the oldest job that waits gives up its own.
    pub fn submit(&mut self, fill: impl FnOnce(&mut J)) {
        let Some(mut job) = self.spare.pop().or_else(|| self.waiting.try_recv().ok().inspect(|_| self.skipped += 1))
        else {
            self.skipped += 1;
            return;
        };
        fill(&mut job);
        self.jobs.send(job).ok();
    }

    /// Passes each job that is done to `take`, oldest first. Returns how many have been skipped since the last call.
    pub fn collect(&mut self, mut take: impl FnMut(&mut J)) -> Result<u64> {
        for (mut job, result) in self.answers.try_iter() {
            match result.transpose()? {
                Some(()) => take(&mut job),
                None => self.skipped += 1,
            }
            self.spare.push(job);
        }
        Ok(std::mem::take(&mut self.skipped))
    }
}
