//! MATLAB's `.mat` format, level 5: what `save -v7`, `save -v6` and `scipy.io.savemat` write.
//!
//! The crate `matfile` does not serve: it unpacks without a limit, and refuses doubles that are stored as signed bytes,
//! as MATLAB stores a Wi-Fi card's small integers.

use std::io::{self, Read, Seek, SeekFrom};

use flate2::read::ZlibDecoder;
use num_complex::Complex64;

use super::array::{Array, Listing, MAX_BYTES, pick};
use crate::error::refuse;
use crate::{Error, Result};

const HEADER_BYTES: u64 = 128;
const MAX_VARIABLES: usize = 1024;
/// Types of an element.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// The classes from double to uint64, and the flag beside the class.
const NUMERIC: std::ops::RangeInclusive<u32> = 6..=15;
const COMPLEX: u32 = 0x800;

pub fn is_mat(start: &[u8]) -> bool {
    matches!(start.get(126..128), Some(b"IM" | b"MI")) && !start.starts_with(b"\x93NUMPY")
        || start.starts_with(b"\x89HDF")
}

struct Elements<R> {
    bytes: R,
    is_big_endian: bool,
}

impl<R: Read> Elements<R> {
    fn word(&mut self) -> io::Result<u32> {
        let mut word = [0; 4];
        self.bytes.read_exact(&mut word)?;
        Ok(if self.is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }

    /// The next element's type, and at most `limit` bytes of contents.
    fn next(&mut self, limit: u64) -> io::Result<(u32, Vec<u8>)> {
        let (kind, length, padded) = match self.word()? {
            // Up to four bytes share their tag's eight.
            small if small >> 16 != 0 => (small & 0xffff, u64::from(small >> 16), 4),
            kind => self.word().map(|length| (kind, u64::from(length), u64::from(length).next_multiple_of(8)))?,
        };
        let mut contents = Vec::new();
        if length > limit || (self.bytes.by_ref().take(padded).read_to_end(&mut contents)? as u64) < length {
            return Err(io::Error::other("an element is cut short, or longer than its array"));
        }
        contents.truncate(length as usize);
        Ok((kind, contents))
    }

    /// The next element as at most `most` numbers, whatever type they are stored in.
    fn numbers(&mut self, most: usize) -> io::Result<Vec<f64>> {
        let (kind, bytes) = self.next(8 * most as u64)?;
        macro_rules! decode {
            ($type:ty) => {{
                let decode = if self.is_big_endian { <$type>::from_be_bytes } else { <$type>::from_le_bytes };
                bytes.as_chunks().0.iter().take(most).map(|&number| decode(number) as f64).collect()
            }};
        }
        Ok(match kind {
            1 => decode!(i8),
            2 => decode!(u8),
            3 => decode!(i16),
            4 => decode!(u16),
            5 => decode!(i32),
            6 => decode!(u32),
            7 => decode!(f32),
            9 => decode!(f64),
            12 => decode!(i64),
            13 => decode!(u64),
            _ => return Err(io::Error::other(format!("an element of type {kind} holds no numbers"))),
        })
    }

    /// Reads a variable up to its values.
    fn listing(&mut self) -> io::Result<Listing> {
        let flags = self.numbers(2)?.first().map_or(0, |&flags| flags as u32);
        let shape = self.numbers(32)?.into_iter().map(|count| count as usize).collect();
        let name = String::from_utf8_lossy(&self.next(4096)?.1).into();
        Ok(Listing { name, shape, is_complex: flags & COMPLEX != 0 && NUMERIC.contains(&(flags & 0xff)) })
    }
}

/// The contents of the variable at `place`, and the place of the next.
fn open<'a>(
    file: &'a mut (impl Read + Seek),
    place: u64,
    is_big_endian: bool,
) -> io::Result<(Elements<Box<dyn Read + 'a>>, u64)> {
    file.seek(SeekFrom::Start(place))?;
    let mut tag = Elements { bytes: &mut *file, is_big_endian };
    let (kind, length) = (tag.word()?, u64::from(tag.word()?));
    if kind != COMPRESSED {
        let bytes: Box<dyn Read> = Box::new(file.take(if kind == MATRIX { length } else { 0 }));
        return Ok((Elements { bytes, is_big_endian }, place + 8 + length.next_multiple_of(8)));
    }
    let mut inner = Elements { bytes: Box::new(ZlibDecoder::new(file.take(length))) as Box<dyn Read>, is_big_endian };
    inner.word().and(inner.word())?;
    Ok((inner, place + 8 + length))
}

pub fn read(mut file: impl Read + Seek, name: Option<&str>) -> Result<Array> {
    let malformed = |error: io::Error| Error::input(format!("this .mat file is damaged: {error}"));
    let mut header = [0; HEADER_BYTES as usize];
    file.read_exact(&mut header).map_err(malformed)?;
    let is_big_endian = match &header[124..] {
        b"\0\x01IM" => false,
        b"\x01\0MI" => true,
        _ => refuse!("this is HDF5, as MATLAB's -v7.3 is: save it with save(..., '-v7')"),
    };
    let (end, mut place) = (file.seek(SeekFrom::End(0)).map_err(malformed)?, HEADER_BYTES);
    let (mut places, mut listings) = (Vec::new(), Vec::new());
    while place + 8 < end && places.len() < MAX_VARIABLES {
        let (mut variable, next) = open(&mut file, place, is_big_endian).map_err(malformed)?;
        // Objects and function handles are laid out otherwise, and are no trace.
        listings.push(variable.listing().unwrap_or(Listing { name: "?".into(), shape: Vec::new(), is_complex: false }));
        places.push(std::mem::replace(&mut place, next));
    }
    // The last variable need not be padded.
    if place >= end + 8 {
        tracing::warn!("the .mat file is truncated: its last variable is cut short, and any later ones are gone");
    }
    let (mut variable, _) = open(&mut file, places[pick(&listings, name)?], is_big_endian).map_err(malformed)?;
    let Listing { name, shape, is_complex } = variable.listing().map_err(malformed)?;
    let count = shape.iter().fold(1, |count: usize, &size| count.saturating_mul(size.max(1)));
    if count as u64 > MAX_BYTES / 16 {
        refuse!("the array {name} is larger than the limit of 1 GiB");
    }
    let real = variable.numbers(count).map_err(malformed)?;
    let imaginary = if is_complex { variable.numbers(count).map_err(malformed)? } else { vec![0.0; real.len()] };
    // A compressed variable's checksum is checked at its end.
    io::copy(&mut variable.bytes.take(MAX_BYTES), &mut io::sink()).map_err(malformed)?;
    let values: Vec<Complex64> = real.into_iter().zip(imaginary).map(|(re, im)| Complex64::new(re, im)).collect();
    if values.len() != shape.iter().product::<usize>() {
        refuse!("the array {name} has {} values, which do not fill its shape {shape:?}", values.len());
    }
    Ok(Array { shape, is_column_major: true, values, is_real: !is_complex, trailer: Vec::new() })
}
