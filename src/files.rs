//! Reading and writing small files safely.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::refuse;
use crate::{Error, Result};

/// Opens a file that the user named as input. Folders, pipes and devices are refused, as they could block or never end.
pub fn open(path: &Path) -> Result<(File, u64)> {
    let cannot_read = |error| Error::input(format!("cannot read {}: {error}", path.display()));
    let metadata = std::fs::metadata(path).map_err(cannot_read)?;
    if !metadata.is_file() {
        refuse!("cannot read {}: it is not an ordinary file", path.display());
    }
    Ok((File::open(path).map_err(cannot_read)?, metadata.len()))
}

/// The contents of a file of at most `limit` bytes.
pub fn read(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    // A pipe is fine here, as in `gcmb run <(gcmb show loopback)`.
    let read = File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes));
    read.map_err(|error| Error::input(format!("cannot read {}: {error}", path.display())))?;
    if bytes.len() as u64 > limit {
        refuse!("{} is larger than the limit of {} MiB", path.display(), limit >> 20);
    }
    Ok(bytes)
}

/// The text of such a file, however it was saved.
pub fn read_text(path: &Path, limit: u64) -> Result<String> {
    crate::text::decode(&read(path, limit)?).map_err(|error| error.at(path.display()))
}

pub fn cannot_write(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::failure(format!("cannot write {}: {error}", path.display()))
}

/// `path` with `suffix` after its whole name.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Refuses early a path that [`replace`] could not write, or should not replace.
pub fn check_output(path: &Path) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if !folder.is_dir() {
        refuse!("cannot write {}: there is no folder {}", path.display(), folder.display());
    }
    if path.exists() && !path.is_file() {
        refuse!("cannot write {}: it is not an ordinary file", path.display());
    }
    Ok(())
}

/// The file that writing `path` replaces, which through a link is what that points to, and where its draft grows.
pub fn target_and_draft(path: &Path) -> (PathBuf, PathBuf) {
    let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let draft = with_suffix(&target, &format!(".{}.part", std::process::id()));
    (target, draft)
}

/// Gives `path` these contents, or leaves it as it was.
pub fn replace(path: &Path, contents: &[u8]) -> Result<()> {
    let (target, draft) = target_and_draft(path);
    check_output(&target)?;
    std::fs::write(&draft, contents).and_then(|()| std::fs::rename(&draft, &target)).map_err(|error| {
        std::fs::remove_file(&draft).ok();
        cannot_write(path, error)
    })
}
