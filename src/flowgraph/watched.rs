//! One link of a running flowgraph, as it is seen from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::feedback::FEEDBACK_OFF;
use crate::link::{BlockType, Link};
use crate::runtime::{Knob, Measurement, Node, Stop};
use crate::summary::{BlockLoad, Reading, Summary};

pub(crate) struct Watched {
    pub link: Arc<Link>,
    pub(super) stop: Stop,
    /// Each block's type, and the block.
    pub(super) blocks: Vec<(BlockType, Arc<Node>)>,
    live_changes: AtomicU64,
}

impl Watched {
    pub(super) fn new(mut link: Link, stop: Stop) -> Self {
        link.copy_wiring_to_released_fields();
        Self { link: Arc::new(link), stop, blocks: Vec::new(), live_changes: 0.into() }
    }

    /// The blocks' knobs of this name.
    pub fn knobs(&self, name: &str) -> impl Iterator<Item = Knob> {
        self.blocks.iter().filter_map(move |(_, node)| node.panel.knob(name))
    }

    /// What the last block with such a measurement has published.
    pub fn measurement<T: Measurement>(&self) -> Option<T> {
        self.blocks
            .iter()
            .rev()
            .find_map(|(_, node)| node.panel.read().iter().find_map(|published| published.get().cloned()))
    }

    /// Changes a setting through its knobs, and returns whether it has changed.
    pub fn adjust(&self, name: &str, change: impl Fn(f64) -> f64) -> bool {
        self.turn(self.knobs(name), change)
    }

    /// Turns the `knobs` of one setting. That is counted, since the summary's totals then mix several settings.
    pub(super) fn turn(&self, knobs: impl Iterator<Item = Knob>, change: impl Fn(f64) -> f64) -> bool {
        let mut has_changed = false;
        for knob in knobs {
            let before = knob.get();
            knob.set(change(before));
            has_changed |= before != knob.get();
        }
        self.live_changes.fetch_add(has_changed.into(), SeqCst);
        has_changed
    }

    /// The summary without its diagnosis, and what it was made from. `times` are the wall's and the CPU's.
    pub(super) fn read(&self, times: (f64, f64), has_ended: bool) -> (Summary, Reading) {
        let (mut published, mut blocks) = (Vec::new(), Vec::new());
        // Against the flow, so that no block seems to have got more frames than the one before it sent.
        for (kind, node) in self.blocks.iter().rev() {
            let own = node.panel.read();
            let data_edge = node.inputs.iter().find(|edge| !edge.is_feedback);
            blocks.push(BlockLoad {
                name: node.name.clone(),
                type_name: kind.name,
                role: kind.role,
                is_replicated: kind.is_replicated,
                cpu_s: node.cpu_ns.load(SeqCst) as f64 * 1e-9,
                replicas: node.replicas(),
                figures: own.iter().flat_map(|measurement| measurement.figures()).collect(),
                queue: data_edge.map_or((0, 0), |edge| (edge.queued.load(SeqCst), edge.capacity.load(SeqCst))),
            });
            published.push(own);
        }
        blocks.reverse();
        published.reverse();
        let mut now = Reading::gather(&self.link, published, blocks.iter().map(|block| block.cpu_s).collect());
        now.counters.extend(Some(("live_changes", self.live_changes.load(SeqCst))).filter(|changes| changes.1 > 0));
        now.is_feedback_off = self.knobs(FEEDBACK_OFF).any(|off| off.get() != 0.0);
        let in_radios = if self.link.has_radio() { 2_000_000 } else { 0 };
        let held = (in_radios + now.samples_held_for_alignment() as usize) / self.link.format.frame_samples();
        let in_flight = if has_ended { 0 } else { held + blocks.iter().map(|block| block.queue.1).sum::<usize>() };
        (Summary::new(&self.link, &now, blocks, times, in_flight as u64), now)
    }
}
