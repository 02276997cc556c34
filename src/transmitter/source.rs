//! The head of a transmitter: numbers and paces the frames, and picks their mode. What they carry is a [`Content`].

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Instant;

use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::modulation::fill_prbs;
use gcmb_blocks::ofdm::Header;
use gcmb_blocks::rate::Mcs;

use super::controls::Controls;
use crate::Result;
use crate::error::refuse;
use crate::feedback::Control;
use crate::feedback::FeedbackInput;
use crate::feedback::courier::{self, Courier};
use crate::link::kit::{
    Block, BlockType, Declaration, Hold, Link, Meter, Output, Pacer, Port, Progress, Setting, Settings, Setup, Stop,
};
use crate::link::measurements::Sent;
use crate::link::messages::{self, Bits, CONTROL, Departure, Piggyback};
use crate::runtime::Edge;
use crate::transport::Segment;

pub const PORTS: &[Port] = &[
    Port::output::<Bits>("out"),
    Port::input::<messages::Control>("control"),
    Port::output::<Departure>("sent"),
    Port::input::<messages::Csi>(courier::PORTS[0]),
    Port::input::<messages::Control>(courier::PORTS[1]),
];

/// Departures that may wait for those who listen.
const DEPARTURES: usize = 64;

pub const PRBS: BlockType = BlockType::new(
    "prbs_source",
    "sends PRBS-31, which the receiver regenerates from each header",
    PORTS,
    &[Setting::count("first_sequence", "0", (0, u32::MAX), "the first frame's sequence number")],
    |setup| Source::build(setup, Prbs),
)
.declaring(declare);

/// A restarted transmitter must not be taken for the last one, whatever its seed.
pub fn declare(settings: &Settings, seed: u64, link: &Link) -> Result<Declaration> {
    let run_id = if link.is_in_lockstep() { seed } else { RandomState::new().hash_one(0) } as u16;
    Ok(Declaration::Source { run_id, first_sequence: settings.count("first_sequence").unwrap_or(0) as u32 })
}

