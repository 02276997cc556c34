//! Files of bare samples, and what their names tell.

use std::path::Path;

use super::contents::{Recording, Stream};
use super::datatype::Datatype;
use super::place::{Packing, Place};
use crate::Result;
use crate::pipe::is_pipe;

/// The frequency and the sample rate in a name such as `gqrx_20260101_120000_915000000_8000000_fc.raw`.
fn of_gqrx(path: &Path) -> Option<(f64, f64)> {
    let name = path.file_name()?.to_str()?;
    let fields: Vec<&str> = name[name.find("gqrx_")?..].split('_').collect();
    let [_, _, _, frequency, rate, ending, ..] = fields[..] else { return None };
    ending.starts_with("fc").then_some((frequency.parse().ok()?, rate.parse().ok()?))
}

/// The format that a file's name gives away.
pub fn datatype_of(path: &Path) -> Option<Datatype> {
    Datatype::parse(if of_gqrx(path).is_some() { "cf32_le" } else { path.extension()?.to_str()? }).ok()
}

pub fn open(path: &Path, datatype: Datatype, channels: Option<usize>) -> Result<Recording> {
    let piped = Place { path: path.into(), packing: Packing::Pipe, range: 0..u64::MAX };
    let (place, named) = (if is_pipe(path) { piped } else { Place::file(path)? }, of_gqrx(path));
    let channels = channels.or(named.map(|_| 1));
    Ok(Recording {
        streams: vec![Stream::whole(place, datatype, channels.unwrap_or(if datatype.bytes == 2 { 1 } else { 2 }))],
        frequency_hz: named.map(|named| named.0),
        sample_rate: named.map(|named| named.1),
        are_channels_guessed: channels.is_none(),
        ..Recording::default()
    })
}
