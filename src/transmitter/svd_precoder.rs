//! Codewords onto the beams of the latest CSI report.

use std::sync::Arc;

use gcmb_blocks::beamform::{Precoder, Staleness, TrainedPrecoding};
use gcmb_blocks::ofdm::Header;

use crate::Result;
use crate::feedback::ReportFollower;
use crate::link::kit::{Block, BlockType, Counters, Input, Link, Meter, Output, Port, Progress, Setup};
use crate::link::measurements::Precoded;
use crate::link::messages::{Codewords, Csi, Jump, frames_between};

pub const TYPE: BlockType = BlockType::new(
    "svd_precoder",
    "precodes each subcarrier as the latest CSI report says; open-loop without one",
    &[
        Port::input::<Codewords>("in"),
        Port::input::<Csi>("csi"),
        Port::output::<Codewords>("out"),
        Port::input::<Jump>("jump").listening(),
    ],
    &[],
    build,
);

struct SvdPrecoder {
    input: Input<Codewords>,
    output: Output<Codewords>,
    beams: Beams,
}

/// All that the block keeps from frame to frame.
struct Beams {
    reports: ReportFollower,
    spreading: Precoder,
    trained: TrainedPrecoding,
    staleness: Staleness,
    /// The sequence number that the report in use measured, and the frame at which it came.
    in_use: Option<(u32, u64)>,
    /// The latest jump of a board's phase, until a report on a later frame is in use.
    jumps: Input<Jump>,
    jump: Option<Jump>,
    frames: u64,
    precoded: Meter<Precoded>,
    counters: Meter<Counters>,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (format, reports) = (setup.format(), ReportFollower::new(setup, "csi")?);
    let beams = Beams {
        staleness: Staleness::new(&reports.precoder),
        reports,
        spreading: Precoder::spreading(format.carriers(), format.tx_ports(), format.streams()),
        trained: TrainedPrecoding::new(format),
        in_use: None,
        jumps: setup.input("jump")?,
        jump: None,
        frames: 0,
        precoded: setup.meter(Precoded::default()),
        counters: setup.counters(),
        link: setup.link().clone(),
    };
    Ok(Box::new(SvdPrecoder { input: setup.input("in")?, output: setup.output("out")?, beams }))
}

impl Beams {
    /// Follows the reports that are due for the frame with this `header`. Returns the age of the one in use, or 0 if none is fresh.
    fn catch_up(&mut self, header: &Header) -> Result<u16> {
        self.jump = std::iter::from_fn(|| self.jumps.take()).last().map(|jump| *jump).or(self.jump);
        let Self { reports, staleness, in_use, jump, frames, link, .. } = self;
        let (schedule, age) = (&link.wiring.schedule, |measured: u32| header.sequence.wrapping_sub(measured));
        reports.follow(link, *frames, header, |precoder, measured| {
            let draw = |sequence: u32| schedule.draw(schedule.index(sequence));
            if in_use.replace((measured, *frames)).is_some_and(|last| draw(last.0) != draw(measured)) {
                staleness.start_afresh();
            }
            if !precoder.ratios().is_empty() {
                staleness.observe(precoder, measured, age(measured));
            }
        })?;
        let is_stale = |&mut (measured, came): &mut (u32, u64)| {
            jump.take_if(|jump| frames_between(jump.sequence, measured) >= 0);
            jump.is_some()
                || *frames - came > link.feedback_timeout
                || !(1..link.report_history()).contains(&(age(measured) as usize))
        };
        if in_use.take_if(is_stale).is_some() {
            reports.precoder.reset();
        }
        Ok(in_use.map_or(0, |(measured, _)| age(measured) as u16))
    }

    /// Whether an adaptive frame with this `header` must be sent as GCMB, which its codewords are so far.
    fn backs_off(&self, header: &Header) -> bool {
        let (code, has_ratios) = (header.mode.code, !self.reports.precoder.ratios().is_empty());
        // A receiver that measures the precoder does not know the ratios.
        let is_unfit = || !self.staleness.favours_adaptive(code.constellation(), header.report_age.into());
        code.is_adaptive() && (header.training > 0 || (has_ratios && is_unfit()))
    }

    fn precode(&mut self, codewords: &Codewords, precoded: &mut Codewords) -> Result<()> {
        let (age, format, Codewords { header, matrices, .. }) =
            (self.catch_up(&codewords.header)?, self.link.format, precoded);
        *header = codewords.header;
        let is_beamformed = header.mode.code.scheme().is_beamformed();
        header.report_age = if is_beamformed { age } else { 0 };
        header.spreads_one_beam = format.rx_ports() < format.streams();
        if self.backs_off(header) {
            header.mode.code = header.mode.code.unadapted();
            self.counters.count("adaptive_frames_sent_as_gcmb", u64::from(!self.link.is_warming_up(header)));
        }
        let is_spread = header.is_spread(format.tx_ports());
        let precoder = if is_spread { &mut self.spreading } else { &mut self.reports.precoder };
        if header.training > 0 {
            self.trained.apply(header, precoder, &codewords.matrices, matrices);
        } else if is_spread || is_beamformed {
            precoder.apply(&header.mode.code, &codewords.matrices, matrices);
        } else {
            matrices.copy_from(&codewords.matrices);
        }
        self.frames += 1;
        self.precoded.update(|so_far| {
            so_far.report_age = header.report_age;
            so_far.closed_loop += u64::from(header.report_age > 0);
        });
        Ok(())
    }
}

impl Block for SvdPrecoder {
    fn work(&mut self) -> Result<Progress> {
        let collected = self.beams.reports.input.collect();
        if !self.beams.reports.input.is_ready(self.beams.frames) {
            return Ok(collected);
        }
        let relayed =
            self.output.relay(&mut self.input, |codewords, precoded| self.beams.precode(codewords, precoded))?;
        Ok(if relayed == Progress::Idle { collected } else { relayed })
    }
}
