//! The tail of a receiver: acknowledges frames, asks for a mode, and hands data to a [`Delivery`].

use std::sync::Arc;

use gcmb_blocks::code::Code;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::ofdm::Header;
use gcmb_blocks::rate::RateAdapter;

use crate::Result;
use crate::feedback::Control;
use crate::feedback::ReturnPath;
use crate::link::kit::{Block, BlockType, Input, Link, Meter, Port, Progress, Setup, Taken};
use crate::link::measurements::Delivered;
use crate::link::messages::{self, CONTROL, Payload, StreamSnrs, TooCostly};
use crate::transport::{Body, Segment};

pub const PORTS: &[Port] = &[Port::input::<Payload>("in"), Port::output::<messages::Control>("control")];

pub const NULL: BlockType =
    BlockType::new("null_sink", "discards payloads, and asks for the best rate", PORTS, &[], |setup| {
        Sink::build(setup, Discard)
    });

pub trait Delivery: Send + 'static {
    fn start(&mut self) -> Result<()> {
        Ok(())
    }

    /// A frame of another transmitter run has come, with `segment` if it is intact data. Returns whether to follow it.
    fn switch_to(&mut self, _segment: Option<&Segment>) -> Result<bool> {
        Ok(true)
    }

    /// Takes an intact segment, and notes in `control` how far the stream has come. Returns the bytes delivered.
    fn accept(&mut self, segment: &Segment, control: &mut Control) -> Result<u64>;

    /// This many samples have come in all, with frames or without.
    fn tick(&mut self, _samples: u64) -> Result<()> {
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

struct Discard;

impl Delivery for Discard {
    fn accept(&mut self, segment: &Segment, _: &mut Control) -> Result<u64> {
        Ok(if let Body::Data(bytes) = segment.body { bytes.len() as u64 } else { 0 })
    }
}

pub struct Sink<D> {
    delivery: D,
    input: Input<Payload>,
    return_path: ReturnPath<CONTROL>,
    control: Option<Control>,
    /// For the scheme that the transmitter uses when it has all its beams.
    adapter: RateAdapter,
    /// A transmitter from before LDPC drops a report that asks for it, acknowledgements and all. So until an LDPC frame has
    /// come, only every other report does.
    has_heard_ldpc: bool,
    asks_for_ldpc: bool,
    report: Vec<u8>,
    link: Arc<Link>,
    delivered: Meter<Delivered>,
}

fn adapter(link: &Link, code: &Code) -> RateAdapter {
    if link.keeps_scheme { RateAdapter::within_scheme(code) } else { RateAdapter::new(code) }
}

impl<D: Delivery> Sink<D> {
    pub fn build(setup: &Setup, delivery: D) -> Result<Box<dyn Block>> {
        let code = &setup.link().mode.code;
        let (input, return_path) = (setup.input("in")?, ReturnPath::new(setup, "control")?);
        Ok(Box::new(Self {
            delivery,
            input,
            return_path,
            control: None,
            adapter: adapter(setup.link(), code),
            has_heard_ldpc: false,
            asks_for_ldpc: false,
            report: Vec::new(),
            link: setup.link().clone(),
            delivered: setup.meter(Delivered::default()),
        }))
    }

    /// Returns whether there is a report on the frame.
    fn take_frame(&mut self, header: &Header, payload: &Taken<Payload>, intact: bool) -> Result<bool> {
        let code = &header.mode.code;
        let segment = Segment::parse(&payload.bytes).filter(|_| intact && header.carries_data);
        if self.link.wiring.own_run_id.is_some_and(|own| own != header.run_id) {
            return Ok(false);
        }
        if self.control.is_some_and(|control| control.run_id != header.run_id) {
            if !self.delivery.switch_to(segment.as_ref())? {
                return Ok(false);
            }
            (self.control, self.has_heard_ldpc) = (None, false);
        }
        let is_chosen = self.adapter.may_lead_to(code) && (self.control.is_some() || code.is_one_beam());
        // A sweep that interleaves schemes follows no request.
        let is_interleaved = !self.link.wiring.schedule.turns.is_empty();
        if !is_chosen && !is_interleaved {
            self.adapter = adapter(&self.link, code);
        }
        let control = self.control.get_or_insert(Control::new(header.run_id, header.sequence));
        control.note(header.sequence, intact);
        let snrs = Taken::tags(payload).get::<StreamSnrs>().filter(|snrs| !snrs.ideal.is_empty());
        if header.mode.rate != CodeRate::Uncoded && !is_interleaved {
            if Taken::tags(payload).get().is_some_and(|&TooCostly(is_so)| is_so) {
                self.adapter.note_too_costly(&header.mode);
            }
            self.has_heard_ldpc |= header.mode.rate.is_ldpc() || self.link.is_two_way();
            self.asks_for_ldpc = self.has_heard_ldpc || !self.asks_for_ldpc;
            control.request = snrs.map(|StreamSnrs { ideal, taken, expected, .. }| {
                if !self.link.is_warming_up(header) {
                    self.adapter.learn(header, ideal, taken, intact);
                }
                self.adapter.request(
                    header,
                    if expected.len() == ideal.len() { expected } else { ideal },
                    self.asks_for_ldpc,
                )
            });
        }
        if let Some(segment) = segment {
            let bytes = self.delivery.accept(&segment, control)?;
            self.delivered.update(|delivered| delivered.bits += 8 * bytes);
        }
        control.write(&mut self.report);
        Ok(true)
    }
}

impl<D: Delivery> Block for Sink<D> {
    fn start(&mut self) -> Result<()> {
        self.delivery.start()
    }

    fn work(&mut self) -> Result<Progress> {
        let Some(payload) = self.return_path.is_ready().then(|| self.input.take()).flatten() else {
            return Ok(Progress::Idle);
        };
        let packet = payload.header.zip(payload.crc_holds);
        let has_report = packet.map_or(Ok(false), |(header, intact)| self.take_frame(&header, &payload, intact))?;
        self.return_path.send(Taken::tags(&payload), has_report.then_some(&self.report));
        self.delivery.tick(self.return_path.clock().samples)?;
        Ok(Progress::Worked)
    }

    fn finish(&mut self) -> Result<()> {
        self.delivery.finish()
    }
}
