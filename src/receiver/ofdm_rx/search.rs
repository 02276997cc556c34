//! Finding the frames in the samples. Those that the receiver learns from are demodulated here too.

use gcmb_blocks::ofdm::{Format, Next, Receiver};

use super::finding::{Baton, Finding};
use crate::link::kit::{Block, BlockType, Input, Knob, Meter, Output, Port, Progress, Setup, Tags, Taken};
use crate::link::measurements::{Excerpt, SpecimenCollector};
use crate::link::messages::{Clock, Filler, Samples};
use crate::released::Deriver;
use crate::{Error, Result};

pub const STAGE: BlockType =
    BlockType::new("search", "", &[Port::input::<Samples>("in"), Port::output::<Baton>("out")], &[], build);

/// With `link.corrections=off` a second receiver measures the impairments: on the first chunks, and on a run of them
/// in each period.
const SURVEYED_CHUNKS: u64 = 24;
const SURVEY_PERIOD: u64 = 256;

struct Search {
    receiver: Receiver,
    surveyor: Option<Receiver>,
    deriver: Option<Deriver>,
    format: Format,
    chunks: u64,
    dropped: u64,
    /// The receiver looks one frame ahead, to know which message is a chunk's last.
    ahead: Box<Finding>,
    /// Of the latest chunk.
    tags: Tags,
    excerpt: Meter<Excerpt>,
    wants_excerpt: Knob,
    specimens: SpecimenCollector,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (link, format) = (setup.link(), setup.format());
    let mut receiver = match (link.perfect_csi, link.corrections) {
        (true, _) => Receiver::told(format),
        (_, true) => Receiver::new(format),
        _ => Receiver::plain(format),
    };
    receiver.set_full_scale(link.wiring.full_scale);
    link.wiring.neighbour_run_id.into_iter().for_each(|run_id| receiver.ignore_run(run_id));
    let (mut input, mut output) = (setup.input("in")?, setup.output("out")?);
    let mut search = Search {
        receiver,
        surveyor: (!link.corrections && !link.perfect_csi).then(|| Receiver::new(format)),
        deriver: Deriver::for_link(link),
        format: *format,
        chunks: 0,
        dropped: 0,
        ahead: Box::default(),
        tags: Tags::default(),
        excerpt: setup.meter(Excerpt::default()),
        wants_excerpt: setup.knob(Excerpt::KNOB, 0.0),
        specimens: SpecimenCollector::new(setup),
    };
    Ok(Box::new(move || search.work(&mut input, &mut output)))
}

impl Search {
    fn push(&mut self, samples: &Taken<Samples>) -> Result<()> {
        samples.check(self.format.rx_antennas())?;
        self.tags.copy_from(Taken::tags(samples));
        if self.wants_excerpt.get() != 0.0 {
            self.wants_excerpt.set(0.0);
            self.excerpt.update(|excerpt| excerpt.fill(&samples.antennas));
        }
        self.specimens.push(&samples.antennas);
        samples.truth.iter().for_each(|truth| self.receiver.tell(truth));
        self.deriver.iter_mut().for_each(|deriver| deriver.push(&samples.antennas));
        if let Some(surveyor) = self.surveyor.as_mut().filter(|_| self.chunks % SURVEY_PERIOD < SURVEYED_CHUNKS) {
            surveyor.push(&samples.antennas);
            while surveyor.next_frame(&mut self.ahead.frame) {}
            if self.chunks % SURVEY_PERIOD + 1 == SURVEYED_CHUNKS {
                surveyor.expect_gap();
            }
        }
        if samples.dropped_before > 0 && self.deriver.as_ref().is_none_or(Deriver::heeds_gaps) {
            // The frame that the gap has cut is lost. Decoded, it would put errors into the BER that are not the link's.
            self.receiver.expect_gap();
        }
        self.receiver.push(&samples.antennas);
        self.chunks += u64::from(self.tags.get::<Filler>().is_none());
        self.dropped = self.dropped.saturating_add(samples.dropped_before);
        Ok(())
    }

    /// Fills `ahead` with the next frame, if there is one. A deriver needs finished frames beside their samples.
    fn look_ahead(&mut self) {
        let Finding { filled, frame, located, .. } = &mut *self.ahead;
        *filled = match self.deriver {
            None => self.receiver.next_or_located(frame, located),
            Some(_) => self.receiver.next_frame(frame).then_some(Next::Frame),
        };
    }

    fn check_code(&self) -> Result<()> {
        let Some(checksum) = self.receiver.foreign_code() else { return Ok(()) };
        let own = self.format.dispersion().filter(|_| self.format.precoder().is_none());
        let own = own.map_or("none".into(), |own| format!("the code #{:04x}", own.checksum()));
        Err(Error::input(format!(
            "the ends differ in their code: the frames were sent with the code #{checksum:04x}, and this receiver has {own}. \
             Set link.code to the transmitter's file"
        )))
    }

    /// Moves the finding `ahead` into a `baton`, and looks for the one after it.
    fn hand_over(&mut self, baton: &Baton, follows_gap: bool) {
        baton.change(|finding| {
            std::mem::swap(finding, &mut self.ahead);
            (finding.follows_gap, self.ahead.filled) = (follows_gap, None);
            if finding.filled.is_some() {
                self.deriver.iter_mut().for_each(|deriver| deriver.tag(&finding.frame, &mut self.tags));
                self.look_ahead();
            }
            let (heard, receiver) = (&mut finding.heard, &self.receiver);
            (heard.input, heard.detections, heard.false_starts) =
                (*receiver.input_level(), receiver.detections(), receiver.false_starts());
            (heard.own_frames, heard.preamble_spacing) = (receiver.ignored_frames(), receiver.preamble_spacing());
            heard.beacons = receiver.beacons();
            heard.impairments = self.surveyor.as_ref().unwrap_or(receiver).impairments();
        });
        // Filler counts as an early part of the chunk after it.
        let (is_whole, samples) = (self.tags.get::<Filler>().is_none(), self.receiver.input_level().samples);
        let (chunk, is_last) = (self.chunks - u64::from(is_whole), is_whole && self.ahead.filled.is_none());
        *self.tags.set() = Clock { chunk, is_last, samples, dropped: self.dropped };
    }

    fn work(&mut self, input: &mut Input<Samples>, output: &mut Output<Baton>) -> Result<Progress> {
        let (Some(baton), mut follows_gap) = (output.buffer(), false) else { return Ok(Progress::Idle) };
        if self.ahead.filled.is_none() {
            let Some(samples) = input.take() else { return Ok(Progress::Idle) };
            follows_gap = samples.dropped_before > 0;
            self.push(&samples)?;
            self.look_ahead();
        }
        self.check_code()?;
        self.hand_over(baton, follows_gap);
        output.tags().copy_from(&self.tags);
        output.send();
        Ok(Progress::Worked)
    }
}
