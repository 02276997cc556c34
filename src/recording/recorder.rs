//! Writes the samples of any edge as a SigMF recording.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use gcmb_blocks::Array;

use super::datatype::Datatype;
use super::oversampler::Oversampler;
use super::sigmf::{Description, Writer};
use crate::Result;
use crate::feedback::Envelope;
use crate::link::ReportLog;
use crate::link::kit::{
    Block, BlockType, Counters, Declaration, Input, Link, Meter, Port, Progress, Role, Setting, Setup, Taken,
};
use crate::link::messages::{Csi, Framed, Samples, Spectrum};
use crate::pipe::{is_pipe, is_standard_output};

/// A replay has no emulator to tell it the channel, and no program to give it a codec.
const NOT_RECORDED: [&str; 3] = ["link.csi", "feedback.codec", "feedback.checksum"];

pub const TYPE: BlockType = BlockType::new(
    "recorder",
    "a tap that writes samples as SigMF, with the link's settings, its CSI reports and an annotation for each frame",
    &[
        Port::input::<Samples>("in"),
        Port::input::<Csi>("csi").listening(),
        Port::input::<Spectrum>("frames").listening().optional(),
    ],
    &[
        Setting::path("path", "the recording's name, to which .sigmf-meta and .sigmf-data are added; - or a named pipe takes bare samples").required(),
        Setting::text(
            "format",
            "cf32_le",
            "as the player's: ci8 for hackrf_transfer, ci16_le for UHD ...; integers end at ±1",
        ),
        Setting::count("oversampling", "1", (1, 64), "the recording's rate over the link's"),
        Setting::flag("overwrite", "replaces a recording of that name"),
    ],
    build,
).in_role(Role::Recorder)
.declaring(|settings, _, _| Ok(Declaration::Recorder { is_piped: is_piped(settings.path("path")?) }));

fn is_piped(path: &Path) -> bool {
    is_pipe(path) || is_standard_output(path)
}

struct Recorder {
    input: Input<Samples>,
    reports: Input<Csi>,
    frames: Input<Spectrum>,
    /// Whether the samples are a transmitter's, which say where their frames are.
    is_before_channel: bool,
    datatype: Datatype,
    oversampler: Oversampler,
    /// The link's samples so far.
    taken: u64,
    counters: Meter<Counters>,
    log: ReportLog,
    path: PathBuf,
    overwrite: bool,
    writer: Option<Writer>,
    /// Known once the first samples have come.
    channels: Option<usize>,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (path, overwrite) = (setup.settings().path("path")?, setup.settings().flag("overwrite")?);
    let datatype = Datatype::parse(setup.settings().text("format")?).map_err(|error| error.at("format"))?;
    let oversampler = Oversampler::new(setup.settings().count("oversampling")?);
    if is_piped(path) {
        return super::pipe_writer::build(setup, datatype, oversampler);
    }
    Ok(Box::new(Recorder {
        input: setup.input("in")?,
        reports: setup.input("csi")?,
        frames: setup.input("frames")?,
        is_before_channel: false,
        datatype,
        oversampler,
        taken: 0,
        counters: setup.counters(),
        log: ReportLog::default(),
        path: path.into(),
        overwrite,
        writer: None,
        channels: None,
        link: setup.link().clone(),
    }))
}

