//! A block in its place in a graph.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use crossbeam_utils::atomic::AtomicCell;

use super::{Block, Edge, Pace, Panel, Progress, Stop};
use crate::{Error, Result};

/// Boxed twice to fit one word, which is swapped without a lock.
type Slot = AtomicCell<Option<Box<Box<dyn Block>>>>;
const _: () = assert!(Slot::is_lock_free());

/// The edges that lead to a block, and from it.
pub struct Edges {
    pub inputs: Vec<Arc<Edge>>,
    pub outputs: Vec<Arc<Edge>>,
}

pub struct Node {
    pub name: String,
    pub inputs: Vec<Arc<Edge>>,
    pub cpu_ns: AtomicU64,
    pub panel: Panel,
    pub stop: Stop,
    pub(super) pace: Pace,
    outputs: Vec<Arc<Edge>>,
    /// One for each replica. It is empty while a worker has that, and once that has ended.
    slots: Vec<Slot>,
    /// The replica that most likely has the oldest message.
    next: AtomicUsize,
    /// The replicas in a call, and those that have not ended.
    busy: AtomicUsize,
    unfinished: AtomicUsize,
    has_failed: AtomicBool,
    is_overdue: AtomicBool,
}

impl Node {
    pub fn new(name: &str, replicas: Vec<Box<dyn Block>>, edges: Edges, pace: Pace, panel: Panel, stop: Stop) -> Self {
        Self {
            name: name.into(),
            inputs: edges.inputs,
            outputs: edges.outputs,
            cpu_ns: AtomicU64::new(0),
            panel,
            stop,
            pace,
            unfinished: replicas.len().into(),
            slots: replicas.into_iter().map(|block| Slot::new(Some(Box::new(block)))).collect(),
            next: 0.into(),
            busy: 0.into(),
            has_failed: false.into(),
            is_overdue: false.into(),
        }
    }

    /// Whether a call of the block has not returned.
    pub fn is_busy(&self) -> bool {
        self.busy.load(SeqCst) > 0
    }

    /// How many workers it can keep busy.
    pub fn replicas(&self) -> usize {
        self.slots.len()
    }

    /// Whether it hangs in a call beyond its watchdog's limit.
    pub fn is_stuck(&self) -> bool {
        self.is_busy() && self.is_overdue.load(SeqCst)
    }

    /// Fails if, with one more `step` of time, it is stuck.
    pub(super) fn watch(&self, step: Duration) -> Result<()> {
        let Some((what, limit)) = self.is_busy().then(|| self.panel.watchdog.watch(step)).flatten() else {
            return Ok(());
        };
        self.is_overdue.store(true, SeqCst);
        Err(Error::failure(format!("block {:?}: {what} has not returned for {:.1} s", self.name, limit.as_secs_f64())))
    }

    pub fn start(&self) -> Result<()> {
        self.slots
            .iter()
            .try_for_each(|slot| self.with_block(slot, |block| block.start().map(|()| Progress::Worked)).map(drop))
    }

    /// Whether the block has finished.
    pub(super) fn has_ended(&self) -> bool {
        self.unfinished.load(SeqCst) == 0
    }

    /// If its link is stopping, tells the block to wait for no more feedback. Returns whether that is news to it.
    pub(super) fn give_up_feedback(&self) -> bool {
        let mut awaited = self.inputs.iter().filter(|edge| edge.is_feedback && !edge.is_closed()).peekable();
        let is_news = self.stop.is_requested() && !self.has_ended() && awaited.peek().is_some();
        awaited.filter(|_| is_news).for_each(|edge| edge.close());
        is_news
    }

