//! The names of a recording's files.

use std::path::{Path, PathBuf};

/// The version of the `gcmb:` metadata.
pub const FORMAT_VERSION: u64 = 1;
pub const MAX_METADATA_BYTES: u64 = 64 << 20;
pub const META: &str = ".sigmf-meta";
pub const DATA: &str = ".sigmf-data";
pub const REPORTS: &str = ".gcmb-reports";
pub const COLLECTION: &str = ".sigmf-collection";
pub const ARCHIVES: &[&str] =
    &[".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tgz", ".tar.xz", ".zip"];

/// A recording's name without the ending of one of its two files.
pub fn stem(path: &Path) -> PathBuf {
    let is_part = path.extension().is_some_and(|ending| [META, DATA].iter().any(|known| ending == &known[1..]));
    if is_part { path.with_extension("") } else { path.into() }
}
