//! The log: a JSON line for each second.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::SystemTime;

use serde_json::{Value, json};

use super::view::View;
use crate::Result;
use crate::files::cannot_write;
use crate::summary::Reading;

/// What a short line keeps of the summary. The first and the last line of a run are always whole.
const SHORT_KEYS: [&str; 15] = [
    "link",
    "gcmb_version",
    "wall_s",
    "signal_s",
    "cpu_s",
    "frames_received",
    "frames_lost",
    "frame_errors",
    "bits",
    "bit_errors",
    "codewords_over_budget",
    "over_budget_share",
    "goodput_bit_s",
    "counters",
    "diagnosis",
];

pub struct Log {
    path: PathBuf,
    file: File,
    is_short: bool,
    /// Of this run.
    lines: u64,
    /// For each link at the last line: its reading, and the frames that were lost by then.
    before: Vec<(Reading, u64)>,
}

impl Log {
    pub fn open(path: PathBuf, is_short: bool) -> Result<Self> {
        let file = File::options().create(true).append(true).open(&path).map_err(|error| cannot_write(&path, error))?;
        Ok(Self { path, file, is_short, lines: 0, before: Vec::new() })
    }

    pub(super) fn write(&mut self, views: &[View], is_last: bool) -> Result<()> {
        let is_short = self.is_short && !is_last && self.lines > 0;
        self.lines += 1;
        self.before.resize(views.len(), Default::default());
        let links: Vec<Value> =
            views.iter().zip(&mut self.before).map(|(view, before)| line(view, before, is_short)).collect();
        let mut whole = links[0].clone();
        whole["time"] = humantime::format_rfc3339_millis(SystemTime::now()).to_string().into();
        whole["line"] = self.lines.into();
        if links.len() > 1 {
            whole["links"] = links.into();
        }
        self.file.write_all(format!("{whole}\n").as_bytes()).map_err(|error| cannot_write(&self.path, error))
    }
}

/// The summary so far, and the figures since the line `before`.
fn line(view: &View, (before, lost_before): &mut (Reading, u64), is_short: bool) -> Value {
    let (summary, now) = (view.summary(), view.now());
    let mut line = json!(summary);
    line["diagnosis"] = json!(view.diagnosis);
    if let Some(keys) = line.as_object_mut().filter(|_| is_short) {
        keys.retain(|key, _| SHORT_KEYS.contains(&key.as_str()));
    }
    let change = |of: fn(&Reading) -> u64| (of(now) - of(before)) as f64;
    // A division by zero gives null.
    line["ber_now"] = json!(change(|t| t.counted.errors.errors) / change(|t| t.counted.errors.bits));
    line["snr_db_now"] = json!(now.snr_db_since(before));
    let signal_s = now.samples_since(before) as f64 / now.sample_rate;
    line["goodput_bit_s_now"] =
        json!(if signal_s > 0.0 { change(|t| t.good_bits) / signal_s / now.counted_share() } else { 0.0 });
    line["frames_lost_now"] = json!(summary.frames_lost.saturating_sub(*lost_before));
    line["frame_errors_now"] = json!(now.counted.frame_errors - before.counted.frame_errors);
    (*before, *lost_before) = (now.clone(), summary.frames_lost.max(*lost_before));
    line
}
