//! The description from which a flowgraph makes a block.

use super::{Declaration, Link, Role, Setup};
use crate::runtime::{Block, Pace, Port};
use crate::settings::{Setting, Settings};
use crate::{Error, Result};

type Presets = fn(&Settings) -> Result<Vec<(String, String)>>;
type Declare = fn(&Settings, u64, &Link) -> Result<Declaration>;
type Settle = fn(&Settings, u64, &mut Link) -> Result<()>;

/// A kind of block that flowgraphs can name.
#[derive(Clone, Copy, Debug)]
pub struct BlockType {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) ports: &'static [Port],
    pub(crate) settings: &'static [Setting],
    pub(crate) build: fn(&Setup) -> Result<Box<dyn Block>>,
    pub(crate) role: Option<Role>,
    pub(crate) pace: Pace,
    pub(crate) is_replicated: bool,
    pub(crate) presets: Option<Presets>,
    pub(crate) declare: Option<Declare>,
    pub(crate) settle: Option<Settle>,
    /// Empty, unless these are built in its place.
    pub(crate) stages: &'static [BlockType],
    /// For a radio: what stands in its place, between the link and its boards, if its `args` name several.
    pub(crate) hub: Option<&'static BlockType>,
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
        Self {
            name,
            summary,
            ports,
            settings,
            build,
            role: None,
            pace: Pace::Graph,
            is_replicated: false,
            presets: None,
            declare: None,
            settle: None,
            stages: &[],
            hub: None,
        }
    }

    /// A block of which only a part can be [replicated](Self::replicated). It is a chain of `stages`, each of which sends on its
    /// port `out` to the next one's `in`. The first has the block's inputs and the last its outputs, and neither has replicas.
    ///
    /// Flowgraphs name only the whole, whose settings every stage gets. A summary lists the first stage under the block's name,
    /// and the others as `BLOCK.STAGE`.
    pub const fn in_stages(
        name: &'static str,
        summary: &'static str,
        ports: &'static [Port],
        settings: &'static [Setting],
        stages: &'static [Self],
    ) -> Self {
        Self { stages, ..Self::new(name, summary, ports, settings, |_| Err(Error::input("it has no stages"))) }
    }

    /// For a block that the rest of gcmb must be able to find. A type that replaces one of the same name takes over its role.
    #[must_use]
    pub const fn in_role(self, role: Role) -> Self {
        Self { role: Some(role), ..self }
    }

    /// For a block whose messages come at the pace of something outside the graph.
    #[must_use]
    pub const fn paced_by(self, pace: Pace) -> Self {
        Self { pace, ..self }
    }

    /// For a block that keeps no state between messages. It is built once for each worker thread, and the replicas get the
    /// messages in rotation, so that several cores can work on it. What they send keeps its order.
    ///
    /// It must have one input, send exactly one message on each output for each that it takes, and not end by itself. The
    /// replicas share their knobs. Each has its own meters: counters are added up, and other figures are those of one replica.
    #[must_use]
    pub const fn replicated(self) -> Self {
        Self { is_replicated: true, ..self }
    }

    pub(crate) const fn with_hub(self, hub: &'static Self) -> Self {
        Self { hub: Some(hub), ..self }
    }

    /// `presets` gives `link.*` and `feedback.*` values that the block's input brings along, as a recording does. The
    /// user's own override them.
    #[must_use]
    pub const fn with_presets(self, presets: Presets) -> Self {
        Self { presets: Some(presets), ..self }
    }

    /// `declare` says what other blocks must know of this one, given its settings and its
    /// [seed](Setup::seed). It is called before any block is built.
    #[must_use]
    pub const fn declaring(self, declare: Declare) -> Self {
        Self { declare: Some(declare), ..self }
    }
}
