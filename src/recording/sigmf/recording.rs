//! Finding a recording's files, and reading its metadata.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::Value;

use super::datatype::Datatype;
use super::{ARCHIVE, COLLECTION, DATA, FORMAT_VERSION, META, stem};
use crate::error::refuse;
use crate::files::{self, with_suffix};
use crate::link::{ReportLog, StoredReports};
use crate::{Error, Result};

const MAX_METADATA_BYTES: u64 = 64 << 20;
const MAX_REPORT_BYTES: u64 = 2 << 30;
const MAX_CHANNELS: usize = 64;

/// The fields that a player needs. Any others are ignored, as the specification asks.
#[derive(Deserialize)]
struct Metadata {
    global: Global,
    #[serde(default)]
    captures: Option<Vec<Capture>>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    sample_rate: Option<f64>,
    #[serde(rename = "core:num_channels")]
    channels: Option<f64>,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
    #[serde(rename = "core:trailing_bytes")]
    trailing_bytes: Option<f64>,
    #[serde(rename = "gcmb:format_version")]
    format_version: Option<f64>,
    #[serde(rename = "gcmb:settings")]
    settings: Option<BTreeMap<String, Value>>,
    #[serde(rename = "gcmb:reports")]
    reports: Option<String>,
    #[serde(rename = "gcmb:reports_file")]
    reports_file: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Capture {
    #[serde(rename = "core:sample_start")]
    start: Option<f64>,
    #[serde(rename = "core:header_bytes")]
    header_bytes: Option<f64>,
}

/// One file of samples.
#[derive(Clone, Debug)]
pub(super) struct Stream {
    pub path: PathBuf,
    pub datatype: Datatype,
    pub channels: usize,
    /// Where in the file the samples are.
    pub extents: Vec<Range<u64>>,
    /// The metadata tells of samples that the file lacks.
    pub is_cut: bool,
}

#[derive(Clone, Debug)]
pub struct Recording {
    pub(super) streams: Vec<Stream>,
    pub sample_rate: Option<f64>,
    /// `link.*` and `feedback.*`, if gcmb recorded it.
    pub settings: Vec<(String, String)>,
    reports: Option<Reports>,
}

/// Where the CSI reports are.
#[derive(Clone, Debug)]
enum Reports {
    Base64(String),
    File(PathBuf),
}

impl Recording {
    /// Opens a recording by its name or by either of its files, a collection, or an archive.
    pub fn open(path: &Path) -> Result<Self> {
        let named = |ending: &str| {
            let has_ending = path.to_string_lossy().ends_with(ending);
            Some(if has_ending { path.into() } else { with_suffix(&stem(path), ending) }).filter(|path| path.is_file())
        };
        let is_collection = path.to_string_lossy().ends_with(COLLECTION);
        match (named(META).filter(|_| !is_collection), named(COLLECTION), named(ARCHIVE)) {
            (Some(meta), ..) => Self::pair(&meta),
            (_, Some(collection), _) => Self::collection(&collection),
            (.., Some(archive)) => Self::archive(&archive).map_err(|error| error.at(archive.display())),
            _ if path.is_file() => refuse!(
                "{} has no SigMF metadata: for a raw file, set the player's format and sample_rate",
                path.display()
            ),
            _ => refuse!(
                "there is no recording {}: neither it nor {} exists",
                path.display(),
                with_suffix(&stem(path), META).display()
            ),
        }
    }

    pub fn raw(path: &Path, format: &str, channels: Option<usize>) -> Result<Self> {
        let (datatype, whole) = (Datatype::parse(format)?, 0..files::open(path)?.1);
        let channels = channels.unwrap_or(if datatype.bytes == 2 { 1 } else { 2 });
        let stream = Stream { path: path.into(), datatype, channels, extents: vec![whole], is_cut: false };
        Ok(Self { streams: vec![stream], sample_rate: None, settings: Vec::new(), reports: None })
    }

    pub fn channels(&self) -> usize {
        self.streams.iter().map(|stream| stream.channels).sum()
    }

    /// The CSI reports, if they were stored and are still there.
    pub fn reports(&self) -> Result<Option<StoredReports>> {
        let bytes = match &self.reports {
            None => return Ok(None),
            Some(Reports::Base64(text)) => BASE64_STANDARD
                .decode(text.split_ascii_whitespace().collect::<String>())
                .map_err(|error| Error::input(format!("gcmb:reports is not base64: {error}")))?,
            Some(Reports::File(path)) if !path.is_file() => {
                tracing::warn!("{} is missing, so closed-loop frames may not decode", path.display());
                return Ok(None);
            }
            Some(Reports::File(path)) => files::read(path, MAX_REPORT_BYTES)?,
        };
        Ok(Some(StoredReports::new(ReportLog { bytes })))
    }

    fn pair(meta: &Path) -> Result<Self> {
        let text = files::read_text(meta, MAX_METADATA_BYTES)?;
        let locate = |dataset: Option<&Path>| {
            let path = dataset
                .and_then(Path::file_name)
                .map_or_else(|| with_suffix(&stem(meta), DATA), |name| meta.with_file_name(name));
            files::open(&path).map(|(_, length)| (path, 0..length))
        };
        Self::parse(&text, locate).map_err(|error| error.at(meta.display()))
    }

