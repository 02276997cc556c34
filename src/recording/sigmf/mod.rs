//! Recordings in SigMF, and raw sample files.

mod datatype;
mod reader;
mod recording;
mod writer;

use std::path::{Path, PathBuf};

pub use reader::Reader;
pub use recording::Recording;
pub use writer::{Description, Writer};

/// The version of the `gcmb:` metadata.
const FORMAT_VERSION: u64 = 1;
const META: &str = ".sigmf-meta";
const DATA: &str = ".sigmf-data";
const REPORTS: &str = ".gcmb-reports";
const COLLECTION: &str = ".sigmf-collection";
const ARCHIVE: &str = ".sigmf";

/// A recording's name without the ending of one of its two files.
fn stem(path: &Path) -> PathBuf {
    let is_part = path.extension().is_some_and(|ending| [META, DATA].iter().any(|known| ending == &known[1..]));
    if is_part { path.with_extension("") } else { path.into() }
}
