//! Recordings in SigMF.

mod annotations;
mod archive;
mod metadata;
mod names;
mod writer;

use std::path::{Path, PathBuf};

pub use metadata::Folder;
#[cfg(fuzzing)]
pub use metadata::parse;
use names::{ARCHIVES, COLLECTION, MAX_METADATA_BYTES, META, stem};
pub use writer::{Description, Writer};

use super::contents::Recording;
use super::place::Place;
use crate::Result;
use crate::error::refuse;
use crate::files::{self, with_suffix};

struct Disk;

impl Folder for Disk {
    fn text(&self, path: &Path) -> Result<String> {
        files::read_text(path, MAX_METADATA_BYTES)
    }

    fn place(&self, path: &Path) -> Result<Place> {
        Place::file(path)
    }
}

/// Opens a recording by its name or by either of its files, a collection, or an archive. `None` is some other file.
pub fn open(path: &Path) -> Result<Option<Recording>> {
    let named = |ending: &str| {
        let has_ending = path.to_string_lossy().ends_with(ending);
        Some(if has_ending { path.into() } else { with_suffix(&stem(path), ending) }).filter(|path| path.is_file())
    };
    let is_collection = path.to_string_lossy().ends_with(COLLECTION);
    let is_itself = |archive: &PathBuf| archive == path || !path.is_file();
    let archive = ARCHIVES.iter().filter_map(|ending| named(ending)).find(is_itself);
    match (named(META).filter(|_| !is_collection), named(COLLECTION), archive) {
        (Some(meta), ..) => metadata::pair(&Disk, &meta).map(Some),
        (_, Some(collection), _) => metadata::collection(&Disk, &collection).map(Some),
        (.., Some(archive)) => archive::open(&archive).map(Some).map_err(|error| error.at(archive.display())),
        _ if path.is_file() => Ok(None),
        _ => refuse!(
            "there is no recording {}: neither it nor {} exists",
            path.display(),
            with_suffix(&stem(path), META).display()
        ),
    }
}
