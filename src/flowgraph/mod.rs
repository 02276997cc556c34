//! Flowgraphs: described in TOML or in Rust, checked, and run.

mod alignment;
mod block;
mod boards;
mod catalogue;
mod description;
mod edges;
mod file;
mod knobs;
mod links;
mod plan;
mod resolved;
mod running;
mod stations;
mod tester;
mod watched;

use std::any::Any;
use std::fmt::Display;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

pub(crate) use catalogue::TYPES;
use description::{Assignment, Description, Origin};
use plan::Plan;
pub use running::Running;
pub use tester::Tester;
pub(crate) use watched::Watched;

use crate::Result;
use crate::error::refuse;
use crate::feedback::{FeedbackCodec, NamedCodec};
use crate::link::{BlockType, Link, Role, RunOptions};
use crate::settings::Settings;
use crate::summary::Summary;

macro_rules! built_in {
    ($($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../flowgraphs/", $name, ".toml")))),+]
    };
}

/// The name and the text of each shipped flowgraph. The first line of the text says what it is.
pub(crate) const BUILT_IN: &[(&str, &str)] = built_in!(
    "loopback",
    "file",
    "udp",
    "duplex",
    "ip",
    "record",
    "replay",
    "transmit",
    "pipe",
    "usrp",
    "usrp-tx",
    "usrp-rx",
    "usrp-duplex",
    "hackrf",
    "hackrf-tx",
    "hackrf-rx",
    "hackrf-array"
);

const MAX_FILE_BYTES: u64 = 1 << 20;

pub(crate) fn built_in(name: &str) -> Result<(&'static str, &'static str)> {
    let names: Vec<&str> = BUILT_IN.iter().map(|(name, _)| *name).collect();
    Ok(BUILT_IN[crate::text::choose("flowgraph", name, &names)?])
}

/// Blocks, their settings and their edges. Nothing is checked until [`Self::check`], [`Self::start`] or [`Self::run`].
///
/// ```
/// use gcmb::{Flowgraph, RunOptions};
///
/// let mut graph = Flowgraph::built_in("loopback")?;
/// graph.set("channel.snr_db", 40).set("link.constellation", "qam64");
/// let mut options = RunOptions::default();
/// options.frames = Some(20);
/// assert_eq!(graph.run(&options)?.frames_received, 20);
/// # Ok::<(), gcmb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Flowgraph(Description);

impl Flowgraph {
    /// An empty graph that knows the built-in block types.
    pub fn new() -> Self {
        Self::default()
    }

    /// One of the flowgraphs that `gcmb list` names.
    pub fn built_in(name: &str) -> Result<Self> {
        let (name, text) = built_in(name)?;
        file::parse(text, name, Path::new("")).map(Self)
    }

    /// Reads a flowgraph file, whose paths are relative to it, or the JSON summary of an earlier run.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = crate::files::read_text(path, MAX_FILE_BYTES)?;
        if text.trim_start().starts_with('{') {
            return file::parse_summary(&text, &path.display().to_string()).map(Self);
        }
        file::parse(&text, &path.display().to_string(), path.parent().unwrap_or(Path::new(""))).map(Self)
    }

    /// Reads the text of a flowgraph file.
    pub fn parse(text: &str) -> Result<Self> {
        if text.len() as u64 > MAX_FILE_BYTES {
            refuse!("the flowgraph is larger than the limit of 1 MiB");
        }
        file::parse(text, "flowgraph", Path::new("")).map(Self)
    }

    /// Makes a block type of your own known. It replaces any of the same name.
    pub fn register(&mut self, block_type: BlockType) -> &mut Self {
        let replaced = self.0.types.extract_if(.., |known| known.name == block_type.name).last();
        self.0.types.push(BlockType { role: block_type.role.or(replaced.and_then(|known| known.role)), ..block_type });
        self
    }

    /// Puts a `codec` of your own in the place of the built-in CSI feedback. Each end of each link gets a clone. The `name` is its
    /// value of `feedback.codec`, by which results tell it from others.
    pub fn set_feedback(&mut self, name: &str, codec: impl FeedbackCodec + Clone) -> &mut Self {
        let copy = Arc::new(move |_: &Link| Ok(Box::new(codec.clone()) as _));
        self.share(NamedCodec { name: name.trim().into(), copy }).set("feedback.codec", name)
    }

    /// Adds a block, or with the type `link` a further link.
    pub fn add(&mut self, name: &str, block_type: &str) -> &mut Self {
        self.0.blocks.push((name.into(), Origin::call(format!("add({name:?})"))));
        self.set(&format!("{name}.type"), block_type)
    }

    /// Adds a block that only watches, and whose inputs find their own edges. `place` is what asked for it.
    pub(crate) fn tap(&mut self, name: &str, block_type: &str, place: &str) -> &mut Self {
        self.0.taps.push(name.into());
        self.0.blocks.push((name.into(), Origin::call(place.into())));
        self.set(&format!("{name}.type"), block_type)
    }

    /// Gives its blocks a `value` that no setting can hold.
    pub(crate) fn share(&mut self, value: impl Any + Send + Sync) -> &mut Self {
        self.0.shared.push(Arc::new(AssertUnwindSafe(Box::new(value))));
        self
    }

    /// The names of its blocks that have this `role`. Nothing else need be right yet.
    pub(crate) fn blocks_in(&self, role: Option<Role>) -> Vec<String> {
        let type_of = |name: &str| self.0.assignments.iter().rfind(|set| set.table == name && set.key == "type");
        let has_role = |set: &Assignment| self.0.types.iter().any(|kind| kind.name == set.value && kind.role == role);
        self.0.blocks.iter().map(|block| &block.0).filter(|name| type_of(name).is_some_and(has_role)).cloned().collect()
    }

    /// Whether it has been given a feedback codec of a user's own.
    pub(crate) fn has_own_feedback(&self) -> bool {
        self.0.shared.iter().any(|value| value.0.is::<NamedCodec>())
    }

    /// Marks a point of a sweep, which may leave a user's code to the other points.
    pub(crate) fn for_sweep_point(mut self) -> Self {
        self.0.is_sweep_point = true;
        self
    }

    /// The seed and the frames of the run whose summary this was read from.
    pub(crate) fn repeats(&self) -> Option<(u64, u64)> {
        self.0.repeats
    }

    /// The links, with their settings checked and resolved. No block is built, so no trace is read.
    pub(crate) fn links(&self) -> Result<Vec<Arc<Link>>> {
        Ok(Plan::new(&self.0)?.settle(&RunOptions::default())?.into_iter().map(|watched| watched.link).collect())
    }

    /// The place of the link that a table describes, or that its block belongs to.
    pub(crate) fn link_of(&self, table: &str) -> Result<usize> {
        let plan = Plan::new(&self.0)?;
        let of_block = plan.blocks.iter().find(|block| block.name == table).map(|block| block.link);
        Ok(of_block.or(plan.links.iter().position(|link| link.name == table)).unwrap_or(0))
    }

    /// Each block's name, role and settings.
    pub(crate) fn settings_of_blocks(&self) -> Result<Vec<(String, Option<Role>, Settings)>> {
        Ok(Plan::new(&self.0)?.blocks.into_iter().map(|block| (block.name, block.kind.role, block.settings)).collect())
    }

    /// Sets `TABLE.KEY`, as `--set` does. TABLE is `link`, `feedback`, or the name of a block or a further link.
    pub fn set(&mut self, key: &str, value: impl Display) -> &mut Self {
        let value = value.to_string();
        let origin = Origin::call(format!("{key}={}", value.chars().take(80).collect::<String>()));
        let (table, key) = key.split_once('.').unwrap_or((key, ""));
        self.0.assignments.push(Assignment { table: table.into(), key: key.into(), value, origin });
        self
    }

    /// Adds the edges of a chain such as `a -> b -> c` or `estimator.csi -> precoder.csi`. A block without a port means
    /// its first input or output.
    pub fn connect(&mut self, chain: &str) -> &mut Self {
        self.0.edges.push((chain.into(), Origin::call(format!("connect({chain:?})"))));
        self
    }

    /// Checks the graph without opening a radio, socket or output file. Returns it as text, with every setting resolved.
    pub fn check(&self) -> Result<String> {
        Plan::new(&self.0)?.describe()
    }

    /// Checks the graph and starts it.
    pub fn start(&self, options: &RunOptions) -> Result<Running> {
        let settings = || self.0.assignments.iter().map(|set| (format!("{}.{}", set.table, set.key), &set.value));
        Plan::new(&self.0)
            .and_then(|plan| Running::start(&plan, options))
            .map_err(|error| error.naming_path(settings()))
    }

    /// Checks the graph and runs it to its end.
    pub fn run(&self, options: &RunOptions) -> Result<Summary> {
        let mut running = self.start(options)?;
        running.wait()?;
        Ok(running.summary())
    }
}
