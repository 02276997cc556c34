//! The result of one point, as a results file holds it.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Abscissa, Figure, Quantity, Sheet};
use crate::Result;

/// What stands for the release of a row that does not name one.
pub const UNKNOWN_RELEASE: &str = "unknown";

/// A *point* is its conditions, the content of its input files, and the release that ran it.
pub trait Record: Clone + Serialize + DeserializeOwned {
    /// The command that writes these, and the column that holds their format's version.
    const COMMAND: &str;
    const VERSION_COLUMN: &str;

    fn version(&self) -> u64;

    /// The point, in words.
    fn name(&self) -> String;

    /// A text that is the same for two rows just if they were set up alike.
    fn conditions(&self) -> String;

    /// A text that stands for the content of the input files, if that is known and not among the conditions.
    fn inputs(&self) -> Option<String> {
        None
    }

    /// Its `gcmb_version`, or [`UNKNOWN_RELEASE`].
    fn release(&self) -> &str;

    /// Its seeds and shards.
    fn source(&self) -> &str;

    /// Whether another seed or shard gives other frames.
    fn has_random_draws(&self) -> bool {
        true
    }

    /// How much was measured.
    fn size(&self) -> u64;

    /// Checks one that may have been edited.
    fn tidy(&mut self) -> Result<()>;

    /// Adds the draws of another, or with `None` only works out the rates again.
    fn absorb(&mut self, other: Option<&Self>);

    /// For a sum: all its sources, and its `releases` if there are several.
    fn set_origin(&mut self, source: String, releases: Option<String>);

    /// Refuses a `quantity` that this row does not have.
    fn check(&self, _quantity: Quantity) -> Result<()> {
        Ok(())
    }

    fn table(rows: &[Self], quantity: Quantity) -> String;

    fn figure(rows: &[Self], x: Abscissa, quantity: Quantity) -> Result<Figure>;

    fn from_sheet(sheet: &Sheet) -> Result<Vec<Self>>;

    fn to_sheet(rows: &[Self], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()>;
}
