//! What `gcmb ber` and `gcmb sweep` share: results files, shards, tables and plots.

mod columns;
mod plot;
mod shard;
mod sheet;
mod store;
mod style;
mod svg;

pub use columns::aligned;
pub use plot::{Axis, Curve, Figure, Mark, PlotOptions, mode_label};
pub use shard::Shard;
pub use sheet::Sheet;
pub use store::{MAX_BYTES, Record, Store, merge};

pub const SNR_DEFINITION: &str = "SNR = S / N0, for S streams of unit energy and channel entries of unit mean power";
