//! Writes the samples of any edge as a SigMF recording.

use std::path::PathBuf;
use std::sync::Arc;

use gcmb_blocks::resample::Interpolator;
use gcmb_blocks::{Array, Complex32};

use super::datatype::Datatype;
use super::sigmf::{Description, Writer};
use crate::Result;
use crate::link::ReportLog;
use crate::link::kit::{Block, BlockType, Counters, Input, Link, Meter, Port, Progress, Setting, Setup, Taken};
use crate::link::messages::{Csi, Framed, Samples, Spectrum};

pub const TYPE: BlockType = BlockType::new(
    "recorder",
    "a tap that writes samples as SigMF, with the link's settings, its CSI reports and an annotation for each frame",
    &[
        Port::input::<Samples>("in"),
        Port::input::<Csi>("csi").listening(),
        Port::input::<Spectrum>("frames").listening().optional(),
    ],
    &[
        Setting::path("path", "the recording's name; .sigmf-meta and .sigmf-data are added").required(),
        Setting::text(
            "format",
            "cf32_le",
            "as the player's: ci8 for hackrf_transfer, ci16_le for UHD ...; integers end at ±1",
        ),
        Setting::count("oversampling", "1", (1, 64), "the recording's rate over the link's"),
        Setting::flag("overwrite", "replaces a recording of that name"),
    ],
    build,
);

struct Recorder {
    input: Input<Samples>,
    reports: Input<Csi>,
    frames: Input<Spectrum>,
    /// Whether the samples are a transmitter's, which say where their frames are.
    is_before_channel: bool,
    datatype: Datatype,
    oversampling: usize,
    /// One for each channel if it oversamples, and what they gave last.
    interpolators: Vec<Interpolator>,
    oversampled: Vec<Vec<Complex32>>,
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
    let (path, overwrite) = (setup.settings().path("path")?.into(), setup.settings().flag("overwrite")?);
    Ok(Box::new(Recorder {
        input: setup.input("in")?,
        reports: setup.input("csi")?,
        frames: setup.input("frames")?,
        is_before_channel: false,
        datatype: Datatype::parse(setup.settings().text("format")?).map_err(|error| error.at("format"))?,
        oversampling: setup.settings().count("oversampling")?,
        interpolators: Vec::new(),
        oversampled: Vec::new(),
        taken: 0,
        counters: setup.counters(),
        log: ReportLog::default(),
        path,
        overwrite,
        writer: None,
        channels: None,
        link: setup.link().clone(),
    }))
}

impl Recorder {
    fn create(&mut self, channels: usize, overwrite: bool) -> Result<()> {
        let (link, is_oversampled) = (&self.link, self.oversampling > 1);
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
            sample_rate: link.real_sample_rate() * self.oversampling as f64,
            frequency_hz: link.frequency_hz(),
            text: format!(
                "{}, {}",
                link.topology(),
                if link.has_radio() { "from a radio flowgraph" } else { "emulated" }
            ),
            has_reports: !self.reports.has_ended(),
            settings: tables
                .filter(|(key, value)| !value.is_empty() && key != "link.csi")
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
        if self.oversampling > 1 {
            self.interpolators = vec![Interpolator::new(self.oversampling, 0.0); channels];
            self.oversampled = vec![Vec::new(); channels];
        }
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
        let (mut progress, factor) = (Progress::Idle, self.oversampling);
        self.log.clear();
        while let Some(report) = self.reports.take() {
            progress = Progress::Worked;
            if !report.bytes.is_empty() {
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
            for ((interpolator, slow), fast) in
                self.interpolators.iter_mut().zip(&samples.antennas).zip(&mut self.oversampled)
            {
                interpolator.run(slow, fast);
            }
            let stored = if factor > 1 { &self.oversampled } else { &samples.antennas };
            if self.datatype.is_integer() {
                let is_beyond = |sample: &&Complex32| sample.re.abs().max(sample.im.abs()) > 1.0;
                self.counters
                    .count("samples_clipped_in_recording", stored.iter().flatten().filter(is_beyond).count() as u64);
            }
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
            if let Some(frame) = spectrum.frame().filter(|_| !self.is_before_channel) {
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
        self.interpolators
            .iter_mut()
            .zip(&mut self.oversampled)
            .for_each(|(interpolator, fast)| interpolator.finish(fast));
        let end = if self.oversampled.is_empty() { Ok(()) } else { writer.write(&self.oversampled) };
        writer.finish().and(end)
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // After a failure, to which this one's error would add nothing.
        self.finish().ok();
    }
}
