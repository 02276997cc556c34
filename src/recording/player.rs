//! Plays a recording.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use gcmb_blocks::ofdm::{Format, Layout};

use super::contents::{Recording, Reports};
use super::converter::Converter;
use super::datatype::Datatype;
use super::place::Place;
use super::reader::Reader;
use super::{raw, sigmf, trial, wav};
use crate::error::refuse;
use crate::link::PastReports;
use crate::link::kit::{
    Block, BlockType, Declaration, Link, Output, Pace, Pacer, Port, Progress, Role, Setting, Settings, Setup, Stop,
    Unit,
};
use crate::link::messages::Samples;
use crate::pipe::is_pipe;
use crate::text::si;
use crate::{Result, files};

pub const TYPE: BlockType = BlockType::new(
    "player",
    "plays a SigMF recording, collection or archive, a WAV file, raw files or a pipe, at the link's rate and frequency",
    &[Port::output::<Samples>("out")],
    &[
        Setting::paths("path", "the recording, a file for each antenna, or - for standard input").required(),
        Setting::text(
            "format",
            "",
            "for a raw file: ci8 (hackrf_transfer), cf32_le (GNU Radio), cu8, ci16_le, ci16_be ...",
        ),
        Setting::number(
            "sample_rate",
            "",
            Unit::Hertz,
            (1e3, 1e10),
            "the recording's; unset is its own, or link.sample_rate",
        ),
        Setting::number(
            "frequency_hz",
            "",
            Unit::Hertz,
            FREQUENCIES,
            "the recording's centre; unset is its own, or link.frequency_hz",
        ),
        Setting::count("channels", "", (1, 8), "for a raw file: interleaved channels; unset is as many as decode"),
        Setting::number(
            "timeout_s",
            "30",
            Unit::Seconds,
            (1e-3, 1e6),
            "how long a program in the loop may stay silent while it still owes samples",
        ),
    ],
    build,
)
.in_role(Role::Player)
.paced_by(Pace::File)
.with_presets(presets)
.declaring(|settings, _, _| {
    let recording = open(settings)?;
    if recording.is_piped() {
        return Ok(Declaration::PipePlayer);
    }
    let stored = recording.reports()?;
    Ok(Declaration::Player(stored.map_or(PastReports::Derived, |reports| PastReports::Stored(Arc::new(reports)))))
});

/// A program in the loop that keeps its pipe open is given this long, once it has answered this share of what it was sent.
const QUIET: Duration = Duration::from_secs(3);
const ANSWERED: f64 = 0.9;
const FREQUENCIES: (f64, f64) = (1e3, 1e12);
/// The link's rate over the recording's: from a very wide recording, to one that the signal just fits into.
const RATIOS: (f64, f64) = (0.005, 64.0 / 52.0);

fn open(settings: &Settings) -> Result<Recording> {
    let (paths, datatype) = (settings.paths("path")?, settings.text("format").ok().map(Datatype::parse).transpose()?);
    let (channels, usual) = (settings.count("channels").ok(), (paths.len() > 1).then_some(1));
    // With a file for each antenna, their number is a natural thing to give as the channels.
    let each = channels.filter(|&channels| channels != paths.len() || usual.is_none()).or(usual);
    if channels.is_some() && datatype.or(raw::datatype_of(&paths[0])).is_none() {
        refuse!("the player's channels setting is only for a raw file: set its format too, or leave channels unset");
    }
    let mut recording = Recording::side_by_side(paths.iter().map(|path| open_one(path, datatype, each)))?;
    recording.sample_rate = settings.number("sample_rate").ok().or(recording.sample_rate);
    let own_hz = recording.frequency_hz.filter(|hz| (FREQUENCIES.0..=FREQUENCIES.1).contains(hz));
    recording.frequency_hz = settings.number("frequency_hz").ok().or(own_hz);
    Ok(recording)
}

/// All that a player with these `settings` would play: its files, and in words what its metadata adds.
pub fn contents(settings: &Settings) -> Result<(Vec<PathBuf>, String)> {
    let Recording { streams, sample_rate, frequency_hz, reports, gaps, .. } = open(settings)?;
    let layouts: Vec<_> = streams.iter().map(|one| (one.datatype.name, one.channels, &one.extents)).collect();
    let (file, text) = match reports {
        Some(Reports::File(place)) => (Some(place.path), String::new()),
        Some(Reports::Base64(text)) => (None, text),
        _ => (None, "none".into()),
    };
    let about = format!("{:?}", (layouts, sample_rate, frequency_hz, gaps, text));
    Ok((streams.into_iter().map(|stream| stream.place.path).chain(file).collect(), about))
}

