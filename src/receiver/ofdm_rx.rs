//! Samples to frames.

use gcmb_blocks::ofdm::{Format, Frame, Receiver};

use crate::link::kit::{Block, BlockType, Input, Knob, Meter, Output, Port, Progress, Role, Setup, Tags, Taken};
use crate::link::measurements::{Excerpt, Heard, SpecimenCollector};
use crate::link::messages::{Clock, Samples, Spectrum};
use crate::released::Deriver;
use crate::{Error, Result};

pub const TYPE: BlockType = BlockType::new(
    "ofdm_rx",
    "finds frames, removes DC, carrier offset, IQ imbalance and spurs, tracks phase and clock, and decodes the header",
    &[Port::input::<Samples>("in"), Port::output::<Spectrum>("out")],
    &[],
    build,
)
.in_role(Role::Demodulator);

/// With `link.corrections=off` a second receiver measures the impairments: on the first chunks, and on a run of them
/// in each period.
const SURVEYED_CHUNKS: u64 = 24;
const SURVEY_PERIOD: u64 = 256;

struct OfdmRx {
    input: Input<Samples>,
    output: Output<Spectrum>,
    receiver: Receiver,
    surveyor: Option<Receiver>,
    deriver: Option<Deriver>,
    format: Format,
    chunks: u64,
    dropped: u64,
    /// The receiver looks one frame ahead, to know which message is a chunk's last.
    ahead: Frame,
    is_ahead: bool,
    /// Of the latest chunk.
    tags: Tags,
    heard: Meter<Heard>,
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
    Ok(Box::new(OfdmRx {
        input: setup.input("in")?,
        output: setup.output("out")?,
        receiver,
        surveyor: (!link.corrections && !link.perfect_csi).then(|| Receiver::new(format)),
        deriver: Deriver::for_link(link),
        format: *format,
        chunks: 0,
        dropped: 0,
        ahead: Frame::default(),
        is_ahead: false,
        tags: Tags::default(),
        heard: setup.meter(Heard::default()),
        excerpt: setup.meter(Excerpt::default()),
        wants_excerpt: setup.knob(Excerpt::KNOB, 0.0),
        specimens: SpecimenCollector::new(setup),
    }))
}

impl Block for OfdmRx {
    fn work(&mut self) -> Result<Progress> {
        let Some(spectrum) = self.output.buffer() else { return Ok(Progress::Idle) };
        spectrum.found = if self.is_ahead {
            std::mem::swap(&mut spectrum.frame, &mut self.ahead);
            true
        } else {
            let Some(samples) = self.input.take() else { return Ok(Progress::Idle) };
            samples.check(self.format.rx_antennas())?;
            self.tags.copy_from(Taken::tags(&samples));
            if self.wants_excerpt.get() != 0.0 {
                self.wants_excerpt.set(0.0);
                self.excerpt.update(|excerpt| excerpt.fill(&samples.antennas));
            }
            self.specimens.push(&samples.antennas);
            if samples.dropped_before > 0 {
                self.heard.update(Heard::expect_gap);
            }
            samples.truth.iter().for_each(|truth| self.receiver.tell(truth));
            self.deriver.iter_mut().for_each(|deriver| deriver.push(&samples.antennas));
            if let Some(surveyor) = self.surveyor.as_mut().filter(|_| self.chunks % SURVEY_PERIOD < SURVEYED_CHUNKS) {
                surveyor.push(&samples.antennas);
                while surveyor.next_frame(&mut self.ahead) {}
                if self.chunks % SURVEY_PERIOD + 1 == SURVEYED_CHUNKS {
                    surveyor.expect_gap();
                }
            }
            if samples.dropped_before > 0 && self.deriver.as_ref().is_none_or(Deriver::heeds_gaps) {
                // The frame that the gap has cut is lost. Decoded, it would put errors into the BER that are not the link's.
                self.receiver.expect_gap();
            }
            self.receiver.push(&samples.antennas);
            (self.chunks, self.dropped) = (self.chunks + 1, self.dropped.saturating_add(samples.dropped_before));
            self.receiver.next_frame(&mut spectrum.frame)
        };
        if let Some((deriver, frame)) = self.deriver.as_mut().zip(spectrum.frame()) {
            deriver.tag(frame, &mut self.tags);
        }
        if let Some(checksum) = self.receiver.foreign_code() {
            let own = self.format.dispersion().filter(|_| self.format.precoder().is_none());
            let own = own.map_or("none".into(), |own| format!("the code #{:04x}", own.checksum()));
            return Err(Error::input(format!(
                "the ends differ in their code: the frames were sent with the code #{checksum:04x}, and this receiver has {own}. \
                 Set link.code to the transmitter's file"
            )));
        }
        self.is_ahead = spectrum.found && self.receiver.next_frame(&mut self.ahead);
        self.heard.update(|heard| {
            (heard.input, heard.detections, heard.false_starts) =
                (*self.receiver.input_level(), self.receiver.detections(), self.receiver.false_starts());
            heard.own_frames = self.receiver.ignored_frames();
            heard.impairments = self.surveyor.as_ref().unwrap_or(&self.receiver).impairments();
            heard.preamble_spacing = self.receiver.preamble_spacing();
            if let Some(frame) = spectrum.frame() {
                heard.note(frame);
                heard.check_timing(frame, &self.format);
            }
        });
        *self.tags.set() = Clock {
            chunk: self.chunks - 1,
            is_last: !self.is_ahead,
            samples: self.heard.input.samples,
            dropped: self.dropped,
        };
        self.output.tags().copy_from(&self.tags);
        self.output.send();
        Ok(Progress::Worked)
    }
}
