//! What `gcmb ber` and `gcmb sweep` share: results files, shards, tables and plots.

mod counts;
mod merge;
mod mode;
mod plot;
mod quantity;
mod record;
mod scale;
mod shard;
mod sheet;
mod store;
mod style;
mod svg;
mod table;
mod timeline;

pub(crate) use counts::totals;
pub use counts::{Counts, Total};
pub use merge::merge;
pub use mode::Mode;
pub use plot::{Axis, Curve, Figure, Mark, PlotOptions};
pub use quantity::{Abscissa, Quantity};
pub use record::{Record, UNKNOWN_RELEASE};
pub use shard::Shard;
pub use sheet::Sheet;
pub use store::{MAX_BYTES, Store};
pub use table::Table;
pub use timeline::{Timeline, is_log};

pub const SNR_DEFINITION: &str = "SNR = S / N0, for S streams of unit energy and channel entries of unit mean power";
pub const BITS_DEFINITION: &str = "bits/use counts the bits in one use of the channel, before any FEC";
pub const NOT_ML_DEFINITION: &str = "\"not ML\" is the share of codewords whose search was cut short.";
