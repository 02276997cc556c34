//! Running one block alone.

use std::sync::Arc;

use super::block::{Planned, plan_block};
use super::links::plan_link;
use super::{Flowgraph, Watched};
use crate::error::refuse;
use crate::link::{BlockType, Link, RunOptions};
use crate::runtime::{Edge, Input, Measurement, Message, Node, Output, Port, Progress};
use crate::{Error, Result};

/// The places of the block and of its tester, at the ends of an edge.
const BLOCK: usize = 0;
const TESTER: usize = 1;
/// A block that works this often in a row is taken never to stop.
const MOST_STEPS: usize = 1_000_000;

/// Runs one block on the calling thread, with no flowgraph and no scheduler. You hold the other ends of its ports.
///
/// ```
/// use gcmb::blocks::Complex32;
/// use gcmb::graph::Tester;
/// use gcmb::messages::Samples;
///
/// let mut tester = Tester::built_in("gain", &[("gain_db", "20")])?;
/// let (mut feed, mut result) = (tester.feed::<Samples>("in")?, tester.drain::<Samples>("out")?);
/// feed.buffer().unwrap().antennas = vec![vec![Complex32::new(0.05, 0.0)]; 2];
/// feed.send();
/// tester.work()?;
/// assert_eq!(result.take().unwrap().antennas[1][0].re, 0.5);
/// # Ok::<(), gcmb::Error>(())
/// ```
pub struct Tester {
    block: Planned,
    watched: Watched,
    edges: Vec<Arc<Edge>>,
    stages: Vec<Arc<Node>>,
}

impl Tester {
    /// For a block of this type. `settings` has its own keys, and those that begin with `link.` or `feedback.`.
    pub fn new(block_type: BlockType, settings: &[(&str, &str)]) -> Result<Self> {
        Self::of(Flowgraph::new().register(block_type), block_type.name, settings)
    }

    /// [`Self::new`] for a type that `gcmb list` names.
    pub fn built_in(block_type: &str, settings: &[(&str, &str)]) -> Result<Self> {
        Self::of(&mut Flowgraph::new(), block_type, settings)
    }

    fn of(graph: &mut Flowgraph, block_type: &str, settings: &[(&str, &str)]) -> Result<Self> {
        graph.add("tested", block_type);
        for (key, value) in settings {
            let is_shared = key.starts_with("link.") || key.starts_with("feedback.");
            graph.set(&format!("{}{key}", if is_shared { "" } else { "tested." }), value);
        }
        let Some(block) = plan_block(&graph.0, "tested", &graph.0.blocks[0].1)? else {
            refuse!("a link is not a block")
        };
        block.check_complete()?;
        let mut link = plan_link(&graph.0, "link", false, [&block].into_iter())?;
        (link.wiring.pace, link.options) = (block.kind.pace, RunOptions { paced: false, ..RunOptions::default() });
        block.declare(&mut link)?;
        Ok(Self { block, watched: Watched::new(link, Default::default()), edges: Vec::new(), stages: Vec::new() })
    }

    /// The link that the block is given.
    pub fn link(&self) -> &Link {
        &self.watched.link
    }

    /// Connects the block's input `port`, for you to send to.
    pub fn feed<T: Message>(&mut self, port: &str) -> Result<Output<T>> {
        Ok(Output::new([self.connect::<T>(port, true)?].into_iter(), None))
    }

    /// Connects the block's output `port`, for you to take from.
    pub fn drain<T: Message>(&mut self, port: &str) -> Result<Input<T>> {
        Ok(Input::new(Some(self.connect::<T>(port, false)?), None))
    }

    fn connect<T: Message>(&mut self, name: &str, is_input: bool) -> Result<&Arc<Edge>> {
        let port = Port::find::<T>(self.block.kind.ports, self.block.kind.name, name, is_input)?;
        let (own, other) = ((BLOCK, port.name), (TESTER, port.name));
        let (from, to) = if is_input { (other, own) } else { (own, other) };
        if !self.stages.is_empty() || (is_input && self.edges.iter().any(|edge| edge.to == to)) {
            refuse!("connect the port {name:?} once, and before the block first works");
        }
        Ok(self.edges.push_mut(Arc::new(Edge::new(name.into(), from, to, port.is_feedback))))
    }

    /// Lets the block work until it waits or is done, and returns which. The first call builds and starts it.
    pub fn work(&mut self) -> Result<Progress> {
        if self.stages.is_empty() {
            self.stages = self.block.build(BLOCK, &self.edges, 1, &mut self.watched)?;
            self.stages.iter().try_for_each(|stage| stage.start())?;
        }
        // The block waits or is done once its last stage is, and no earlier one has moved.
        let step = |earlier: Progress, stage: &Arc<Node>| {
            let own = stage.step()?.unwrap_or(Progress::Idle);
            Ok(if own == Progress::Idle && earlier != Progress::Idle { Progress::Worked } else { own })
        };
        let outcome = (0..MOST_STEPS)
            .map(|_| self.stages.iter().try_fold(Progress::Idle, step))
            .find(|outcome| *outcome != Ok(Progress::Worked));
        outcome.unwrap_or_else(|| Err(Error::failure("the block never waits: connect an output that holds it up")))
    }

    /// Ends the block's inputs and stops its link, and then works it, so that it finishes.
    pub fn finish(&mut self) -> Result<Progress> {
        self.edges.iter().filter(|edge| edge.to.0 == BLOCK).for_each(|edge| edge.close());
        self.watched.stop.request();
        self.work()
    }

    /// What the block has published of this type.
    pub fn measurement<T: Measurement>(&self) -> Option<T> {
        self.stages.iter().flat_map(|stage| stage.panel.read()).find_map(|measurement| measurement.get().cloned())
    }
}
