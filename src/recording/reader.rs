//! Reading a recording's samples.

use std::io::{self, ErrorKind, Read};

use gcmb_blocks::Complex32;

use super::contents::{Recording, Stream};
use super::place::{Packing, skip};
use crate::link::messages::Padded;
use crate::pipe::Pipe;
use crate::{Error, Result};

enum Source {
    /// With the bytes that have been taken from it.
    File(Box<dyn Read + Send>, u64),
    Pipe(Pipe),
    Ended,
}

struct Feed {
    /// Its extents are in reverse order, and shrink.
    stream: Stream,
    source: Source,
    /// Read, and not yet decoded.
    bytes: Vec<u8>,
    is_padded: bool,
}

impl Feed {
    /// Returns false if a pipe has neither brought this many bytes yet nor ended.
    fn fill(&mut self, wanted: usize) -> io::Result<bool> {
        while self.bytes.len() < wanted {
            match (&mut self.source, self.stream.extents.last_mut()) {
                (Source::Pipe(pipe), _) => match pipe.next()? {
                    Some(chunk) if chunk.is_empty() => self.source = Source::Ended,
                    Some(chunk) => self.bytes.extend(chunk),
                    None => return Ok(false),
                },
                (Source::File(file, position), Some(extent)) => {
                    let count = (extent.end - extent.start).min((wanted - self.bytes.len()) as u64);
                    skip(file, extent.start - *position)?;
                    extent.start += count;
                    *position = extent.start;
                    match file.take(count).read_to_end(&mut self.bytes) {
                        Ok(got) if got as u64 == count => _ = self.stream.extents.pop_if(|extent| extent.is_empty()),
                        Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
                        _ => {
                            tracing::warn!("{} is truncated: playing up to the cut", self.stream.place.path.display());
                            self.source = Source::Ended;
                        }
                    }
                }
                _ => break,
            }
        }
        Ok(true)
    }
}

pub struct Reader {
    feeds: Vec<Feed>,
    /// In reverse order.
    gaps: Vec<(u64, u64)>,
    position: u64,
    /// Whether a stream that has ended is padded with silence until all have.
    pads: bool,
}

fn cannot_read(stream: &Stream, error: io::Error) -> Error {
    Error::failure(format!("cannot read {}: {error}", stream.place.path.display()))
}

impl Reader {
    pub fn open(recording: &Recording) -> Result<Self> {
        let open = |stream: &Stream| {
            let source = match stream.place.packing {
                Packing::Pipe => Source::Pipe(Pipe::open(stream.place.path.clone())),
                _ => Source::File(Box::new(stream.place.open().map_err(|error| cannot_read(stream, error))?), 0),
            };
            let extents = stream.extents.iter().rev().cloned().collect();
            Ok(Feed { stream: Stream { extents, ..stream.clone() }, source, bytes: Vec::new(), is_padded: false })
        };
        let feeds = recording.streams.iter().map(open).collect::<Result<_>>()?;
        Ok(Self {
            feeds,
            gaps: recording.gaps.iter().rev().copied().collect(),
            position: 0,
            pads: recording.is_of_boards,
        })
    }

    /// Ends with what the pipes have brought so far.
    pub fn give_up_pipes(&mut self) {
        let piped = self.feeds.iter_mut().filter(|feed| matches!(feed.source, Source::Pipe(_)));
        piped.for_each(|feed| feed.source = Source::Ended);
    }

    /// The channels that the latest [`Self::read`] has padded.
    pub fn padded(&self) -> Padded {
        let mut channels = self.feeds.iter().flat_map(|feed| std::iter::repeat_n(feed.is_padded, feed.stream.channels));
        Padded(std::array::from_fn(|_| channels.next().unwrap_or(false)))
    }

    /// Replaces `channels` with up to `wanted` samples each, or with none at the end. Returns how many the recorder
    /// dropped before them, or `None` if a pipe has not brought them yet.
    pub fn read(&mut self, wanted: usize, channels: &mut Vec<Vec<Complex32>>) -> Result<Option<u64>> {
        let next_gap = self.gaps.iter().rev().find(|gap| gap.0 > self.position);
        let count = next_gap.map_or(wanted, |gap| (gap.0 - self.position).min(wanted as u64) as usize);
        for feed in &mut self.feeds {
            if !feed.fill(count * feed.stream.stride()).map_err(|error| cannot_read(&feed.stream, error))? {
                return Ok(None);
            }
        }
        let held = self.feeds.iter().map(|feed| feed.bytes.len() / feed.stream.stride());
        // A chunk ends where any stream does, so each channel of it is either all samples or all padding.
        let pads = self.pads && self.position > 0;
        let count = count.min(held.filter(|&held| held > 0 || !pads).min().unwrap_or(0));
        channels.resize_with(self.feeds.iter().map(|feed| feed.stream.channels).sum(), Vec::new);
        let mut channels = channels.iter_mut();
        for Feed { stream, bytes, is_padded, .. } in &mut self.feeds {
            let length = count.min(bytes.len() / stream.stride()) * stream.stride();
            if count > 0 && length == 0 && !std::mem::replace(is_padded, true) {
                let (path, samples) = (stream.place.path.display(), self.position);
                tracing::info!("{path} ends first, after {samples} samples: frames that it does not hold are left out");
            }
            let whole = &bytes[..length];
            for (channel, samples) in channels.by_ref().take(stream.channels).enumerate() {
                samples.clear();
                (stream.datatype.decode)(
                    whole.get(channel * stream.datatype.bytes..).unwrap_or_default(),
                    stream.stride(),
                    samples,
                );
                samples.resize(count, Complex32::ZERO);
            }
            bytes.drain(..length);
        }
        let dropped = self.gaps.pop_if(|gap| gap.0 <= self.position).map_or(0, |gap| gap.1);
        self.position += count as u64;
        Ok(Some(dropped))
    }
}
