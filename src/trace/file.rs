//! Reading an array from whichever kind of file holds it.

use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use num_complex::Complex64;

use super::array::{Array, Listing, MAX_BYTES, pick};
use super::{mat, npy};
use crate::error::refuse;
use crate::{Error, Result, files};

const MAX_ARRAYS: usize = 1024;

/// `path` may be `FILE:NAME`, to pick one of several arrays.
pub fn file_and_array(path: &Path) -> (PathBuf, Option<String>) {
    match path.to_string_lossy().rsplit_once(':').filter(|(file, _)| !path.exists() && Path::new(file).exists()) {
        Some((file, name)) => (file.into(), Some(name.into())),
        None => (path.into(), None),
    }
}

pub fn load(path: &Path) -> Result<Array> {
    let (path, name) = file_and_array(path);
    let (file, length) = files::open(&path)?;
    read(BufReader::new(file), length, name.as_deref())
}

/// The array of this `name` in the same file as the one at `path`, if that file holds several and has one.
pub fn load_beside(path: &Path, name: &str) -> Option<Array> {
    let (mut file, length) = files::open(&file_and_array(path).0).ok()?;
    let mut start = [0; 6];
    file.read_exact(&mut start).and_then(|()| file.rewind()).ok().filter(|()| &start != b"\x93NUMPY")?;
    read(BufReader::new(file), length, Some(name)).ok()
}

/// The delays in a file, which need no name if it is `tau`.
pub fn load_delays(path: &Path) -> Result<Array> {
    load_beside(path, "tau").filter(|_| file_and_array(path).1.is_none()).map_or_else(|| load(path), Ok)
}

/// The shape of a real or complex array in a `.npy` file, and its entries with the last index running fastest.
pub fn load_in_row_order(path: &Path) -> Result<(Vec<usize>, Vec<Complex64>)> {
    let (file, length) = files::open(path)?;
    let array = npy::read(BufReader::new(file), length)?;
    let mut places = vec![0];
    for (&count, stride) in array.shape.iter().zip(array.strides()).filter(|_| !array.values.is_empty()) {
        places = places.iter().flat_map(|place| (0..count).map(move |index| place + index * stride)).collect();
    }
    Ok((array.shape, places.into_iter().filter_map(|place| array.values.get(place).copied()).collect()))
}

/// The kind of file is told by its contents.
pub fn read(mut file: impl Read + Seek, length: u64, name: Option<&str>) -> Result<Array> {
    let mut start = Vec::new();
    file.by_ref().take(128).read_to_end(&mut start).and_then(|_| file.rewind()).map_err(Error::input)?;
    match start {
        _ if length > MAX_BYTES => refuse!("the file is larger than the limit of 1 GiB"),
        _ if start.starts_with(b"PK\x03\x04") => read_npz(file, name),
        _ if mat::is_mat(&start) => mat::read(file, name),
        _ => npy::read(file, length),
    }
}

fn read_npz(file: impl Read + Seek, name: Option<&str>) -> Result<Array> {
    let malformed = |error: zip::result::ZipError| Error::input(format!("this is not a sound .npz file: {error}"));
    let damaged = |error: std::io::Error| Error::input(format!("this .npz file is damaged: {error}"));
    let mut archive = zip::ZipArchive::new(file).map_err(malformed)?;
    let mut listings = Vec::new();
    for index in 0..archive.len().min(MAX_ARRAYS) {
        let mut member = archive.by_index(index).map_err(malformed)?;
        let name = member.name().map_err(malformed)?.trim_end_matches(".npy").to_owned();
        let mut start = Vec::new();
        member.by_ref().take(npy::MAX_HEADER_BYTES).read_to_end(&mut start).map_err(damaged)?;
        let (shape, is_complex) = npy::describe(&mut &start[..]).unwrap_or_default();
        listings.push(Listing { name, shape, is_complex });
    }
    let mut member = archive.by_index(pick(&listings, name)?).map_err(malformed)?;
    let length = member.size();
    let array = npy::read(member.by_ref().take(length), length)?;
    // Its CRC is checked at its end.
    let rest = std::io::copy(&mut member.take(MAX_BYTES), &mut std::io::sink());
    rest.map(|_| array).map_err(damaged)
}
