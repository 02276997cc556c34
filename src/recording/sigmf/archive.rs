//! SigMF archives: tar, plain or compressed with gzip or xz, and zip. Samples are read in place, and never unpacked to disk.

use std::cell::RefCell;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;

use zip::CompressionMethod;

use super::metadata::{self, Folder};
use super::names::{COLLECTION, MAX_METADATA_BYTES, META};
use crate::error::refuse;
use crate::recording::contents::Recording;
use crate::recording::place::{Packing, Place};
use crate::{Error, Result, files};

const MAX_MEMBERS: usize = 1024;
/// A compressed archive may unpack to this many times its size, or else to this many bytes. Noisy samples hardly shrink.
const MAX_GROWTH: u64 = 100;
const ALWAYS_ALLOWED: u64 = 256 << 20;

struct Member {
    name: PathBuf,
    place: Place,
    /// Of metadata, which is taken on the way.
    bytes: Vec<u8>,
}

#[derive(Default)]
struct Index {
    members: Vec<Member>,
    /// Why it could not be listed to its end.
    cut: Option<String>,
}

/// A file, with its length and its time.
type Identity = (PathBuf, u64, Option<SystemTime>);

thread_local! {
    /// Planning a graph opens its recording several times, and a compressed one is listed by unpacking all of it.
    static LAST: RefCell<Option<(Identity, Rc<Index>)>> = const { RefCell::new(None) };
}

fn malformed(error: impl std::fmt::Display) -> Error {
    Error::input(format!("this is not a sound SigMF archive: {error}"))
}

fn damaged(error: io::Error) -> Error {
    Error::input(format!("this archive is damaged, so copy it again: {error}"))
}

fn ends_with(name: &Path, ending: &str) -> bool {
    // macOS adds a twin to each file.
    name.file_name()
        .map(|name| name.to_string_lossy())
        .is_some_and(|name| name.ends_with(ending) && !name.starts_with("._"))
}

