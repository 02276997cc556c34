//! What has been said of a flowgraph, before anything is checked.

use std::fmt::{self, Display};
use std::path::PathBuf;

use super::catalogue::TYPES;
use crate::link::{BlockType, Shared};

/// Where something was said: a line of a file, or a call or flag.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    pub place: String,
    /// What its paths are relative to.
    pub folder: PathBuf,
    pub is_call: bool,
}

impl Origin {
    pub fn call(place: String) -> Self {
        Self { place, folder: PathBuf::new(), is_call: true }
    }
}

impl Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.place.fmt(formatter)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Assignment {
    pub table: String,
    pub key: String,
    pub value: String,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub(super) struct Description {
    pub types: Vec<BlockType>,
    /// Each block's name. Its type is the assignment to its key `type`.
    pub blocks: Vec<(String, Origin)>,
    /// A later one overrides an earlier.
    pub assignments: Vec<Assignment>,
    /// Chains such as `a -> b -> c.in`.
    pub edges: Vec<(String, Origin)>,
    /// Blocks that a command has added to watch the run.
    pub taps: Vec<String>,
    /// The seed and the frames of the run whose summary this was read from.
    pub repeats: Option<(u64, u64)>,
    pub shared: Shared,
    pub is_sweep_point: bool,
}

impl Default for Description {
    fn default() -> Self {
        let (blocks, assignments, edges, taps, repeats, shared) = Default::default();
        Self { types: TYPES.to_vec(), blocks, assignments, edges, taps, repeats, shared, is_sweep_point: false }
    }
}