fn open_one(path: &Path, datatype: Option<Datatype>, channels: Option<usize>) -> Result<Recording> {
    if let Some(datatype) = datatype {
        return raw::open(path, datatype, channels);
    }
    if is_pipe(path) {
        refuse!("{} is a pipe, which brings raw samples: set the player's format and sample_rate", path.display());
    }
    if let Some(recording) = sigmf::open(path)? {
        return Ok(recording);
    }
    let (mut file, mut start) = (BufReader::new(files::open(path)?.0), Vec::new());
    file.by_ref().take(12).read_to_end(&mut start).ok();
    match raw::datatype_of(path) {
        _ if wav::is_wav(&start) => wav::read(file, Place::file(path)?).map_err(|error| error.at(path.display())),
        Some(datatype) => raw::open(path, datatype, channels),
        None => {
            refuse!("{} has no SigMF metadata: for a raw file, set the player's format and sample_rate", path.display())
        }
    }
}

/// The format of the built-in flowgraph with a number of `antennas`.
fn usual_format(antennas: usize) -> Option<Format> {
    if antennas == 1 {
        Format::new(2, Layout::Subbands, 128, 16, 60)
    } else {
        Format::new(antennas, Layout::Spatial, 64, 16, 60)
    }
    .ok()
}

/// The recording's own link settings; for a foreign one, those of the built-in flowgraph with as many antennas.
fn presets(settings: &Settings) -> Result<Vec<(String, String)>> {
    let mut recording = open(settings)?;
    if recording.are_channels_guessed {
        let (guess, mut other) = (recording.channels(), recording.clone());
        let decodes = |&channels: &usize| {
            other.streams[0].channels = channels;
            usual_format(channels).is_some_and(|format| trial::first_frame(&other, &format).is_some())
        };
        recording.streams[0].channels = [guess, 3 - guess, 4, 3, 6, 8].into_iter().find(decodes).unwrap_or(guess);
    }
    let mut presets: Vec<(&str, String)> = match recording.channels() {
        _ if !recording.settings.is_empty() => Vec::new(),
        1 => vec![("link.layout", "subbands".into()), ("link.fft_size", "128".into())],
        channels @ (3 | 4 | 6) => vec![("link.antennas", channels.to_string()), ("link.scheme", "pcmb".into())],
        _ => Vec::new(),
    };
    // An oversampled recording tells the link's rate itself.
    let is_told = recording.settings.iter().any(|(key, _)| key == "link.sample_rate");
    presets.extend(recording.sample_rate.filter(|_| !is_told).map(|rate| ("link.sample_rate", rate.to_string())));
    let presets = presets.into_iter().map(|(key, value)| (key.into(), value));
    Ok(recording.settings.into_iter().chain(presets).collect())
}

/// A recording whose labels differ from the link's is converted, unless its frames show that it needs none.
fn converter(recording: &Recording, link: &Link) -> Converter {
    let rate = recording.sample_rate.unwrap_or(link.sample_rate);
    let offset_hz = link.frequency_hz().zip(recording.frequency_hz).map_or(0.0, |(link, own)| link - own);
    let (mut ratio, mut offset) = (link.sample_rate / rate, offset_hz / rate);
    let (own_rate, link_rate) = (si(rate, "S/s"), si(link.sample_rate, "S/s"));
    let heard = if ratio == 1.0 && offset == 0.0 { None } else { trial::first_frame(recording, &link.format) };
    match heard {
        _ if ratio == 1.0 => {}
        Some(_) => tracing::info!("the recording decodes as it stands, so its {own_rate} are played as {link_rate}"),
        None if (RATIOS.0..=RATIOS.1).contains(&ratio) => {
            tracing::info!("resampling the recording from {own_rate} to {link_rate}")
        }
        None => tracing::warn!(
            "a link at {link_rate} cannot be taken from a recording at {own_rate}: check link.sample_rate"
        ),
    }
    if heard.is_some() || !(RATIOS.0..=RATIOS.1).contains(&ratio) {
        ratio = 1.0;
    }
    if offset.abs() > 0.5 {
        tracing::warn!(
            "link.frequency_hz lies {} from the recording's centre, outside its band, and is passed over",
            si(offset_hz, "Hz")
        );
        offset = 0.0;
    } else if heard.is_some_and(|heard| heard.abs() < (heard - offset).abs()) {
        offset = 0.0;
    } else if offset != 0.0 {
        tracing::info!("taking the link from {} off the recording's centre", si(offset_hz, "Hz"));
    }
    Converter::new(recording.channels(), offset, ratio)
}

