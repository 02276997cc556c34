//! A block, what paces it, and what stops it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Instant;

use crate::Result;

/// What a call of [`Block::work`] achieved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// Took or sent a message, so there may be more to do.
    Worked,
    /// Waits for a message or a free buffer.
    Idle,
    /// Waits for the clock.
    WaitUntil(Instant),
    /// Has ended of its own accord.
    Done,
}

/// A step of a flowgraph. Blocks share worker threads, so `work` should handle about one message and never wait.
///
/// A block ends once its inputs have ended and it is idle. One without inputs ends when the graph is stopped. An error
/// or a panic ends the whole graph.
pub trait Block: Send {
    /// Does what can be done now.
    fn work(&mut self) -> Result<Progress>;

    /// Opens files, sockets and devices. Called once, before any block works, and not by `gcmb check`.
    fn start(&mut self) -> Result<()> {
        Ok(())
    }

    /// A source that has been stopped goes on working while this is true. That must end by itself.
    fn is_draining(&self) -> bool {
        false
    }

    /// Called once at the end, unless the graph failed. If its inputs ended it, each output has a free buffer.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

impl<F: FnMut() -> Result<Progress> + Send> Block for F {
    fn work(&mut self) -> Result<Progress> {
        self()
    }
}

/// What sets the time at which a block's messages come. A later one overrules an earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Pace {
    /// The other blocks. A graph of these alone runs in lockstep, and a seed fixes its result.
    Graph,
    /// A file.
    File,
    /// Another program. The block goes on until those that it serves have ended.
    Peer,
    /// A device. The block may wait, on a thread of its own, and decides when it ends.
    Device,
}

/// A switch that ends the sources of a group of blocks, so that the rest drain.
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<(AtomicBool, AtomicUsize)>);

impl Stop {
    /// Throws the switch, for good.
    pub fn request(&self) {
        self.0.0.store(true, SeqCst);
    }

    /// Whether it has been thrown.
    pub fn is_requested(&self) -> bool {
        self.0.0.load(SeqCst)
    }

    /// For a block with a job that ends by itself. The switch is thrown once all such jobs are done.
    pub fn hold(&self) -> Hold {
        self.0.1.fetch_add(1, SeqCst);
        Hold(Some(self.clone()))
    }
}

/// A job that a [`Stop`] waits for.
#[derive(Debug)]
pub struct Hold(Option<Stop>);

impl Hold {
    /// Says that the job is done. Saying so again does nothing.
    pub fn release(&mut self) {
        self.0.take().filter(|stop| stop.0.1.fetch_sub(1, SeqCst) == 1).inspect(Stop::request);
    }
}
