//! Sends the packets that come from a socket or an interface: small ones share a frame, and lost ones go again.

use std::collections::VecDeque;

use gcmb_blocks::ofdm::Header;

use super::delays::{DelayMeter, Moment};
use crate::Result;
use crate::feedback::Control;
use crate::link::kit::{Block, Counters, Meter, Setting, Setup, Stop, Unit};
use crate::transmitter::source::{Content, Source};
use crate::transport::StreamSender;
use crate::transport::packets::{self, PREFIX_BYTES};

pub const MAX_DELAY: Setting =
    Setting::number("max_delay_s", "0.5", Unit::Seconds, (1e-3, 1e3), "signal time after which a packet is given up");

/// Signal time for which a stopped source still sends what it holds. A station no longer hears any answer by then.
const DRAIN_S: f64 = 1.0;
const STATION_DRAIN_S: f64 = 0.05;
/// A flood must not keep the source from sending frames.
const MOST_PER_FRAME: usize = 1024;
/// This many bytes may wait, however slow the link.
const LEAST_BACKLOG: f64 = 4096.0;
/// The link's rate is averaged over this many frames.
const RATE_FRAMES: f64 = 16.0;

/// What a packet is of its datagram.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Whole,
    FirstFragment,
    LaterFragment,
}

struct Queued {
    /// Where it ends in the stream.
    end: u64,
    arrival: Moment,
}

/// Where packets come from.
pub trait Inlet: Send + 'static {
    /// The counters of those that came, did not fit the queue, were given up, and were unconfirmed at the end.
    const COUNTERS: [&'static str; 4];

    fn open(&mut self) -> Result<()>;

    /// The length of the next packet, if one is waiting.
    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>>;

    fn close(&mut self);

    fn part(_packet: &[u8]) -> Part {
        Part::Whole
    }
}

pub struct PacketSource<I> {
    inlet: I,
    is_open: bool,
    stream: StreamSender,
    /// The queue's limits: all that is unconfirmed, and the frames that it would take to send what is not yet sent.
    queue_bytes: usize,
    queue_frames: f64,
    /// The bytes that the last frames could hold.
    capacity: f64,
    lifetime_frames: u64,
    queued: VecDeque<Queued>,
    /// Whether the last first fragment was taken.
    takes_fragments: bool,
    delays: DelayMeter,
    buffer: Vec<u8>,
    accepted: u32,
    frames: u64,
    /// Frames that may still be sent once the graph is stopping.
    drain_frames: u64,
    counters: Meter<Counters>,
    stop: Stop,
}

impl<I: Inlet> PacketSource<I> {
    /// A packet is dropped if the queue holds `queue_bytes`, or it would wait for more than `queue_s`.
    pub fn build(setup: &Setup, inlet: I, queue_bytes: usize, queue_s: f64) -> Result<Box<dyn Block>> {
        let link = setup.link();
        let source = Self {
            inlet,
            is_open: false,
            stream: StreamSender::new(),
            queue_bytes,
            queue_frames: queue_s * link.sample_rate / link.format.frame_samples() as f64,
            capacity: 0.0,
            lifetime_frames: link.frames_in(setup.settings().number(MAX_DELAY.key)?),
            queued: VecDeque::with_capacity(4096),
            takes_fragments: true,
            delays: DelayMeter::new(setup),
            buffer: vec![0; u16::MAX.into()],
            accepted: 0,
            frames: 0,
            drain_frames: link.frames_in(if link.is_two_way() { STATION_DRAIN_S } else { DRAIN_S }),
            counters: setup.counters(),
            stop: setup.stop(),
        };
        Source::build(setup, source)
    }

    fn receive(&mut self) -> Result<()> {
        let ([came, dropped, ..], backlog) = (I::COUNTERS, (self.queue_frames * self.capacity).max(LEAST_BACKLOG));
        for _ in 0..MOST_PER_FRAME {
            let Some(length) = self.inlet.receive(&mut self.buffer)? else { break };
            self.counters.count(came, 1);
            // A datagram's fragments come all at once, and are of use only together.
            let (part, has_room) = (I::part(&self.buffer[..length]), self.stream.unsent() as f64 <= backlog);
            if part == Part::FirstFragment {
                self.takes_fragments = has_room;
            }
            let is_taken = if part == Part::Whole { has_room } else { self.takes_fragments };
            if !is_taken || self.stream.held() + PREFIX_BYTES + length > self.queue_bytes {
                self.counters.count(dropped, 1);
                continue;
            }
            packets::write(&mut self.stream, self.accepted, &self.buffer[..length]);
            self.queued.push_back(Queued { end: self.stream.written(), arrival: Moment::now(self.frames) });
            self.accepted = self.accepted.wrapping_add(1);
        }
        Ok(())
    }
}

impl<I: Inlet> Content for PacketSource<I> {
    fn start(&mut self) -> Result<()> {
        self.inlet.open()?;
        self.is_open = true;
        I::COUNTERS[..3].iter().for_each(|counter| self.counters.count(counter, 0));
        Ok(())
    }

    fn fill(&mut self, header: &Header, capacity: usize, payload: &mut Vec<u8>) -> Result<bool> {
        // Only whole packets are released, so a receiver that skips ahead lands on the start of one.
        let (delivered, now) = (self.stream.delivered(), self.frames);
        while let Some(Queued { end, .. }) = self
            .queued
            .pop_front_if(|packet| packet.end <= delivered || now - packet.arrival.frame > self.lifetime_frames)
        {
            self.stream.release(end);
            self.counters.count(I::COUNTERS[2], (end > delivered).into());
        }
        self.capacity += (capacity as f64 - self.capacity) / RATE_FRAMES.min(now as f64 + 1.0);
        // Asked first, so that all that came before the stop is taken.
        let is_stopping = self.stop.is_requested();
        if self.is_open {
            self.receive()?;
        }
        if is_stopping {
            self.inlet.close();
            (self.is_open, self.drain_frames) = (false, self.drain_frames.saturating_sub(1));
        }
        self.stream.fill(header.sequence, capacity, None, None, payload);
        self.delays.note_departure(header.sequence, Moment::now(self.frames));
        self.frames += 1;
        Ok(true)
    }

    fn acknowledge(&mut self, control: &Control) {
        let before = self.stream.delivered();
        self.stream.acknowledge(control);
        let confirmed = self.queued.iter().skip_while(|packet| packet.end <= before);
        let confirmed = confirmed.take_while(|packet| packet.end <= self.stream.delivered());
        self.delays.confirm(control.sequence, Moment::now(self.frames), confirmed.map(|packet| packet.arrival));
    }

    fn is_draining(&self) -> bool {
        self.is_open || (!self.queued.is_empty() && self.drain_frames > 0)
    }

    fn finish(&mut self) -> Result<()> {
        self.counters.count(I::COUNTERS[3], self.queued.len() as u64);
        self.counters.count("segments_repeated", self.stream.repeats);
        Ok(())
    }
}