    /// Works the block once. `Done` comes once, when it has ended. `None` if it had ended, or another worker has it.
    pub fn step(&self) -> Result<Option<Progress>> {
        let (first, mut outcome) = (self.next.load(SeqCst), Some(Progress::Idle));
        for replica in (first..self.slots.len()).chain(0..first) {
            match self.step_replica(&self.slots[replica])? {
                None => outcome = None,
                Some(Progress::Idle) => {}
                Some(Progress::Done) if self.unfinished.fetch_sub(1, SeqCst) > 1 => return Ok(Some(Progress::Worked)),
                Some(Progress::Done) => {
                    self.outputs.iter().for_each(|edge| edge.close());
                    self.inputs.iter().for_each(|edge| edge.receiver_done.store(true, SeqCst));
                    return Ok(Some(Progress::Done));
                }
                progress => {
                    self.next.store((replica + 1) % self.slots.len(), SeqCst);
                    return Ok(progress);
                }
            }
        }
        Ok(outcome)
    }

    fn step_replica(&self, slot: &Slot) -> Result<Option<Progress>> {
        self.with_block(slot, |block| {
            if self.has_failed.load(SeqCst) {
                return Ok(Progress::Idle);
            }
            // Read before the call: an idle block that had room and no more input really has nothing left.
            let (cut_off, has_room) =
                (self.is_cut_off(self.stop.is_requested() && !block.is_draining()), self.has_room());
            // An empty queue is not enough: the blocks after it may still be working on every buffer.
            let held_up = || self.outputs.iter().filter(|edge| edge.sender_is_held_up.swap(false, SeqCst)).count();
            cut_off.then(held_up);
            match if cut_off && self.is_source() { Progress::Idle } else { block.work()? } {
                Progress::Idle if cut_off && has_room && held_up() == 0 => {}
                Progress::Done => {}
                progress => return Ok(progress),
            }
            block.finish().map(|()| Progress::Done)
        })
    }

    /// Drops the block, unless another worker has it.
    pub(super) fn abandon(&self) {
        self.slots.iter().for_each(|slot| _ = self.with_block(slot, |_| Ok(Progress::Done)));
    }

    /// Lends the block to `call`, and drops it if it is then done. An error or a panic gets its name.
    fn with_block(
        &self,
        slot: &Slot,
        call: impl FnOnce(&mut dyn Block) -> Result<Progress>,
    ) -> Result<Option<Progress>> {
        let Some(mut block) = slot.take() else { return Ok(None) };
        self.busy.fetch_add(1, SeqCst);
        let mut result = contain(|| call(&mut **block));
        if result == Ok(Progress::Done) {
            result = contain(move || {
                drop(block);
                Ok(Progress::Done)
            });
            self.busy.fetch_sub(1, SeqCst);
        } else {
            if result.is_err() {
                self.has_failed.store(true, SeqCst);
            }
            self.busy.fetch_sub(1, SeqCst);
            slot.store(Some(block));
        }
        result.map(Some).map_err(|error| error.at(format_args!("block {:?}", self.name)))
    }

    fn is_source(&self) -> bool {
        self.inputs.iter().all(|edge| edge.is_feedback) && (self.inputs.is_empty() || !self.outputs.is_empty())
    }

    /// Whether nothing more will reach the block, or it is a source that should send no more.
    fn is_cut_off(&self, stopping: bool) -> bool {
        if self.is_source() {
            let unheard = all_that_matter(&self.outputs, |edge| edge.receiver_done.load(SeqCst));
            return (unheard && (!self.outputs.is_empty() || self.pace != Pace::Graph))
                || (stopping && self.pace <= Pace::File);
        }
        all_that_matter(&self.inputs, Edge::is_exhausted)
    }

    fn has_room(&self) -> bool {
        self.outputs.iter().all(|edge| edge.queued.load(SeqCst) == 0 || edge.receiver_done.load(SeqCst))
    }
}

/// Whether all `edges` pass the `test`. Feedback counts only where there is nothing else.
fn all_that_matter(edges: &[Arc<Edge>], test: impl Fn(&Edge) -> bool) -> bool {
    let has_data = edges.iter().any(|edge| !edge.is_feedback);
    edges.iter().all(|edge| (has_data && edge.is_feedback) || test(edge))
}

/// Turns a panic into an error.
fn contain<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::failure(format!("internal error: {}", text.unwrap_or("no message"))))
    })
}