pub trait Content: Send + 'static {
    /// Whether this is a user's data, sent in [`Segment`]s and acknowledged.
    const IS_DATA: bool = true;
    /// Whether it comes to an end by itself.
    const ENDS: bool = false;

    fn start(&mut self) -> Result<()> {
        Ok(())
    }

    /// Replaces `payload` with at most `capacity` bytes. Returns false if that need not be sent any more.
    fn fill(&mut self, header: &Header, capacity: usize, payload: &mut Vec<u8>) -> Result<bool>;

    fn acknowledge(&mut self, _control: &Control) {}

    /// See [`Block::is_draining`].
    fn is_draining(&self) -> bool {
        false
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

struct Prbs;

impl Content for Prbs {
    const IS_DATA: bool = false;

    fn fill(&mut self, header: &Header, capacity: usize, payload: &mut Vec<u8>) -> Result<bool> {
        payload.resize(capacity, 0);
        fill_prbs(header.seed(), payload);
        Ok(true)
    }
}

pub struct Source<C> {
    content: C,
    output: Output<Bits>,
    edges_to_drain: Vec<Arc<Edge>>,
    control: FeedbackInput<CONTROL>,
    courier: Option<Courier>,
    /// A station goes on sending, for the sake of its feedback, until both directions are done.
    hold: Option<Hold>,
    is_finished: bool,
    departures: Output<Departure>,
    pacer: Pacer,
    /// Of the next frame.
    header: Header,
    training: u8,
    /// The symbols of a frame that feedback and training may take.
    most_overhead: usize,
    sent: Meter<Sent>,
    /// Counted or not.
    frames: u64,
    frame_limit: u64,
    /// The mode that the receiver last asked for, and the frame at which it did.
    request: Option<(Mcs, u64)>,
    controls: Option<Controls>,
    stop: Stop,
    link: Arc<Link>,
}

/// The payload bytes of a frame with this header.
fn capacity(header: &Header, carriers: usize) -> usize {
    let bits = header.frame_bits(carriers);
    if header.is_packet() { PacketCodec::capacity(header.mode.rate, bits) } else { bits / 8 }
}

/// Gives a `header` its `mode`, with the link's `training` if that mode has a precoder to measure.
fn set_mode(header: &mut Header, mode: Mcs, training: u8) {
    (header.mode, header.training) = (mode, if mode.code.scheme().is_beamformed() { training } else { 0 });
}

impl<C: Content> Source<C> {
    pub fn build(setup: &Setup, content: C) -> Result<Box<dyn Block>> {
        let link = setup.link();
        let mut header = Header::default();
        header.run_id = link.wiring.own_run_id.unwrap_or_default();
        header.sequence = link.wiring.schedule.first_sequence;
        (header.carries_data, header.data_symbols) = (C::IS_DATA, link.format.data_symbols() as u16);

        let mut slowest = header;
        slowest.mode = if link.auto_rate { Mcs::robust(&link.mode.code) } else { link.mode };
        if let (true, Ok(code)) =
            (link.auto_rate, Code::new(Scheme::OneBeam, link.format.streams(), slowest.mode.code.constellation()))
        {
            slowest.mode.code = code;
        }
        let feedback_symbols = if link.wiring.carries_feedback() { link.format.most_feedback_symbols() } else { 0 };
        let trained = |&mode: &Mcs| {
            let mut header = header;
            set_mode(&mut header, mode, link.training());
            header.training_symbols()
        };
        let training_symbols =
            link.wiring.schedule.turns.iter().chain([&slowest.mode, &link.mode]).map(trained).max().unwrap_or(0);
        slowest.data_symbols = link.format.data_symbols().saturating_sub(feedback_symbols + training_symbols) as u16;
        if slowest.data_symbols == 0
            || capacity(&slowest, link.format.carriers()) < if C::IS_DATA { Segment::LEAST_CAPACITY } else { 1 }
        {
            refuse!("the frames are too short to carry data: raise link.frame_symbols");
        }
        if C::IS_DATA && link.wiring.schedule.draws.is_some() {
            refuse!("an emulator's draw_frames is for the test pattern, and not for data");
        }
        let can_change = !link.auto_rate && !C::IS_DATA;
        let mut departures = setup.output("sent")?;
        departures.set_buffers(DEPARTURES);
        Ok(Box::new(Self {
            content,
            output: setup.output("out")?,
            edges_to_drain: setup.edges_to_drain(),
            control: FeedbackInput::new(setup, "control")?,
            courier: link.wiring.carries_feedback_of.map(|other| Courier::new(setup, other)).transpose()?,
            hold: (link.wiring.carries_feedback() && C::ENDS).then(|| setup.stop().hold()),
            is_finished: false,
            departures,
            pacer: Pacer::new(link),
            header,
            training: link.training(),
            most_overhead: feedback_symbols + training_symbols,
            sent: setup.meter(Sent::default()),
            frames: 0,
            frame_limit: 0,
            request: None,
            controls: can_change.then(|| Controls::new(setup)),
            stop: setup.stop(),
            link: link.clone(),
        }))
    }

    fn finish_content(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_finished, true) { Ok(()) } else { self.content.finish() }
    }

    fn next_mode(&mut self) -> Mcs {
        let link = &self.link;
        self.control.take_due(self.frames, |report| {
            let Some(control) = Control::parse(report).filter(|control| control.run_id == self.header.run_id) else {
                return;
            };
            self.content.acknowledge(&control);
            let own = |mode: Mcs| Mcs { code: mode.code.with_dispersion(link.format.dispersion()), ..mode };
            let fits = |Mcs { code, rate }: &Mcs| {
                let is_carried = match code.scheme().is_custom() {
                    true => code.scheme() == link.mode.code.scheme(),
                    false => code.check_array(link.format.ports()).is_ok(),
                };
                code.size() == link.format.streams() && is_carried && *rate != CodeRate::Uncoded
            };
            self.request = control.request.map(own).filter(fits).map(|mode| (mode, self.frames));
        });
        if link.auto_rate {
            let fresh = self.request.filter(|(_, frame)| self.frames - frame <= link.feedback_timeout);
            let Some((mode, _)) = fresh else { return Mcs::robust(&link.mode.code) };
            // A receiver that has heard `adaptive` only as it backs off takes it for GCMB.
            let own =
                Some(link.mode.code).filter(|own| own.is_adaptive() && own.unadapted().scheme() == mode.code.scheme());
            return Mcs {
                code: own.and_then(|own| own.with_constellation(mode.code.constellation()).ok()).unwrap_or(mode.code),
                ..mode
            };
        }
        if let Some(&mode) = link.wiring.schedule.turns.get(link.wiring.schedule.turn(self.sent.frames)) {
            return mode;
        }
        let (room, carriers) = (link.format.data_symbols().saturating_sub(self.most_overhead), link.format.carriers());
        let holds_a_byte = |&mode: &Mcs| {
            let mut header = self.header;
            (header.mode, header.data_symbols) = (mode, room as u16);
            mode == link.mode || capacity(&header, carriers) > 0
        };
        let chosen = self.controls.as_ref().map(|controls| controls.mode(self.frames, link));
        chosen.filter(holds_a_byte).unwrap_or(link.mode)
    }
}

