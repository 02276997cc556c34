//! Makes one array of the streams of several receiving boards, and measures the skew of the transmitting ones.

use gcmb_blocks::align::Aligner;

use crate::feedback::ReturnPath;
use crate::link::alignment::Aligned;
use crate::link::kit::{Block, BlockType, Input, Meter, Output, Port, Progress, Role, Setup, Tags, Taken};
use crate::link::messages::{Padded, SKEW, Samples, Skew};
use crate::{Error, Result};

pub const TYPE: BlockType = BlockType::new(
    "aligner",
    "removes each receiving board's delay, carrier offset and clock offset; link.alignment=on adds it",
    &[
        Port::input::<Samples>("in").taking_drafts(),
        Port::output::<Samples>("out"),
        Port::output::<Skew>("skew"),
        Port::output::<Skew>("heard"),
    ],
    &[],
    build,
)
.in_role(Role::Aligner);

struct Aligning {
    aligner: Aligner,
    input: Input<Samples>,
    output: Output<Samples>,
    /// The reports on this link's transmitter, and in a station those that beacons have brought for its own.
    reports: ReturnPath<SKEW>,
    heard: ReturnPath<SKEW>,
    report: Vec<u8>,
    antennas: usize,
    is_in_lockstep: bool,
    /// Of the latest samples.
    tags: Tags,
    aligned: Meter<Aligned>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (link, mut input, mut output) = (setup.link(), setup.input::<Samples>("in")?, setup.output("out")?);
    if !link.is_aligned() {
        return Ok(Box::new(move || output.forward(&mut input, |_| Ok(()))));
    }
    let mut aligner = Aligner::new(&link.format, link.sample_rate);
    aligner.set_full_scale(link.wiring.full_scale);
    link.wiring.neighbour_run_id.into_iter().for_each(|run_id| aligner.ignore_run(run_id));
    Ok(Box::new(Aligning {
        aligner,
        input,
        output,
        reports: ReturnPath::new(setup, "skew")?,
        heard: ReturnPath::lossless(setup, "heard")?,
        report: Vec::with_capacity(256),
        antennas: link.format.rx_antennas(),
        is_in_lockstep: link.is_in_lockstep(),
        tags: Tags::default(),
        aligned: setup.meter(Aligned::default()),
    }))
}

impl Aligning {
    fn push(&mut self, samples: &Taken<Samples>) -> Result<()> {
        if samples.antennas.len() != self.antennas {
            let (needed, sent) = (self.antennas, samples.antennas.len());
            return Err(Error::failure(format!(
                "the link needs the samples of {needed} antennas, but was sent those of {sent}"
            )));
        }
        for (antenna, own) in samples.antennas.iter().enumerate().filter(|(_, own)| !own.is_empty()) {
            if Taken::tags(samples).get().is_some_and(|Padded(antennas)| antennas[antenna]) {
                self.aligner.end(antenna);
            }
            self.aligner.push(antenna, own, samples.dropped_before > 0);
        }
        self.tags.copy_from(Taken::tags(samples));
        let is_due = self.aligner.take_report(&mut self.report);
        self.reports.send(&self.tags, is_due.then_some(&self.report));
        let is_due = self.aligner.take_heard_report(&mut self.report);
        self.heard.send(&self.tags, is_due.then_some(&self.report));
        Ok(())
    }

    /// Sends the samples that are ready, and returns whether there were any. A message that `marks_time` is sent in any case.
    fn send(&mut self, marks_time: bool) -> bool {
        let Some(samples) = self.output.buffer() else { return false };
        samples.dropped_before = self.aligner.pull(&mut samples.antennas);
        let has_samples = !samples.is_empty();
        if has_samples || marks_time {
            self.output.tags().copy_from(&self.tags);
            self.output.send();
            self.aligned.update(|aligned| {
                aligned.boards =
                    std::array::from_fn(|antenna| (antenna < self.antennas).then(|| self.aligner.board(antenna)));
                aligned.transmitters_cfo_difference = self.aligner.transmitters_cfo_difference();
            });
        }
        has_samples
    }
}

impl Block for Aligning {
    fn work(&mut self) -> Result<Progress> {
        if self.output.buffer().is_none() || !self.reports.is_ready() || !self.heard.is_ready() {
            return Ok(Progress::Idle);
        }
        let has_ended = self.input.has_ended();
        if has_ended {
            self.aligner.finish();
        }
        // In lockstep the feedback counts on one message for each that comes.
        if (has_ended || !self.is_in_lockstep) && self.send(false) {
            return Ok(Progress::Worked);
        }
        let Some(samples) = self.input.take() else { return Ok(Progress::Idle) };
        self.push(&samples)?;
        self.send(self.is_in_lockstep);
        Ok(Progress::Worked)
    }
}
