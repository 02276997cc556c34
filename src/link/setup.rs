//! What a block is built from.

use std::any::Any;
use std::sync::Arc;

use gcmb_blocks::mix_seed;
use gcmb_blocks::ofdm::Format;

use super::Link;
use super::messages::{Codewords, Samples};
use crate::runtime::{
    Counters, Edge, Edges, Input, Knob, Measurement, Message, Meter, Output, Panel, Port, Stop, Watchdog,
};
use crate::settings::Settings;
use crate::{Error, Result};

/// Adding a block changes no other block's seed.
pub fn block_seed(run_seed: u64, name: &str) -> u64 {
    name.bytes().fold(run_seed, |seed, byte| mix_seed(seed, byte.into()))
}

/// Frames of more samples than this fill the processor's caches by themselves, so a queue of them would only take memory.
const LONG_FRAME: usize = 32_768;

/// Hands a new block its ports, its settings and its link.
pub struct Setup<'a> {
    pub(crate) index: usize,
    /// Which one is being built, if the block has replicas.
    pub(crate) replica: Option<usize>,
    /// Which of a radio's boards is being built, and how many it has.
    pub(crate) board: (usize, usize),
    pub(crate) name: &'a str,
    pub(crate) type_name: &'static str,
    pub(crate) ports: &'static [Port],
    pub(crate) settings: &'a Settings,
    /// All of the graph's edges, and the block's own.
    pub(crate) edges: &'a [Arc<Edge>],
    pub(crate) own: &'a Edges,
    pub(crate) link: &'a Arc<Link>,
    pub(crate) stop: &'a Stop,
    pub(crate) panel: &'a Panel,
}

impl Setup<'_> {
    /// The declared input `port`.
    pub fn input<T: Message>(&self, port: &str) -> Result<Input<T>> {
        let declared = Port::find::<T>(self.ports, self.type_name, port, true)?;
        Ok(Input::new(self.own.inputs.iter().find(|edge| edge.to.1 == port), self.replica).of_port(declared))
    }

    /// An input for each edge to a `port`. Only the planner makes several, for a radio's boards.
    pub(crate) fn inputs<T: Message>(&self, port: &str) -> Vec<Input<T>> {
        self.own.inputs.iter().filter(|edge| edge.to.1 == port).map(|edge| Input::new(Some(edge), None)).collect()
    }

    /// The declared output `port`.
    pub fn output<T: Message>(&self, port: &str) -> Result<Output<T>> {
        Port::find::<T>(self.ports, self.type_name, port, false)?;
        Ok(self.output_to(self.own.outputs.iter().filter(|edge| edge.from.1 == port)))
    }

    /// An output of its own for each edge from a `port`.
    pub(crate) fn outputs<T: Message>(&self, port: &str) -> Vec<Output<T>> {
        self.own
            .outputs
            .iter()
            .filter(|edge| edge.from.1 == port)
            .map(|edge| self.output_to([edge].into_iter()))
            .collect()
    }

    fn output_to<'a, T: Message>(&self, edges: impl Iterator<Item = &'a Arc<Edge>>) -> Output<T> {
        let mut output = Output::new(edges, self.replica);
        if self.must_keep_queues_short() && !T::IS_FEEDBACK {
            output.keep_short(1);
        } else if self.link.has_radio() && [Codewords::NAME, Samples::NAME].contains(&T::NAME) {
            // A radio's transmitter fills its queues, and each frame that waits there with its beams ages the feedback.
            output.keep_short(2);
        } else if self.link.format.frame_samples() > LONG_FRAME && !T::IS_FEEDBACK {
            output.keep_short(output.lanes() + 1);
        }
        output
    }

    /// A radio's transmitter fills its queues, and every frame in them delays a station's packets and feedback.
    fn must_keep_queues_short(&self) -> bool {
        self.link.wiring.carries_feedback() && self.link.has_radio() && !self.link.wiring.is_fed_back_on_air
    }

    /// The edges that a source lets empty before it makes its next frame.
    pub(crate) fn edges_to_drain(&self) -> Vec<Arc<Edge>> {
        if self.must_keep_queues_short() { Edge::downstream(self.edges, self.index) } else { Vec::new() }
    }

    /// The block's own settings.
    pub fn settings(&self) -> &Settings {
        self.settings
    }

    /// The last [shared](super::Shared) value of this type.
    pub(crate) fn shared<T: Any>(&self) -> Result<&T> {
        let found = self.link.shared.iter().rev().find_map(|value| value.0.downcast_ref());
        found.ok_or_else(|| Error::input(format!("a {} needs the program that gives it its function", self.type_name)))
    }

    /// The block's name in the flowgraph.
    pub fn name(&self) -> &str {
        self.name
    }

    /// The link that it belongs to.
    pub fn link(&self) -> &Arc<Link> {
        self.link
    }

    /// The link's frame format.
    pub fn format(&self) -> &Format {
        &self.link.format
    }

    /// Samples a second on each antenna.
    pub fn sample_rate(&self) -> f64 {
        self.link.sample_rate
    }

    /// A seed of this block's own, from the run's seed and the block's name. Adding a tap changes no other block's.
    pub fn seed(&self) -> u64 {
        block_seed(self.link.options.seed, self.name)
    }

    /// Publishes a measurement, which starts as `value`.
    pub fn meter<T: Measurement>(&self, value: T) -> Meter<T> {
        self.panel.add_meter(value)
    }

    /// Publishes counts of rare events.
    pub fn counters(&self) -> Meter<Counters> {
        self.meter(Counters::default())
    }

    /// Offers a number that may be changed while the block runs. The monitor's keys turn `snr_db`, `doppler_hz`,
    /// `constellation`, `feedback_off`, `tx_gain_db`, `rx_gain_db` and `rx_gain_is_auto`.
    pub fn knob(&self, name: &'static str, value: f64) -> Knob {
        self.panel.add_knob(name, value)
    }

    /// For a block that calls a device's driver.
    pub fn watchdog(&self) -> Watchdog {
        self.panel.watchdog.clone()
    }

    /// The switch that ends this block's link.
    pub fn stop(&self) -> Stop {
        self.stop.clone()
    }
}
