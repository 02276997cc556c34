//! A complex array from a file of NumPy's or MATLAB's.

use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use num_complex::Complex64;

use super::{mat, npy};
use crate::error::refuse;
use crate::{Error, Result, files};

/// Of an array, once it is unpacked.
pub const MAX_BYTES: u64 = 1 << 30;
const MAX_ARRAYS: usize = 1024;
/// Among several complex arrays, one with such a name is the trace.
const USUAL_NAMES: &[&str] = &["csi", "h", "trace", "channel"];

#[derive(Debug, Default)]
pub struct Array {
    pub shape: Vec<usize>,
    /// Whether the first index runs fastest, as in MATLAB.
    pub is_column_major: bool,
    pub values: Vec<Complex64>,
    /// What follows the values in a `.npy` file.
    pub trailer: Vec<u8>,
}

/// What is known of an array in a file that holds several, before it is read.
pub struct Listing {
    pub name: String,
    pub shape: Vec<usize>,
    pub is_complex: bool,
}

impl Array {
    /// `path` may be `FILE:NAME`, to pick one of several arrays.
    pub fn load(path: &Path) -> Result<Self> {
        let text = path.to_string_lossy();
        let (path, name) = match text.rsplit_once(':').filter(|(file, _)| !path.exists() && Path::new(file).exists()) {
            Some((file, name)) => (PathBuf::from(file), Some(name)),
            None => (path.into(), None),
        };
        let (file, length) = files::open(&path)?;
        Self::read(BufReader::new(file), length, name)
    }

    /// The kind of file is told by its contents.
    pub fn read(mut file: impl Read + Seek, length: u64, name: Option<&str>) -> Result<Self> {
        let mut start = Vec::new();
        file.by_ref().take(128).read_to_end(&mut start).and_then(|_| file.rewind()).map_err(Error::input)?;
        match start {
            _ if length > MAX_BYTES => refuse!("the file is larger than the limit of 1 GiB"),
            _ if start.starts_with(b"PK\x03\x04") => read_npz(file, name),
            _ if mat::is_mat(&start) => mat::read(file, name),
            _ => npy::read(file, length),
        }
    }

    /// How far apart the neighbours along each axis are.
    pub fn strides(&self) -> Vec<usize> {
        let faster = |axis: usize| if self.is_column_major { &self.shape[..axis] } else { &self.shape[axis + 1..] };
        (0..self.shape.len()).map(|axis| faster(axis).iter().product()).collect()
    }
}

fn read_npz(file: impl Read + Seek, name: Option<&str>) -> Result<Array> {
    let malformed = |error: zip::result::ZipError| Error::input(format!("this is not a sound .npz file: {error}"));
    let mut archive = zip::ZipArchive::new(file).map_err(malformed)?;
    let mut listings = Vec::new();
    for index in 0..archive.len().min(MAX_ARRAYS) {
        let mut member = archive.by_index(index).map_err(malformed)?;
        let name = member.name().map_err(malformed)?.trim_end_matches(".npy").to_owned();
        let (shape, is_complex) = npy::describe(&mut member).unwrap_or_default();
        listings.push(Listing { name, shape, is_complex });
    }
    let member = archive.by_index(pick(&listings, name)?).map_err(malformed)?;
    let length = member.size();
    npy::read(member.take(length), length)
}

/// The place of the trace among a file's arrays.
pub fn pick(listings: &[Listing], name: Option<&str>) -> Result<usize> {
    if let Some(name) = name {
        let names: Vec<&str> = listings.iter().map(|listing| listing.name.as_str()).collect();
        return crate::text::choose("array", name, &names);
    }
    let mut places: Vec<usize> =
        (0..listings.len()).filter(|&k| listings[k].is_complex && listings[k].shape.len() >= 3).collect();
    let is_usual = |place: &usize| USUAL_NAMES.contains(&listings[*place].name.to_lowercase().as_str());
    if places.iter().any(is_usual) {
        places.retain(is_usual);
    }
    let listed = listings.iter().take(20).map(|listing| format!("{} {:?}", listing.name, listing.shape));
    let listed = listed.collect::<Vec<_>>().join(", ");
    match places[..] {
        [only] => Ok(only),
        [] => refuse!("it has no complex array of three or four axes, outside any struct or cell; it has: {listed}"),
        [first, ..] => refuse!(
            "it has several complex arrays ({listed}): put :{} after the file's name to pick one",
            listings[first].name
        ),
    }
}
