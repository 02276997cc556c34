//! Baseband WAV files, as desktop SDR programs write them: I and Q are two channels.
//!
//! The crate `hound` does not serve: it knows neither RF64 nor the chunk with the frequency, and these programs leave
//! the length wrong when they are killed or pass 4 GiB.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use super::contents::{MAX_CHANNELS, Recording, Stream};
use super::datatype::Datatype;
use super::place::Place;
use crate::error::refuse;
use crate::{Error, Result};

const MAX_CHUNKS: usize = 256;
/// Tags of the format.
const INTEGER: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

pub fn is_wav(start: &[u8]) -> bool {
    matches!(start.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && start.get(8..12) == Some(b"WAVE")
}

/// The little-endian number in a number of `bytes` from `place` on, or 0 beyond the end.
fn number(chunk: &[u8], place: usize, bytes: usize) -> u64 {
    chunk
        .get(place..place + bytes)
        .map_or(0, |field| field.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

/// `file` is what `place` holds.
pub fn read(mut file: impl Read + Seek, place: Place) -> Result<Recording> {
    let malformed = |error: io::Error| Error::input(format!("this WAV file ends before its samples: {error}"));
    let (mut format, mut frequency_hz, mut long_size, mut position) = (Vec::new(), None, 0, 12);
    for _ in 0..MAX_CHUNKS {
        let (mut head, mut chunk) = ([0; 8], Vec::new());
        file.seek(SeekFrom::Start(position)).and_then(|_| file.read_exact(&mut head)).map_err(malformed)?;
        let (start, size) = (position + 8, number(&head, 4, 4));
        file.by_ref().take(size.min(64)).read_to_end(&mut chunk).map_err(malformed)?;
        match &head[..4] {
            b"fmt " => format = chunk,
            b"ds64" => long_size = number(&chunk, 8, 8),
            // Two times, each starting with its year, and then the frequency. Some programs put XML here instead.
            b"auxi" if number(&chunk, 0, 2) < 3000 && number(&chunk, 2, 2) <= 12 => {
                frequency_hz = Some(number(&chunk, 32, 4) as f64)
            }
            b"data" => {
                let (rest, size) = (place.len().saturating_sub(start), if long_size > 0 { long_size } else { size });
                let is_unknown =
                    size == 0 || size == u64::from(u32::MAX) || (long_size == 0 && rest > u64::from(u32::MAX));
                let (datatype, channels) = layout(&format)?;
                let mut stream = Stream::whole(place, datatype, channels);
                stream.extents[0] = start..start + if is_unknown { rest } else { size.min(rest) };
                stream.is_cut = !is_unknown && size > rest;
                return Ok(Recording {
                    sample_rate: Some(number(&format, 4, 4) as f64),
                    frequency_hz: frequency_hz.filter(|&hz| hz > 0.0).or(frequency_in_name(&stream.place.path)),
                    streams: vec![stream],
                    ..Recording::default()
                });
            }
            _ => {}
        }
        position = start + size.next_multiple_of(2);
    }
    refuse!("this WAV file has no samples among its first {MAX_CHUNKS} chunks")
}

/// The datatype, and the pairs of channels.
fn layout(format: &[u8]) -> Result<(Datatype, usize)> {
    let channels = number(format, 2, 2) as usize;
    if !channels.is_multiple_of(2) || !(2..=2 * MAX_CHANNELS).contains(&channels) {
        refuse!("this WAV file has {channels} channels, and I and Q take two: record the baseband, not the audio");
    }
    let tag = if number(format, 0, 2) == EXTENSIBLE { number(format, 24, 2) } else { number(format, 0, 2) };
    let datatype = match (tag, number(format, 12, 2) as usize / channels) {
        (INTEGER, 1) => Datatype::parse("cu8")?,
        (INTEGER, 2) => Datatype::parse("ci16")?,
        (INTEGER, 3) => Datatype::I24,
        (INTEGER, 4) => Datatype::parse("ci32")?,
        (FLOAT, 4) => Datatype::parse("cf32")?,
        (FLOAT, 8) => Datatype::parse("cf64")?,
        (tag, bytes) => {
            refuse!("this WAV file has format {tag} with {bytes} bytes a value, and not plain integers or floats")
        }
    };
    Ok((datatype, channels / 2))
}

/// As in `baseband_915000000Hz_12-00-00.wav` or `HDSDR_20260101_120000Z_915000kHz_RF.wav`.
fn frequency_in_name(path: &Path) -> Option<f64> {
    let fields = path.file_stem()?.to_str()?.split('_').filter(|field| field.ends_with("Hz"));
    fields.filter_map(|field| crate::text::parse_quantity(field, crate::text::Unit::Hertz).ok()).next()
}