struct Player {
    output: Output<Samples>,
    recording: Recording,
    /// `None` before the start and after the end.
    reader: Option<Reader>,
    converter: Converter,
    /// A pipe's writer sets the pace.
    pacer: Option<Pacer>,
    remaining: u64,
    frame_samples: u64,
    dropped: u64,
    last_heard: Instant,
    timeout: Duration,
    stop: Stop,
    name: String,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut recording, link, antennas) = (open(setup.settings())?, setup.link(), setup.format().rx_antennas());
    if recording.are_channels_guessed {
        recording.streams[0].channels = antennas;
    }
    let channels = recording.channels();
    // It may feed an emulator or a radio, too.
    if channels != antennas && channels != setup.format().tx_antennas() {
        refuse!(
            "the recording has {channels} channels, but the link has {antennas} antennas: see link.antennas, link.rx_antennas and link.layout"
        );
    }
    recording.is_of_boards = link.is_aligned();
    recording.warn_if_cut_or_changed();
    Ok(Box::new(Player {
        output: setup.output("out")?,
        reader: None,
        converter: converter(&recording, link),
        pacer: (!recording.is_piped()).then(|| Pacer::new(link)),
        recording,
        // In a loop it is the transmitter that ends the run.
        remaining: if link.wiring.is_looped_through_pipes() { u64::MAX } else { link.sample_limit() },
        frame_samples: link.format.frame_samples() as u64,
        dropped: 0,
        last_heard: Instant::now(),
        timeout: Duration::from_secs_f64(setup.settings().number("timeout_s")?),
        stop: setup.stop(),
        name: setup.name().into(),
        link: link.clone(),
    }))
}

impl Player {
    /// For a program in the loop that has been sent the last frame, and keeps its pipe open.
    fn has_waited_enough(&self) -> bool {
        let Some(&(closed, sent)) = self.link.pipe_closed.get() else { return false };
        let heard = u64::MAX - self.remaining;
        let owes = (heard as f64) < ANSWERED * sent as f64 && !self.stop.is_requested();
        let patience = if owes { self.timeout } else { QUIET.min(self.timeout) };
        let is_over = closed.max(self.last_heard).elapsed() > patience;
        if is_over && owes {
            let (name, seconds) = (&self.name, patience.as_secs_f64());
            tracing::warn!(
                "the program in the loop has answered {heard} of {sent} samples, and then nothing for {seconds} s: raise \
                 {name}.timeout_s if it needs longer"
            );
        }
        is_over
    }
}

impl Block for Player {
    fn start(&mut self) -> Result<()> {
        Reader::open(&self.recording).map(|reader| self.reader = Some(reader))
    }

    fn work(&mut self) -> Result<Progress> {
        let Some(reader) = self.reader.as_mut().filter(|_| self.remaining > 0) else { return Ok(Progress::Done) };
        let Some(samples) = self.output.buffer() else { return Ok(Progress::Idle) };
        if let Some(due) = self.pacer.as_mut().and_then(Pacer::wait) {
            return Ok(Progress::WaitUntil(due));
        }
        let wanted = self.remaining.min(self.frame_samples) as usize;
        let Some(dropped) = reader.read(self.converter.input_for(wanted), &mut samples.antennas)? else {
            if self.has_waited_enough() {
                self.reader.iter_mut().for_each(Reader::give_up_pipes);
            }
            return Ok(Progress::WaitUntil(Instant::now() + Duration::from_millis(1)));
        };
        self.last_heard = Instant::now();
        let padded = reader.padded();
        self.reader.take_if(|_| samples.is_empty());
        self.dropped = self.dropped.saturating_add(self.converter.output_for(dropped));
        self.converter.convert(&mut samples.antennas);
        let count = self.remaining.min(samples.len() as u64);
        if count > 0 {
            samples.antennas.iter_mut().for_each(|antenna| antenna.truncate(count as usize));
            samples.dropped_before = std::mem::take(&mut self.dropped);
            *self.output.tags().set() = padded;
            self.output.send();
            self.pacer.iter_mut().for_each(|pacer| pacer.add(count as usize));
            self.remaining -= count;
        }
        Ok(Progress::Worked)
    }

    fn is_draining(&self) -> bool {
        self.link.wiring.is_looped_through_pipes() && self.reader.is_some()
    }
}
