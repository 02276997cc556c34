//! Reading a recording's samples.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use gcmb_blocks::Complex32;

use super::recording::{Recording, Stream};
use crate::{Error, Result, files};

pub struct Reader {
    streams: Vec<(Stream, File)>,
    /// Samples that every stream still has.
    remaining: u64,
    bytes: Vec<u8>,
}

impl Reader {
    /// Warns if the recording was cut short. It then plays up to the cut.
    pub fn new(recording: Recording) -> Result<Self> {
        let length = |stream: &Stream| stream.extents.iter().map(|extent| extent.end - extent.start).sum::<u64>();
        let stride = |stream: &Stream| (stream.channels * stream.datatype.bytes) as u64;
        let remaining = recording.streams.iter().map(|stream| length(stream) / stride(stream)).min().unwrap_or(0);
        let mut streams = Vec::new();
        for mut stream in recording.streams {
            if stream.is_cut || length(&stream) != remaining * stride(&stream) || remaining == 0 {
                tracing::warn!(
                    "{} is truncated, or another stream is: playing the {remaining} whole samples before the cut",
                    stream.path.display()
                );
            }
            stream.extents.reverse();
            let file = files::open(&stream.path)?.0;
            streams.push((stream, file));
        }
        Ok(Self { streams, remaining, bytes: Vec::new() })
    }

    /// Replaces `channels` with up to `wanted` samples each. Returns how many; 0 at the end.
    pub fn read(&mut self, wanted: usize, channels: &mut Vec<Vec<Complex32>>) -> Result<usize> {
        let count = self.remaining.min(wanted as u64) as usize;
        self.remaining -= count as u64;
        channels.resize_with(self.streams.iter().map(|(stream, _)| stream.channels).sum(), Vec::new);
        let mut channels = channels.iter_mut();
        for (stream, file) in &mut self.streams {
            let stride = stream.channels * stream.datatype.bytes;
            self.bytes.resize(count * stride, 0);
            fill(stream, file, &mut self.bytes)
                .map_err(|error| Error::failure(format!("cannot read {}: {error}", stream.path.display())))?;
            for (channel, samples) in channels.by_ref().take(stream.channels).enumerate() {
                samples.clear();
                (stream.datatype.decode)(
                    self.bytes.get(channel * stream.datatype.bytes..).unwrap_or_default(),
                    stride,
                    samples,
                );
            }
        }
        Ok(count)
    }
}

/// Reads from the stream's extents, which are in reverse order, and shortens them.
fn fill(stream: &mut Stream, file: &mut File, mut bytes: &mut [u8]) -> io::Result<()> {
    while let Some(extent) = stream.extents.last_mut().filter(|_| !bytes.is_empty()) {
        let (now, later) = bytes.split_at_mut((extent.end - extent.start).min(bytes.len() as u64) as usize);
        file.seek(SeekFrom::Start(extent.start))?;
        file.read_exact(now)?;
        extent.start += now.len() as u64;
        stream.extents.pop_if(|extent| extent.is_empty());
        bytes = later;
    }
    Ok(())
}
