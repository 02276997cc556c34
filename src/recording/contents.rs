//! What a recording holds, whatever its format.

use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::checksum::Checksum;
use super::datatype::Datatype;
use super::place::{Packing, Place};
use crate::error::refuse;
use crate::link::{ReportLog, StoredReports};
use crate::{Error, Result};

pub const MAX_CHANNELS: usize = 64;
const MAX_REPORT_BYTES: u64 = 2 << 30;

/// One file of samples.
#[derive(Clone, Debug)]
pub struct Stream {
    pub place: Place,
    pub datatype: Datatype,
    pub channels: usize,
    /// Where in that place the samples are.
    pub extents: Vec<Range<u64>>,
    /// The metadata tells of samples that the file lacks.
    pub is_cut: bool,
}

impl Stream {
    /// Nothing but samples.
    pub fn whole(place: Place, datatype: Datatype, channels: usize) -> Self {
        Self { extents: std::iter::once(0..place.len()).collect(), place, datatype, channels, is_cut: false }
    }

    /// The bytes of one sample on all channels.
    pub fn stride(&self) -> usize {
        self.channels * self.datatype.bytes
    }

    fn bytes(&self) -> u64 {
        self.extents.iter().map(|extent| extent.end - extent.start).sum()
    }
}

/// Where the CSI reports are.
#[derive(Clone, Debug)]
pub enum Reports {
    Base64(String),
    File(Place),
    /// In a file of this name, which has gone.
    Missing(String),
}

#[derive(Clone, Debug, Default)]
pub struct Recording {
    pub streams: Vec<Stream>,
    pub sample_rate: Option<f64>,
    pub frequency_hz: Option<f64>,
    /// `link.*` and `feedback.*`, if gcmb recorded it.
    pub settings: Vec<(String, String)>,
    pub reports: Option<Reports>,
    /// Samples that follow a gap, rising, each with the number that were dropped there.
    pub gaps: Vec<(u64, u64)>,
    pub checksums: Vec<Checksum>,
    /// Nothing told how many channels its one stream has.
    pub are_channels_guessed: bool,
    /// Its streams are from boards that started and stopped at their own times, so it lasts as long as the longest.
    pub is_of_boards: bool,
}

impl Recording {
    /// Joins recordings of one antenna each, or more.
    pub fn side_by_side(mut parts: impl Iterator<Item = Result<Self>>) -> Result<Self> {
        let Some(mut joined) = parts.next().transpose()? else { refuse!("it lists no recording") };
        for part in parts {
            let part = part?;
            if (joined.sample_rate, joined.streams.len() < MAX_CHANNELS) != (part.sample_rate, true) {
                refuse!("its streams differ in sample rate, or are more than {MAX_CHANNELS}");
            }
            joined.streams.extend(part.streams);
            joined.checksums.extend(part.checksums);
        }
        Ok(joined)
    }

    pub fn channels(&self) -> usize {
        self.streams.iter().map(|stream| stream.channels).sum()
    }

    pub fn is_piped(&self) -> bool {
        self.streams.iter().any(|stream| stream.place.packing == Packing::Pipe)
    }

    /// It plays all the same, as far as it goes.
    pub fn warn_if_cut_or_changed(&self) {
        self.checksums.iter().for_each(Checksum::warn_if_wrong);
        let length = |stream: &Stream| stream.bytes() / stream.stride() as u64;
        let shortest = self.streams.iter().map(length).min().unwrap_or(0);
        let whole = |stream: &Stream| if self.is_of_boards { length(stream) } else { shortest };
        let is_cut = |stream: &&Stream| {
            stream.is_cut || stream.bytes() != whole(stream) * stream.stride() as u64 || whole(stream) == 0
        };
        for stream in self.streams.iter().filter(|_| !self.is_piped()).filter(is_cut) {
            let (path, whole) = (stream.place.path.display(), whole(stream));
            tracing::warn!(
                "{path} is truncated, or another stream is: playing the {whole} whole samples before the cut"
            );
        }
    }

    /// The CSI reports, if they were stored and are still there.
    pub fn reports(&self) -> Result<Option<StoredReports>> {
        let bytes = match &self.reports {
            None => return Ok(None),
            Some(Reports::Base64(text)) => BASE64_STANDARD
                .decode(text.split_ascii_whitespace().collect::<String>())
                .map_err(|error| Error::input(format!("gcmb:reports is not base64: {error}")))?,
            Some(Reports::Missing(name)) => {
                tracing::warn!("{name} is missing, so closed-loop frames may not decode");
                return Ok(None);
            }
            Some(Reports::File(place)) => place.read(MAX_REPORT_BYTES)?,
        };
        Ok(Some(StoredReports::new(ReportLog { bytes })))
    }
}