impl Index {
    fn of(path: &Path) -> Result<Self> {
        let ((mut file, length), mut magic, mut index) = (files::open(path)?, Vec::new(), Self::default());
        file.by_ref().take(4).read_to_end(&mut magic).and_then(|_| file.rewind()).map_err(malformed)?;
        let limit = ALWAYS_ALLOWED.max(length.saturating_mul(MAX_GROWTH));
        let whole = |packing: Packing, end: u64| Place { path: path.into(), packing, range: 0..end };
        let packing = match magic[..] {
            [b'P', b'K', 3, 4] => return index.list_zip(file, path, limit).map(|()| index),
            [0x1f, 0x8b, ..] => Packing::Gzip,
            [0xfd, b'7', b'z', b'X'] => Packing::Xz,
            _ => {
                let mut archive = tar::Archive::new(file);
                let entries = archive.entries_with_seek().map_err(malformed)?;
                return index.list_tar(entries, &whole(Packing::Plain, length)).map(|()| index);
            }
        };
        let mut archive = tar::Archive::new(whole(packing, limit).open().map_err(malformed)?);
        index.list_tar(archive.entries().map_err(malformed)?, &whole(packing, limit))?;
        // The checksum follows the last byte. A decoder that has failed once cannot be asked again.
        let mut rest =
            if index.cut.is_none() { archive.into_inner() } else { whole(packing, limit).open().map_err(malformed)? };
        match io::copy(&mut rest, &mut io::sink()) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => index.cut = Some(error.to_string()),
            // Some programs pad a gzip file with zeros.
            Err(error) if error.to_string() != "invalid gzip header" => return Err(damaged(error)),
            _ => {}
        }
        Ok(index)
    }

    fn list_tar<R: Read>(&mut self, entries: tar::Entries<R>, whole: &Place) -> Result<()> {
        for entry in entries.take(MAX_MEMBERS) {
            let entry = match entry {
                // What lies before a cut may be all that is needed.
                Err(error) if self.members.iter().any(|member| !member.bytes.is_empty()) => {
                    self.cut = Some(error.to_string());
                    break;
                }
                entry => entry.map_err(malformed)?,
            };
            let (start, most) = (entry.raw_file_position(), whole.range.end);
            let end = start.saturating_add(entry.size());
            check_growth(whole.packing == Packing::Plain || end <= most)?;
            let name = entry.path().map_err(malformed)?.into_owned();
            if end > most {
                self.cut = Some(format!("it ends inside {}", name.display()));
            }
            self.add(name, Place { range: start.min(most)..end.min(most), ..whole.clone() }, |_| Ok(entry))?;
        }
        Ok(())
    }

    fn list_zip(&mut self, file: std::fs::File, path: &Path, mut room: u64) -> Result<()> {
        let mut archive = zip::ZipArchive::new(io::BufReader::new(file)).map_err(malformed)?;
        for index in 0..archive.len().min(MAX_MEMBERS) {
            let mut member = archive.by_index(index).map_err(malformed)?;
            room = room.saturating_sub(member.size());
            check_growth(room > 0)?;
            let (start, size) = (member.data_start().unwrap_or(0), member.size());
            let (packing, range) = match member.compression() {
                CompressionMethod::Stored => (Packing::Plain, start..start.saturating_add(size)),
                _ => (Packing::Deflate(start), 0..size),
            };
            // Its CRC is checked at its end.
            io::copy(&mut member.by_ref().take(size.saturating_add(1)), &mut io::sink()).map_err(damaged)?;
            let name = member.name().map_err(malformed)?.into_owned().into();
            self.add(name, Place { path: path.into(), packing, range }, Place::open)?;
        }
        Ok(())
    }

    fn add<R: Read>(&mut self, name: PathBuf, place: Place, open: impl FnOnce(&Place) -> io::Result<R>) -> Result<()> {
        let mut bytes = Vec::new();
        if ends_with(&name, META) || ends_with(&name, COLLECTION) {
            if self.members.iter().map(|member| member.bytes.len() as u64).sum::<u64>() + place.len()
                > MAX_METADATA_BYTES
            {
                refuse!("its metadata is larger than the limit of {} MiB", MAX_METADATA_BYTES >> 20);
            }
            open(&place).and_then(|mut reader| reader.read_to_end(&mut bytes)).map_err(malformed)?;
        }
        self.members.push(Member { name, place, bytes });
        Ok(())
    }

    /// Writers differ in the folders that they put a collection's recordings into.
    fn find(&self, path: &Path) -> Result<&Member> {
        let exact = self.members.iter().rfind(|member| member.name == path);
        let alike = |test: fn(&Path, &Path) -> bool| self.members.iter().rfind(|member| test(&member.name, path));
        let is_only_recording = self.named(META).len() == 1 && ends_with(path, super::names::DATA);
        (exact.or_else(|| alike(|a, b| a.file_name() == b.file_name())))
            .or_else(|| alike(|a, _| ends_with(a, super::names::DATA)).filter(|_| is_only_recording))
            .ok_or_else(|| Error::input(format!("the archive lacks {}", path.display())))
    }

    fn named(&self, ending: &str) -> Vec<&Path> {
        self.members.iter().map(|member| member.name.as_path()).filter(|name| ends_with(name, ending)).collect()
    }
}

fn check_growth(is_within: bool) -> Result<()> {
    if !is_within {
        refuse!("it unpacks to more than the limit of {MAX_GROWTH} times its size: unpack it first");
    }
    Ok(())
}

impl Folder for Index {
    fn text(&self, path: &Path) -> Result<String> {
        crate::text::decode(&self.find(path)?.bytes)
    }

    fn place(&self, path: &Path) -> Result<Place> {
        self.find(path).map(|member| member.place.clone())
    }
}

/// An archive with one recording, or one collection.
pub fn open(path: &Path) -> Result<Recording> {
    let (file, length) = files::open(path)?;
    let identity = (path.into(), length, file.metadata().and_then(|metadata| metadata.modified()).ok());
    let index = match LAST.take().filter(|(last, _)| *last == identity) {
        Some((_, index)) => index,
        None => {
            let index = Index::of(path)?;
            index.cut.iter().for_each(|why| tracing::warn!("{} is truncated or damaged: {why}", path.display()));
            Rc::new(index)
        }
    };
    LAST.set(Some((identity, index.clone())));
    match (&index.named(COLLECTION)[..], &index.named(META)[..]) {
        ([collection], _) => metadata::collection(&*index, collection),
        ([], [meta]) => metadata::pair(&*index, meta),
        (_, all) => refuse!("the archive holds {} recordings, and not one or one collection: unpack it", all.len()),
    }
}
