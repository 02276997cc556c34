//! Where some bytes are: in a file, in an archive, or coming down a pipe.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use flate2::bufread::{DeflateDecoder, MultiGzDecoder};
use lzma_rust2::XzReader;

use crate::error::refuse;
use crate::{Error, Result, files};

/// What `xz -9` needs, and some more.
const MAX_XZ_KIB: u32 = 80 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Packing {
    #[default]
    Plain,
    Gzip,
    Xz,
    /// A member of a zip file, from this byte on.
    Deflate(u64),
    Pipe,
}

#[derive(Clone, Debug, Default)]
pub struct Place {
    pub path: PathBuf,
    pub packing: Packing,
    /// Among the unpacked bytes.
    pub range: Range<u64>,
}

impl Place {
    pub fn file(path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), packing: Packing::Plain, range: 0..files::open(path)?.1 })
    }

    pub fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// Not for a pipe.
    pub fn open(&self) -> io::Result<impl Read + Send + use<>> {
        let mut file = BufReader::with_capacity(1 << 16, std::fs::File::open(&self.path)?);
        let mut bytes: Box<dyn Read + Send> = match self.packing {
            Packing::Gzip => Box::new(MultiGzDecoder::new(file)),
            Packing::Xz => Box::new(XzReader::new_mem_limit(file, true, MAX_XZ_KIB)),
            Packing::Deflate(start) => {
                file.seek(SeekFrom::Start(start)).map(|_| Box::new(DeflateDecoder::new(file)))?
            }
            Packing::Plain | Packing::Pipe => file.seek(SeekFrom::Start(self.range.start)).map(|_| Box::new(file))?,
        };
        if self.packing != Packing::Plain {
            skip(&mut bytes, self.range.start)?;
        }
        Ok(bytes.take(self.len()))
    }

    /// All of them, if they are at most `limit`.
    pub fn read(&self, limit: u64) -> Result<Vec<u8>> {
        if self.len() > limit {
            refuse!("{} is larger than the limit of {} MiB", self.path.display(), limit >> 20);
        }
        let mut bytes = Vec::new();
        let read = self.open().and_then(|mut reader| reader.read_to_end(&mut bytes));
        read.map(|_| bytes).map_err(|error| Error::input(format!("cannot read {}: {error}", self.path.display())))
    }
}

pub fn skip(bytes: &mut impl Read, count: u64) -> io::Result<()> {
    io::copy(&mut bytes.take(count), &mut io::sink()).map(drop)
}
