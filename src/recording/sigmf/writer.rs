//! Writing a recording. The metadata is written first and nothing is buffered, so whatever a killed process leaves is
//! readable. CSI reports grow in a file of their own, and move into the metadata at the end if they fit. The
//! annotations are written at the end.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use gcmb_blocks::Complex32;
use serde_json::{Value, json};

use super::annotations::Annotations;
use super::names::{DATA, FORMAT_VERSION, META, REPORTS, stem};
use crate::Result;
use crate::error::refuse;
use crate::files::{self, cannot_write, with_suffix};
use crate::link::ReportLog;
use crate::recording::datatype::Datatype;

/// The most bytes of reports that go into the metadata.
const MAX_EMBEDDED: u64 = 16 << 20;

/// What the metadata says.
pub struct Description {
    pub datatype: Datatype,
    pub channels: usize,
    pub sample_rate: f64,
    pub frequency_hz: Option<f64>,
    pub text: String,
    pub settings: Vec<(String, String)>,
    pub has_reports: bool,
}

pub struct Writer {
    pub annotations: Annotations,
    datatype: Datatype,
    meta_path: PathBuf,
    data_path: PathBuf,
    metadata: Value,
    frequency_hz: Option<f64>,
    data: File,
    reports: Option<(PathBuf, File)>,
    /// Samples.
    written: u64,
    dropped: u64,
    bytes: Vec<u8>,
}

impl Writer {
    pub fn create(path: &Path, overwrite: bool, description: &Description) -> Result<Self> {
        let [meta_path, data_path, reports_path] = [META, DATA, REPORTS].map(|ending| with_suffix(&stem(path), ending));
        if let Some(existing) =
            [&meta_path, &data_path, &reports_path].into_iter().find(|path| !overwrite && path.exists())
        {
            refuse!("{} exists: choose another path, or set overwrite=true on this block", existing.display());
        }
        files::check_output(&meta_path)?;
        let data = File::create(&data_path).map_err(|error| cannot_write(&data_path, error))?;
        let settings: serde_json::Map<_, _> =
            description.settings.iter().map(|(key, value)| (key.clone(), json!(value))).collect();
        let mut global = json!({
            "core:version": "1.2.0",
            "core:datatype": description.datatype.name,
            "core:num_channels": description.channels,
            "core:sample_rate": description.sample_rate,
            "core:description": description.text,
            "core:recorder": concat!("gcmb ", env!("CARGO_PKG_VERSION")),
            "core:extensions": [{"name": "gcmb", "version": "1.1.0", "optional": true}],
            "gcmb:format_version": FORMAT_VERSION,
            "gcmb:settings": settings,
        });
        let mut reports = None;
        if description.has_reports {
            global["gcmb:reports_file"] = json!(reports_path.file_name().map(|name| name.to_string_lossy()));
            let file = File::create(&reports_path).map_err(|error| cannot_write(&reports_path, error))?;
            reports = Some((reports_path, file));
        }
        let metadata = json!({"global": global, "captures": [], "annotations": []});
        let mut writer = Self {
            annotations: Annotations::default(),
            datatype: description.datatype,
            meta_path,
            data_path,
            metadata,
            frequency_hz: description.frequency_hz,
            data,
            reports,
            written: 0,
            dropped: 0,
            bytes: Vec::new(),
        };
        writer.start_capture(0)?;
        Ok(writer)
    }

    /// A known gap before the `sample` of this number starts a new capture.
    pub fn note_gap(&mut self, sample: u64, dropped: u64) -> Result<()> {
        if sample == 0 {
            return Ok(());
        }
        self.dropped = self.dropped.saturating_add(dropped);
        self.start_capture(sample)
    }

    /// Appends one chunk.
    pub fn write(&mut self, channels: &[Vec<Complex32>]) -> Result<()> {
        let (count, stride) = (channels[0].len(), channels.len() * self.datatype.bytes);
        self.datatype.interleave(channels, &mut self.bytes);
        if let Err(error) = self.data.write_all(&self.bytes) {
            // Ends the file on a whole sample.
            self.data.set_len(self.written * stride as u64).ok();
            return Err(cannot_write(
                &self.data_path,
                format_args!("{error}; the first {} samples are kept", self.written),
            ));
        }
        self.written += count as u64;
        Ok(())
    }

    pub fn write_reports(&mut self, log: &ReportLog) -> Result<()> {
        let Some((path, file)) = &mut self.reports else { return Ok(()) };
        file.write_all(&log.bytes).map_err(|error| cannot_write(path, error))
    }

    /// Leaves the recording as two files, as SigMF's tools expect it, unless it has too many reports.
    pub fn finish(&mut self) -> Result<()> {
        let fits =
            |(_, file): &mut (PathBuf, File)| file.metadata().is_ok_and(|metadata| metadata.len() <= MAX_EMBEDDED);
        let (Some((path, _)), Some(global)) = (self.reports.take_if(fits), self.metadata["global"].as_object_mut())
        else {
            return self.write_metadata(true);
        };
        global.shift_remove("gcmb:reports_file");
        global.insert("gcmb:reports".into(), BASE64_STANDARD.encode(files::read(&path, MAX_EMBEDDED)?).into());
        self.write_metadata(true)?;
        std::fs::remove_file(&path).map_err(|error| cannot_write(&path, error))
    }

    fn start_capture(&mut self, sample: u64) -> Result<()> {
        let mut capture =
            json!({"core:sample_start": sample, "core:global_index": sample.saturating_add(self.dropped)});
        if let Some(frequency_hz) = self.frequency_hz {
            capture["core:frequency"] = json!(frequency_hz);
        }
        self.metadata["captures"].as_array_mut().into_iter().for_each(|captures| captures.push(capture.take()));
        self.write_metadata(false)
    }

    fn write_metadata(&self, with_annotations: bool) -> Result<()> {
        let mut text = format!("{:#}\n", self.metadata);
        // They come last, and as a `Value` would take twenty times the memory.
        if let Some(end) = text.rfind(']').filter(|_| with_annotations && !self.annotations.is_empty()) {
            text.truncate(end);
            self.annotations.write(self.written, &mut text);
            text += "\n  ]\n}\n";
        }
        files::replace(&self.meta_path, text.as_bytes())
    }
}