    /// `locate(dataset)` gives the file that holds the samples, and where in it they are.
    pub fn parse(text: &str, locate: impl FnOnce(Option<&Path>) -> Result<(PathBuf, Range<u64>)>) -> Result<Self> {
        let Metadata { global, captures } =
            serde_json::from_str(text).map_err(|error| Error::input(format!("this is not SigMF metadata: {error}")))?;
        let (datatype, channels) = (Datatype::parse(&global.datatype)?, global.channels.unwrap_or(1.0));
        if !(1.0..=MAX_CHANNELS as f64).contains(&channels) || channels.fract() != 0.0 {
            refuse!("core:num_channels is {channels}, not a count from 1 to {MAX_CHANNELS}");
        }
        if let Some(version) = global.format_version.filter(|&version| version != FORMAT_VERSION as f64) {
            refuse!("gcmb:format_version is {version}, and this gcmb reads version {FORMAT_VERSION}");
        }
        let (path, whole) = locate(global.dataset.as_deref())?;
        let (channels, count) = (channels as usize, |value: Option<f64>| value.unwrap_or(0.0) as u64);
        let end = whole.end.saturating_sub(count(global.trailing_bytes)).max(whole.start);

        // Each capture may have a header of its own between the samples.
        let (mut extents, mut start, mut headers, mut is_cut) = (Vec::new(), whole.start, whole.start, false);
        for capture in captures.unwrap_or_default() {
            let position =
                headers.saturating_add(count(capture.start).saturating_mul((channels * datatype.bytes) as u64));
            is_cut |= position > end;
            if count(capture.header_bytes) > 0 {
                let header = position.clamp(start, end);
                extents.push(start..header);
                headers = headers.saturating_add(count(capture.header_bytes));
                start = header.saturating_add(count(capture.header_bytes)).min(end);
            }
        }
        extents.push(start..end);
        let as_text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let settings =
            global.settings.unwrap_or_default().into_iter().map(|(key, value)| (key, as_text(value))).collect();
        let beside = |name: PathBuf| Some(Reports::File(path.with_file_name(name.file_name()?)));
        Ok(Self {
            reports: global.reports.map(Reports::Base64).or_else(|| beside(global.reports_file?)),
            streams: vec![Stream { path, datatype, channels, extents, is_cut }],
            sample_rate: global.sample_rate,
            settings,
        })
    }

    /// One recording for each antenna, in the order of `core:streams`.
    fn collection(path: &Path) -> Result<Self> {
        let text = files::read_text(path, MAX_METADATA_BYTES)?;
        let root: Value = serde_json::from_str(&text)
            .map_err(|error| Error::input(format!("{}: this is not a SigMF collection: {error}", path.display())))?;
        let streams = root["collection"]["core:streams"].as_array().filter(|streams| streams.len() <= MAX_CHANNELS);
        let mut merged: Option<Self> = None;
        for stream in streams.into_iter().flatten() {
            // Older collections have [name, hash] pairs.
            let Some(name) = stream["name"].as_str().or(stream[0].as_str()) else {
                refuse!("{}: a stream has no name", path.display())
            };
            let part = Self::pair(&with_suffix(&stem(&path.with_file_name(name)), META))?;
            match &mut merged {
                Some(merged) if merged.sample_rate != part.sample_rate => {
                    refuse!("{}: its streams differ in sample rate", path.display())
                }
                Some(merged) => merged.streams.extend(part.streams),
                None => merged = Some(part),
            }
        }
        merged.ok_or_else(|| {
            Error::input(format!("{}: core:streams must list 1 to {MAX_CHANNELS} recordings", path.display()))
        })
    }

    /// An uncompressed tar file with one recording, read in place.
    fn archive(path: &Path) -> Result<Self> {
        let (file, length) = files::open(path)?;
        let malformed = |error: std::io::Error| Error::input(format!("this is not a sound SigMF archive: {error}"));
        let (mut archive, mut texts, mut data) = (tar::Archive::new(file), Vec::new(), Vec::new());
        for entry in archive.entries_with_seek().map_err(malformed)?.take(1024) {
            let entry = entry.map_err(malformed)?;
            let (name, start) = (entry.path_bytes().into_owned(), entry.raw_file_position());
            if name.ends_with(DATA.as_bytes()) {
                data.push(start.min(length)..start.saturating_add(entry.size()).min(length));
            } else if name.ends_with(META.as_bytes()) && texts.len() < 2 {
                let mut bytes = Vec::new();
                entry.take(MAX_METADATA_BYTES).read_to_end(&mut bytes).map_err(malformed)?;
                texts.push(crate::text::decode(&bytes)?);
            }
        }
        let ([text], [extent]) = (&texts[..], &data[..]) else {
            refuse!("the archive does not hold exactly one recording: unpack it with tar")
        };
        Self::parse(text, |_| Ok((path.into(), extent.clone())))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(1000))]
        #[test]
        fn samples_are_never_sought_outside_the_file(numbers in proptest::collection::vec("-?[0-9]{1,3}(e[0-9]{1,2})?|null", 6), length in 0..5000u64) {
            let [channels, trailing, a, b, c, d] = &numbers[..] else { unreachable!() };
            let text = format!(
                r#"{{"global": {{"core:datatype": "ci16_be", "core:num_channels": {channels}, "core:trailing_bytes": {trailing}, "x:y": [1]}},
                "captures": [{{"core:sample_start": {a}, "core:header_bytes": {b}}}, {{"core:sample_start": {c}, "core:header_bytes": {d}}}]}}"#
            );
            match Recording::parse(&text, |_| Ok((PathBuf::new(), 0..length))) {
                Ok(recording) => prop_assert!(recording.streams[0].extents.iter().all(|extent| extent.start <= extent.end && extent.end <= length)),
                Err(error) => prop_assert!(error.is_bad_input()),
            }
        }
    }
}
