//! The description from which a flowgraph makes a block.

use std::any::TypeId;

use super::{Link, Setup};
use crate::Result;
use crate::error::refuse;
use crate::runtime::{Block, Message, Pace, Port};
use crate::settings::{Setting, Settings};

type Presets = fn(&Settings) -> Result<Vec<(String, String)>>;
type Settle = fn(&Settings, u64, &mut Link) -> Result<()>;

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
    pub(crate) settle: Option<Settle>,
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
        Self { name, summary, ports, settings, build, pace: Pace::Graph, presets: None, settle: None }
    }

    /// For a block whose messages come at the pace of something outside the graph.
    #[must_use]
    pub const fn paced_by(self, pace: Pace) -> Self {
        Self { pace, ..self }
    }

    /// `presets` gives `link.*` and `feedback.*` values that the block's input brings along, as a recording does. The
    /// user's own override them.
    #[must_use]
    pub const fn with_presets(self, presets: Presets) -> Self {
        Self { presets: Some(presets), ..self }
    }

    /// `settle` tells the link what other blocks must know of this one, given its settings and its
    /// [seed](Setup::seed). It is called before any block is built.
    #[must_use]
    pub const fn settling(self, settle: Settle) -> Self {
        Self { settle: Some(settle), ..self }
    }

    /// The declared port of this name, direction and type.
    pub(crate) fn port<T: Message>(&self, name: &str, is_input: bool) -> Result<&'static Port> {
        let wanted = (name, is_input, TypeId::of::<T>());
        match self.ports.iter().find(|port| (port.name, port.is_input, port.type_id) == wanted) {
            Some(port) => Ok(port),
            None => refuse!(
                "{} declares no {} {name:?} for {}",
                self.name,
                if is_input { "input" } else { "output" },
                T::NAME
            ),
        }
    }
}
