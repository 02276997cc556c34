//! A block, and the description from which a flowgraph makes one.

use std::time::Instant;

use super::{Port, Setting, Settings, Setup};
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

/// What sets the time at which a block's messages come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    /// The other blocks. A graph of these alone runs in lockstep, and a seed fixes its result.
    Graph,
    /// A file.
    Recording,
    /// A peer. The block goes on until those that it serves have ended.
    Network,
    /// A radio. The block may wait, on a thread of its own, and decides when it ends.
    Radio,
}

/// `link.*` and `feedback.*` values that a block's input brings along, as a recording does, and its CSI reports.
type Presets = fn(&Settings) -> Result<(Vec<(String, String)>, crate::link::PastReports)>;

/// A kind of block that flowgraphs can name.
#[derive(Clone, Copy, Debug)]
pub struct BlockType {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) ports: &'static [Port],
    pub(crate) settings: &'static [Setting],
    pub(crate) build: fn(&Setup) -> Result<Box<dyn Block>>,
    pub(crate) pace: Pace,
    pub(crate) presets: Option<Presets>,
}

impl BlockType {
    /// `build` makes a block from its checked settings. It must change nothing outside: that is for [`Block::start`].
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        ports: &'static [Port],
        settings: &'static [Setting],
        build: fn(&Setup) -> Result<Box<dyn Block>>,
    ) -> Self {
        Self { name, summary, ports, settings, build, pace: Pace::Graph, presets: None }
    }

    pub(crate) const fn paced_by(self, pace: Pace) -> Self {
        Self { pace, ..self }
    }

    pub(crate) const fn with_presets(self, presets: Presets) -> Self {
        Self { presets: Some(presets), ..self }
    }
}