impl Recorder {
    fn create(&mut self, channels: usize, overwrite: bool) -> Result<()> {
        let (link, is_oversampled) = (&self.link, self.oversampler.factor > 1);
        let tables = link.tables.iter().flat_map(|(table, settings)| {
            settings.entries().map(move |(setting, value)| match setting.key {
                // Played as they stand, a transmitter's samples reach as many antennas as sent them.
                "rx_antennas" if channels != link.format.rx_antennas() => {
                    ("link.rx_antennas".into(), channels.to_string())
                }
                "sample_rate" if is_oversampled => ("link.sample_rate".into(), link.real_sample_rate().to_string()),
                key => (format!("{table}.{key}"), value),
            })
        });
        let description = Description {
            datatype: self.datatype,
            channels,
            sample_rate: link.real_sample_rate() * self.oversampler.factor as f64,
            frequency_hz: link.frequency_hz(),
            text: format!(
                "{}, {}",
                link.topology(),
                if link.has_radio() { "from a radio flowgraph" } else { "emulated" }
            ),
            has_reports: !self.reports.has_ended(),
            settings: tables
                .filter(|(key, value)| !value.is_empty() && !NOT_RECORDED.contains(&key.as_str()))
                .filter(|(key, _)| key != "link.sample_rate" || is_oversampled)
                .filter(|(key, _)| key != "link.corrections" || !link.corrections)
                .collect(),
        };
        self.writer = Some(Writer::create(&self.path, overwrite, &description)?);
        Ok(())
    }

    /// Starts again if the `first` samples are a transmitter's, and that has other antennas than the receiver.
    fn learn_channels(&mut self, first: &Samples) -> Result<()> {
        let Array { tx, rx } = self.link.format.physical_array();
        let channels = *self.channels.insert(if first.antennas.len() == tx { tx } else { rx });
        if channels == rx { Ok(()) } else { self.create(channels, true) }
    }
}

impl Block for Recorder {
    fn start(&mut self) -> Result<()> {
        let link = &self.link;
        if link.perfect_csi {
            tracing::warn!(
                "a replay has to estimate the channel, so its counts will differ from those with link.csi=perfect"
            );
        }
        self.create(link.format.rx_antennas(), self.overwrite)
    }

    fn work(&mut self) -> Result<Progress> {
        let samples = self.input.take();
        if let (None, Some(first)) = (self.channels, &samples) {
            self.learn_channels(first)?;
        }
        let (Some(channels), Some(writer)) = (self.channels, &mut self.writer) else { return Ok(Progress::Idle) };
        // Taken after the samples and written before them, so that no frame is stored without the report that it names.
        let (mut progress, factor) = (Progress::Idle, self.oversampler.factor);
        self.log.clear();
        while let Some(report) = self.reports.take() {
            progress = Progress::Worked;
            // The frames that follow a user's report have precoded training, and decode without it.
            if !report.bytes.is_empty() && Envelope::parse(&report.bytes).is_none() {
                self.log.push(&report.bytes);
            }
        }
        writer.write_reports(&self.log)?;
        if let Some(samples) = samples {
            samples.check(channels)?;
            if let Some(Framed(header)) = Taken::tags(&samples).get() {
                self.is_before_channel = true;
                writer.annotations.add(self.taken * factor as u64, samples.len() * factor, header);
            }
            self.taken += samples.len() as u64;
            let stored = self.oversampler.run(&samples.antennas);
            self.counters.count(super::CLIPPED, self.datatype.count_clipped(stored));
            if samples.dropped_before > 0 {
                writer.note_gap(
                    (self.taken - samples.len() as u64) * factor as u64,
                    samples.dropped_before.saturating_mul(factor as u64),
                )?;
            }
            writer.write(stored)?;
            progress = Progress::Worked;
        }
        while let Some(spectrum) = self.frames.take() {
            // Behind an aligner, a frame's start is no place in the samples as they came.
            if let Some(frame) = spectrum.frame().filter(|_| !self.is_before_channel && !self.link.is_aligned()) {
                writer.annotations.add(
                    frame.start.max(0) as u64 * factor as u64,
                    frame.samples * factor,
                    &frame.header,
                );
            }
            progress = Progress::Worked;
        }
        Ok(progress)
    }

    fn finish(&mut self) -> Result<()> {
        let Some(mut writer) = self.writer.take() else { return Ok(()) };
        let end = self.oversampler.finish().map_or(Ok(()), |rest| writer.write(rest));
        writer.finish().and(end)
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // After a failure, to which this one's error would add nothing.
        self.finish().ok();
    }
}
