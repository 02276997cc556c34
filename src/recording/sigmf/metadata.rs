//! Reading the metadata of a recording, or of a collection.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use super::names::{DATA, FORMAT_VERSION, META, stem};
use crate::error::refuse;
use crate::files::with_suffix;
use crate::recording::checksum::Checksum;
use crate::recording::contents::{MAX_CHANNELS, Recording, Reports, Stream};
use crate::recording::datatype::Datatype;
use crate::recording::place::Place;
use crate::{Error, Result};

/// Where a recording's files are: on the disk, or in an archive.
pub trait Folder {
    fn text(&self, path: &Path) -> Result<String>;
    fn place(&self, path: &Path) -> Result<Place>;
}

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
    #[serde(rename = "core:offset", default)]
    offset: Value,
    #[serde(rename = "core:trailing_bytes")]
    trailing_bytes: Option<f64>,
    #[serde(rename = "core:sha512", default)]
    sha512: Value,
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
    /// A recording plays without these two, so a wrong type is no error.
    #[serde(rename = "core:global_index", default)]
    global_index: Value,
    #[serde(rename = "core:frequency", default)]
    frequency_hz: Value,
}

fn checksum(folder: &impl Folder, path: &Path, given: &Value) -> Option<Checksum> {
    let hexadecimal = given.as_str().filter(|text| !text.is_empty())?.into();
    Some(Checksum { place: folder.place(path).ok()?, name: path.display().to_string(), hexadecimal })
}

pub fn pair(folder: &impl Folder, meta: &Path) -> Result<Recording> {
    parse(&folder.text(meta)?, folder, meta).map_err(|error| error.at(meta.display()))
}

/// `text` is that of the file `meta` in `folder`.
pub fn parse(text: &str, folder: &impl Folder, meta: &Path) -> Result<Recording> {
    let Metadata { global, captures } =
        serde_json::from_str(text).map_err(|error| Error::input(format!("this is not SigMF metadata: {error}")))?;
    let (datatype, channels) = (Datatype::parse(&global.datatype)?, global.channels.unwrap_or(1.0));
    if !(1.0..=MAX_CHANNELS as f64).contains(&channels) || channels.fract() != 0.0 {
        refuse!("core:num_channels is {channels}, not a count from 1 to {MAX_CHANNELS}");
    }
    if let Some(version) = global.format_version.filter(|&version| version != FORMAT_VERSION as f64) {
        refuse!("gcmb:format_version is {version}, and this gcmb reads version {FORMAT_VERSION}");
    }
    let beside = |name: Option<PathBuf>| Some(meta.with_file_name(name?.file_name()?));
    let data = beside(global.dataset).unwrap_or_else(|| with_suffix(&stem(meta), DATA));
    let (place, checksums) = (folder.place(&data)?, checksum(folder, &data, &global.sha512).into_iter().collect());
    let (captures, count) = (captures.unwrap_or_default(), |value: Option<f64>| value.unwrap_or(0.0) as u64);
    let end = place.len().saturating_sub(count(global.trailing_bytes));
    let mut stream = Stream { extents: Vec::new(), ..Stream::whole(place, datatype, channels as usize) };
    // The indices should count from core:offset, but some writers leave them counting from 0.
    let offset = Some(count(global.offset.as_f64()))
        .filter(|&offset| captures.iter().all(|capture| count(capture.start) >= offset));

    // Each capture may have a header of its own between the samples.
    let (mut start, mut headers, mut gaps, mut last) = (0, 0u64, Vec::new(), None);
    for capture in &captures {
        let sample = count(capture.start) - offset.unwrap_or(0);
        let position = headers.saturating_add(sample.saturating_mul(stream.stride() as u64));
        stream.is_cut |= position > end;
        if count(capture.header_bytes) > 0 {
            let header = position.clamp(start, end);
            stream.extents.push(start..header);
            headers = headers.saturating_add(count(capture.header_bytes));
            start = header.saturating_add(count(capture.header_bytes)).min(end);
        }
        if last.is_none_or(|(before, _)| sample > before) {
            // Without an index of its own a capture has that of its start, by the specification. After a gap, though, that
            // would turn time back.
            let unstated = last.map_or(count(capture.start) as f64 - sample as f64, |(_, before)| before);
            let ahead = capture.global_index.as_f64().map_or(unstated, |index| index - sample as f64);
            let dropped = last.replace((sample, ahead)).map_or(0, |(_, before)| (ahead - before) as u64);
            gaps.extend((dropped > 0).then_some((sample, dropped)));
        }
    }
    stream.extents.push(start..end);
    let as_text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let in_file =
        |path: PathBuf| folder.place(&path).map_or(Reports::Missing(path.display().to_string()), Reports::File);
    Ok(Recording {
        streams: vec![stream],
        sample_rate: global.sample_rate,
        frequency_hz: captures.iter().find_map(|capture| capture.frequency_hz.as_f64()),
        settings: global.settings.unwrap_or_default().into_iter().map(|(key, value)| (key, as_text(value))).collect(),
        reports: global.reports.map(Reports::Base64).or_else(|| beside(global.reports_file).map(in_file)),
        gaps,
        checksums,
        are_channels_guessed: false,
        is_of_boards: false,
    })
}

/// One recording for each antenna, in the order of `core:streams`.
pub fn collection(folder: &impl Folder, path: &Path) -> Result<Recording> {
    let root: Value = serde_json::from_str(&folder.text(path)?)
        .map_err(|error| Error::input(format!("{}: this is not a SigMF collection: {error}", path.display())))?;
    let Some(streams) =
        root["collection"]["core:streams"].as_array().filter(|all| (1..=MAX_CHANNELS).contains(&all.len()))
    else {
        refuse!("{}: core:streams must list 1 to {MAX_CHANNELS} recordings", path.display())
    };
    // Older collections have [name, hash] pairs.
    let parts = streams.iter().map(|stream| {
        let Some(name) = stream["name"].as_str().or(stream[0].as_str()) else { refuse!("a stream has no name") };
        let meta = with_suffix(&stem(&path.with_file_name(name)), META);
        let mut recording = pair(folder, &meta)?;
        recording.checksums.extend(checksum(folder, &meta, stream.get("hash").unwrap_or(&stream[1])));
        Ok(recording)
    });
    Recording::side_by_side(parts).map_err(|error| error.at(path.display()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    impl Folder for u64 {
        fn text(&self, _: &Path) -> Result<String> {
            unreachable!("the text is given")
        }

        fn place(&self, _: &Path) -> Result<Place> {
            Ok(Place { range: 0..*self, ..Place::default() })
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(1000))]
        #[test]
        fn samples_are_never_sought_outside_the_file(numbers in proptest::collection::vec("-?[0-9]{1,3}(e[0-9]{1,2})?|null", 6), length in 0..5000u64) {
            let [channels, trailing, a, b, c, d] = &numbers[..] else { unreachable!() };
            let text = format!(
                r#"{{"global": {{"core:datatype": "ci16_be", "core:num_channels": {channels}, "core:trailing_bytes": {trailing}, "core:offset": {b}, "x:y": [1]}},
                "captures": [{{"core:sample_start": {a}, "core:header_bytes": {b}}}, {{"core:sample_start": {c}, "core:header_bytes": {d}}}]}}"#
            );
            match parse(&text, &length, Path::new("a")) {
                Ok(recording) => prop_assert!(recording.streams[0].extents.iter().all(|extent| extent.start <= extent.end && extent.end <= length)),
                Err(error) => prop_assert!(error.is_bad_input()),
            }
        }
    }
}
