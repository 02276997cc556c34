//! Plays a recording.

use std::sync::Arc;

use super::sigmf::{Reader, Recording};
use crate::Result;
use crate::error::refuse;
use crate::link::kit::{
    Block, BlockType, Output, Pace, Pacer, PastReports, Port, Progress, Setting, Settings, Setup, Unit,
};
use crate::link::messages::Samples;

pub const TYPE: BlockType = BlockType::new(
    "player",
    "plays a SigMF recording, collection or archive, or a raw file",
    &[Port::output::<Samples>("out")],
    &[
        Setting::path("path", "the recording").required(),
        Setting::text(
            "format",
            "",
            "for a raw file: ci8 (hackrf_transfer), cf32_le (GNU Radio), cu8, ci16_le, ci16_be ...",
        ),
        Setting::number("sample_rate", "", Unit::Hertz, (1e3, 1e10), "for a raw file; unset is link.sample_rate"),
        Setting::count(
            "channels",
            "",
            (1, 6),
            "for a raw file: interleaved channels; unset is 1 for 8-bit formats, else 2",
        ),
    ],
    build,
)
.paced_by(Pace::File)
.with_presets(presets)
.settling(|settings, _, link| {
    let stored = open(settings)?.reports()?;
    link.past_reports = stored.map_or(PastReports::Derived, |reports| PastReports::Stored(Arc::new(reports)));
    Ok(())
});

fn open(settings: &Settings) -> Result<Recording> {
    let (path, channels) = (settings.path("path")?, settings.count("channels").ok());
    let mut recording = match settings.text("format") {
        Ok(format) => Recording::raw(path, format, channels)?,
        Err(_) if channels.is_some() => refuse!("channels is for a raw file, which needs format too"),
        Err(_) => Recording::open(path)?,
    };
    recording.sample_rate = settings.number("sample_rate").ok().or(recording.sample_rate);
    Ok(recording)
}

/// The recording's own link settings; for a foreign one, those of the built-in flowgraph with as many antennas.
fn presets(settings: &Settings) -> Result<Vec<(String, String)>> {
    let recording = open(settings)?;
    let mut presets: Vec<(&str, String)> = match recording.channels() {
        _ if !recording.settings.is_empty() => Vec::new(),
        1 => vec![("link.layout", "subbands".into()), ("link.fft_size", "128".into())],
        channels @ (3 | 4 | 6) => vec![("link.antennas", channels.to_string()), ("link.scheme", "pcmb".into())],
        _ => Vec::new(),
    };
    presets.extend(recording.sample_rate.map(|rate| ("link.sample_rate", rate.to_string())));
    let presets = presets.into_iter().map(|(key, value)| (key.into(), value));
    Ok(recording.settings.into_iter().chain(presets).collect())
}

struct Player {
    output: Output<Samples>,
    reader: Reader,
    pacer: Pacer,
    remaining: u64,
    frame_samples: u64,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (recording, link) = (open(setup.settings())?, setup.link());
    let (channels, antennas) = (recording.channels(), setup.format().antennas());
    if channels != antennas {
        refuse!(
            "the recording has {channels} channels, but the link has {antennas} antennas: see link.antennas and link.layout"
        );
    }
    Ok(Box::new(Player {
        output: setup.output("out")?,
        reader: Reader::new(recording)?,
        pacer: Pacer::new(link),
        remaining: link.sample_limit(),
        frame_samples: link.format.frame_samples() as u64,
    }))
}

impl Block for Player {
    fn work(&mut self) -> Result<Progress> {
        let Some(samples) = self.output.buffer() else { return Ok(Progress::Idle) };
        if let Some(due) = self.pacer.wait() {
            return Ok(Progress::WaitUntil(due));
        }
        let wanted = self.remaining.min(self.frame_samples);
        let count = self.reader.read(wanted as usize, &mut samples.antennas)?;
        if count == 0 {
            return Ok(Progress::Done);
        }
        self.output.send();
        self.pacer.add(count);
        self.remaining -= count as u64;
        Ok(Progress::Worked)
    }
}
