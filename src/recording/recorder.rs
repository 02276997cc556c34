//! Writes the samples of any edge as a SigMF recording.

use std::path::PathBuf;
use std::sync::Arc;

use super::sigmf::{Description, Writer};
use crate::Result;
use crate::link::kit::{Block, BlockType, Input, Link, Port, Progress, ReportLog, Setting, Setup};
use crate::link::messages::{Csi, Samples};

pub const TYPE: BlockType = BlockType::new(
    "recorder",
    "a tap that writes samples as SigMF, with the link's settings and its CSI reports",
    &[Port::input::<Samples>("in"), Port::input::<Csi>("csi").listening()],
    &[
        Setting::path("path", "the recording's name; .sigmf-meta and .sigmf-data are added").required(),
        Setting::flag("overwrite", "replaces a recording of that name"),
    ],
    build,
);

struct Recorder {
    input: Input<Samples>,
    reports: Input<Csi>,
    log: ReportLog,
    path: PathBuf,
    overwrite: bool,
    writer: Option<Writer>,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (path, overwrite) = (setup.settings().path("path")?.into(), setup.settings().flag("overwrite")?);
    Ok(Box::new(Recorder {
        input: setup.input("in")?,
        reports: setup.input("csi")?,
        log: ReportLog::default(),
        path,
        overwrite,
        writer: None,
        link: setup.link().clone(),
    }))
}

impl Block for Recorder {
    fn start(&mut self) -> Result<()> {
        let link = &self.link;
        if link.perfect_csi {
            tracing::warn!(
                "a replay has to estimate the channel, so its counts will differ from those with link.csi=perfect"
            );
        }
        let tables = link.tables.iter().flat_map(|(table, settings)| {
            settings.entries().map(move |(setting, value)| (format!("{table}.{}", setting.key), value))
        });
        let description = Description {
            channels: link.format.antennas(),
            sample_rate: link.real_sample_rate(),
            frequency_hz: link.frequency_hz(),
            text: format!(
                "{}, {}",
                link.topology(),
                if link.has_radio() { "from a radio flowgraph" } else { "emulated" }
            ),
            has_reports: !self.reports.has_ended(),
            settings: tables
                .filter(|(key, value)| !value.is_empty() && !["link.csi", "link.sample_rate"].contains(&key.as_str()))
                .filter(|(key, _)| key != "link.corrections" || !link.corrections)
                .collect(),
        };
        self.writer = Some(Writer::create(&self.path, self.overwrite, &description)?);
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        let (samples, Some(writer)) = (self.input.take(), &mut self.writer) else { return Ok(Progress::Idle) };
        // Taken after the samples and written before them, so that no frame is stored without the report that it names.
        let mut progress = Progress::Idle;
        self.log.clear();
        while let Some(report) = self.reports.take() {
            progress = Progress::Worked;
            if !report.bytes.is_empty() {
                self.log.push(&report.bytes);
            }
        }
        writer.write_reports(&self.log)?;
        let Some(samples) = samples else { return Ok(progress) };
        samples.check(self.link.format.antennas())?;
        writer.write(&samples.antennas, samples.dropped_before)?;
        Ok(Progress::Worked)
    }

    fn finish(&mut self) -> Result<()> {
        self.writer.as_mut().map_or(Ok(()), Writer::finish)
    }
}
