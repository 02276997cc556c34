//! Samples to frames.

use std::sync::Arc;

use gcmb_blocks::ofdm::{Frame, Receiver};

use super::derived_reports::DerivedReports;
use crate::Result;
use crate::graph::{Block, BlockType, Input, Output, Port, Progress, Setup};
use crate::link::{PastReports, Run};
use crate::messages::{Samples, Spectrum, Tick};

pub const TYPE: BlockType = BlockType::new(
    "ofdm_rx",
    "finds frames, removes DC, carrier offset, IQ imbalance and spurs, tracks phase and clock, and decodes the header",
    &[Port::input::<Samples>("in"), Port::output::<Spectrum>("out")],
    &[],
    build,
);

/// With `link.corrections=off` a second receiver measures the impairments: on the first chunks, and on a run of them
/// in each period.
const SURVEYED_CHUNKS: u64 = 24;
const SURVEY_PERIOD: u64 = 256;

struct OfdmRx {
    input: Input<Samples>,
    output: Output<Spectrum>,
    receiver: Receiver,
    surveyor: Option<Receiver>,
    derived_reports: Option<DerivedReports>,
    chunks: u64,
    /// The receiver looks one frame ahead, to know which message is a chunk's last.
    ahead: Frame,
    is_ahead: bool,
    run: Arc<Run>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (input, output, run) = (setup.input("in")?, setup.output("out")?, setup.run.clone());
    let mut receiver = match (run.link.perfect_csi, run.link.corrections) {
        (true, _) => Receiver::told(setup.format()),
        (_, true) => Receiver::new(setup.format()),
        _ => Receiver::plain(setup.format()),
    };
    receiver.set_full_scale(run.telemetry().full_scale.unwrap_or(1.0));
    let (link, format) = (&run.link, setup.format());
    let surveyor = (!link.corrections && !link.perfect_csi).then(|| Receiver::new(format));
    let must_derive = link.corrections && matches!(link.past_reports, PastReports::Derived);
    let derived_reports = must_derive.then(|| DerivedReports::new(format, link.report_format));
    Ok(Box::new(OfdmRx {
        input,
        output,
        receiver,
        surveyor,
        derived_reports,
        chunks: 0,
        ahead: Frame::default(),
        is_ahead: false,
        run,
    }))
}

impl Block for OfdmRx {
    fn work(&mut self) -> Result<Progress> {
        let Some(spectrum) = self.output.buffer() else { return Ok(Progress::Idle) };
        spectrum.derived_reports.bytes.clear();
        spectrum.found = if self.is_ahead {
            std::mem::swap(&mut spectrum.frame, &mut self.ahead);
            true
        } else {
            let Some(samples) = self.input.take() else { return Ok(Progress::Idle) };
            super::check_samples(&samples, self.run.link.format.antennas())?;
            samples.truth.iter().for_each(|truth| self.receiver.tell(truth));
            if let Some(derived_reports) = &mut self.derived_reports {
                derived_reports.derive(&samples, &mut spectrum.derived_reports);
            }
            if let Some(surveyor) = self.surveyor.as_mut().filter(|_| self.chunks % SURVEY_PERIOD < SURVEYED_CHUNKS) {
                surveyor.push(&samples.antennas);
                while surveyor.next_frame(&mut self.ahead) {}
                if self.chunks % SURVEY_PERIOD + 1 == SURVEYED_CHUNKS {
                    surveyor.expect_gap();
                }
            }
            self.receiver.push(&samples.antennas);
            self.chunks += 1;
            self.receiver.next_frame(&mut spectrum.frame)
        };
        self.is_ahead = spectrum.found && self.receiver.next_frame(&mut self.ahead);
        let level = *self.receiver.input_level();
        spectrum.tick = Tick { chunk: self.chunks - 1, is_last: !self.is_ahead, samples: level.samples };
        {
            let mut telemetry = self.run.telemetry();
            (telemetry.input, telemetry.detections, telemetry.false_starts) =
                (level, self.receiver.detections(), self.receiver.false_starts());
            telemetry.impairments = self.surveyor.as_ref().unwrap_or(&self.receiver).impairments();
            if let Some(frame) = spectrum.frame() {
                telemetry.headers += 1;
                telemetry.closed_loop_received += u64::from(frame.header.report_age > 0);
                (telemetry.mode, telemetry.report_age) = (frame.header.mode, frame.header.report_age);
                (telemetry.carrier_offset, telemetry.clock_offset) = (frame.carrier_offset, frame.clock_offset);
            }
        }
        self.output.send();
        Ok(Progress::Worked)
    }
}