impl<C: Content> Block for Source<C> {
    fn start(&mut self) -> Result<()> {
        self.content.start()
    }

    fn work(&mut self) -> Result<Progress> {
        let collected = [Some(self.control.collect()), self.courier.as_mut().map(Courier::collect)];
        let progress = if collected.contains(&Some(Progress::Worked)) { Progress::Worked } else { Progress::Idle };
        let format = self.link.format;
        if self.frames == 0 {
            // Only now is a radio's real rate known.
            self.frame_limit = self.link.sample_limit().div_ceil(format.frame_samples() as u64);
        }
        if self.frames >= self.frame_limit || self.link.options.frames.is_some_and(|frames| self.sent.frames >= frames)
        {
            return Ok(Progress::Done);
        }
        let needs_reports = C::IS_DATA || self.link.auto_rate;
        let is_early = (needs_reports && !self.control.is_ready(self.frames))
            || self.courier.as_ref().is_some_and(|courier| !courier.is_ready(self.frames))
            || self.edges_to_drain.iter().any(|edge| edge.is_backed_up());
        if is_early || self.output.buffer().is_none() {
            return Ok(progress);
        }
        if let Some(due) = self.pacer.wait() {
            return Ok(Progress::WaitUntil(due));
        }
        let mode = self.next_mode();
        set_mode(&mut self.header, mode, self.training);
        if let Some(courier) = &mut self.courier {
            let symbols = courier.pack(self.frames, &mut self.output.tags().set::<Piggyback>().bytes);
            self.header.feedback_symbols = symbols as u8;
        }
        let overhead = usize::from(self.header.feedback_symbols) + self.header.training_symbols();
        self.header.data_symbols = (format.data_symbols() - overhead) as u16;
        let Some(bits) = self.output.buffer() else { return Ok(progress) };
        bits.header = self.header;
        bits.bytes.clear();
        bits.bytes.reserve(self.link.most_frame_bits() / 8);
        if !self.content.fill(&self.header, capacity(&self.header, format.carriers()), &mut bits.bytes)? {
            if self.hold.is_none() {
                return Ok(Progress::Done);
            }
            self.finish_content()?;
            self.hold.iter_mut().for_each(Hold::release);
        }
        let counts = self.link.wiring.schedule.counts(self.header.sequence);
        if let Some(departure) = self.departures.buffer() {
            (departure.sequence, departure.time) = (self.header.sequence, Some(Instant::now()));
            self.departures.send();
        }
        self.sent.update(|sent| {
            (sent.frames, sent.mode) = (sent.frames + u64::from(counts), self.header.mode);
            sent.feedback_symbols += u64::from(self.header.feedback_symbols);
            sent.uncounted += u64::from(!counts);
            sent.samples += format.frame_samples() as u64;
        });
        self.output.send();
        self.pacer.add(format.frame_samples());
        (self.frames, self.header.sequence) = (self.frames + 1, self.header.sequence.wrapping_add(1));
        Ok(Progress::Worked)
    }

    fn is_draining(&self) -> bool {
        self.content.is_draining()
    }

    fn finish(&mut self) -> Result<()> {
        // A station's radio would go on listening. In lockstep the other direction ends by itself.
        if self.courier.is_some() && !self.link.is_in_lockstep() {
            self.stop.request();
        }
        self.finish_content()
    }
}
