//! Codewords onto the beams of the latest CSI report.

use std::sync::Arc;

use gcmb_blocks::beamform::{Precoder, ReportHeader, Staleness};

use crate::Result;
use crate::feedback::FeedbackInput;
use crate::link::kit::{Block, BlockType, Counters, Input, Link, Meter, Output, Port, Progress, Setup};
use crate::link::measurements::Precoded;
use crate::link::messages::{CSI, Codewords, Csi};

pub const TYPE: BlockType = BlockType::new(
    "svd_precoder",
    "precodes each subcarrier as the latest CSI report says; open-loop without one",
    &[Port::input::<Codewords>("in"), Port::input::<Csi>("csi"), Port::output::<Codewords>("out")],
    &[],
    build,
);

struct SvdPrecoder {
    input: Input<Codewords>,
    reports: FeedbackInput<CSI>,
    output: Output<Codewords>,
    precoder: Precoder,
    spreading: Precoder,
    staleness: Staleness,
    /// The sequence number that the report in use measured, and the frame at which it came.
    in_use: Option<(u32, u64)>,
    frames: u64,
    precoded: Meter<Precoded>,
    counters: Meter<Counters>,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let format = setup.format();
    let precoder = Precoder::for_streams(format.carriers(), format.tx_ports(), format.streams());
    Ok(Box::new(SvdPrecoder {
        input: setup.input("in")?,
        reports: FeedbackInput::new(setup, "csi")?,
        output: setup.output("out")?,
        staleness: Staleness::new(&precoder),
        precoder,
        spreading: Precoder::spreading(format.carriers(), format.tx_ports(), format.streams()),
        in_use: None,
        frames: 0,
        precoded: setup.meter(Precoded::default()),
        counters: setup.counters(),
        link: setup.link().clone(),
    }))
}

impl Block for SvdPrecoder {
    fn work(&mut self) -> Result<Progress> {
        let collected = self.reports.collect();
        if !self.reports.is_ready(self.frames) {
            return Ok(collected);
        }
        let relayed = self.output.relay(&mut self.input, |Codewords { header, matrices, .. }, precoded| {
            self.reports.take_due(self.frames, |report| match ReportHeader::parse(report) {
                Ok(about) if about.run_id == header.run_id && self.precoder.load(report).is_ok() => {
                    let draw =
                        |sequence: u32| self.link.wiring.schedule.draw(self.link.wiring.schedule.index(sequence));
                    if self
                        .in_use
                        .replace((about.sequence, self.frames))
                        .is_some_and(|last| draw(last.0) != draw(about.sequence))
                    {
                        self.staleness.start_afresh();
                    }
                    if !self.precoder.ratios().is_empty() {
                        self.staleness.observe(
                            &self.precoder,
                            about.sequence,
                            header.sequence.wrapping_sub(about.sequence),
                        );
                    }
                }
                _ => self.counters.count("reports_refused", 1),
            });
            let age = |measured: u32| header.sequence.wrapping_sub(measured) as usize;
            let is_stale = |&mut (measured, came): &mut (u32, u64)| {
                self.frames - came > self.link.feedback_timeout
                    || !(1..self.link.report_history()).contains(&age(measured))
            };
            if self.in_use.take_if(is_stale).is_some() {
                self.precoder.reset();
            }
            precoded.header = *header;
            let followed = self.in_use.filter(|_| header.mode.code.scheme().is_beamformed());
            precoded.header.report_age = followed.map_or(0, |(measured, _)| age(measured) as u16);
            let format = &self.link.format;
            precoded.header.spreads_one_beam = format.rx_ports() < format.streams();
            let (is_spread, code) = (precoded.header.is_spread(format.tx_ports()), &mut precoded.header.mode.code);
            let adapts = code.is_adaptive() && !self.precoder.ratios().is_empty();
            if adapts && !self.staleness.favours_adaptive(code.constellation(), precoded.header.report_age.into()) {
                // The codewords are GCMB's so far. The header tells the receiver that they stay so.
                *code = code.unadapted();
                self.counters.count("adaptive_frames_sent_as_gcmb", u64::from(!self.link.is_warming_up(header)));
            }
            if is_spread {
                self.spreading.apply(code, matrices, &mut precoded.matrices);
            } else if code.scheme().is_beamformed() {
                self.precoder.apply(code, matrices, &mut precoded.matrices);
            } else {
                precoded.matrices.copy_from(matrices);
            }
            self.frames += 1;
            self.precoded.update(|so_far| {
                so_far.report_age = precoded.header.report_age;
                so_far.closed_loop += u64::from(followed.is_some());
            });
            Ok(())
        })?;
        Ok(if relayed == Progress::Idle { collected } else { relayed })
    }
}
