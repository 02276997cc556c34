//! Sends the datagrams that come to a local port. In the stream each has a number and a length in front.

use std::collections::VecDeque;
use std::net::{SocketAddr, UdpSocket};

use gcmb_blocks::ofdm::Header;

use crate::Result;
use crate::link::kit::{BlockType, Counters, Meter, Setting, Stop, Unit};
use crate::transmitter::source::{Content, PORTS, Source, choose_run_id};
use crate::transport::{Control, StreamSender, WINDOW, socket};

pub const TYPE: BlockType = BlockType::new(
    "udp_source",
    "sends the datagrams that come to a local port, and repeats what is lost",
    PORTS,
    &[
        Setting::text("bind", "127.0.0.1:5000", "where datagrams are taken"),
        Setting::count(
            "queue_bytes",
            "1M",
            (70_000, WINDOW as u32),
            "a datagram that does not fit the queue is dropped",
        ),
        Setting::number(
            "max_delay_s",
            "0.5",
            Unit::Seconds,
            (1e-3, 1e3),
            "signal time after which a datagram is given up",
        ),
    ],
    |setup| {
        let source = UdpSource {
            address: socket::address(setup.settings(), "bind")?,
            socket: None,
            stream: StreamSender::new(),
            queue_bytes: setup.settings().count("queue_bytes")?,
            lifetime_frames: setup.link().frames_in(setup.settings().number("max_delay_s")?),
            queued: VecDeque::new(),
            buffer: vec![0; 1 << 16],
            accepted: 0,
            frames: 0,
            drain_frames: setup.link().frames_in(DRAIN_S),
            counters: setup.counters(),
            stop: setup.stop(),
        };
        Source::build(setup, source)
    },
)
.settling(choose_run_id);

/// A datagram's number (4 bytes) and its length (2).
pub const PREFIX_BYTES: usize = 6;
const DRAIN_S: f64 = 1.0;
/// A flood must not keep the source from sending frames.
const MOST_PER_FRAME: usize = 1024;

struct UdpSource {
    address: SocketAddr,
    socket: Option<UdpSocket>,
    stream: StreamSender,
    queue_bytes: usize,
    lifetime_frames: u64,
    /// Where each datagram ends in the stream, and the frame at which it came.
    queued: VecDeque<(u64, u64)>,
    buffer: Vec<u8>,
    accepted: u32,
    frames: u64,
    /// Frames that may still be sent once the graph is stopping.
    drain_frames: u64,
    counters: Meter<Counters>,
    stop: Stop,
}

impl UdpSource {
    fn receive(&mut self) -> Result<()> {
        let Some(socket) = &self.socket else { return Ok(()) };
        for _ in 0..MOST_PER_FRAME {
            let Some((length, _)) = socket::receive(socket, &mut self.buffer)? else { break };
            self.counters.count("datagrams_in", 1);
            if self.stream.held() + PREFIX_BYTES + length > self.queue_bytes {
                self.counters.count("datagrams_dropped", 1);
                continue;
            }
            self.stream.write(&self.accepted.to_le_bytes());
            self.stream.write(&(length as u16).to_le_bytes());
            self.stream.write(&self.buffer[..length]);
            self.queued.push_back((self.stream.written(), self.frames));
            self.accepted = self.accepted.wrapping_add(1);
        }
        Ok(())
    }
}

impl Content for UdpSource {
    fn start(&mut self) -> Result<()> {
        self.socket = Some(socket::bind(self.address)?);
        ["datagrams_in", "datagrams_dropped", "datagrams_expired"]
            .into_iter()
            .for_each(|counter| self.counters.count(counter, 0));
        Ok(())
    }

    fn fill(&mut self, header: &Header, capacity: usize, payload: &mut Vec<u8>) -> Result<bool> {
        // Only whole datagrams are released, so a receiver that skips ahead lands on the start of one.
        let (delivered, now) = (self.stream.delivered(), self.frames);
        while let Some((end, _)) =
            self.queued.pop_front_if(|(end, frame)| *end <= delivered || now - *frame > self.lifetime_frames)
        {
            self.stream.release(end);
            self.counters.count("datagrams_expired", (end > delivered).into());
        }
        // Asked first, so that all that came before the stop is taken.
        let is_stopping = self.stop.is_requested();
        self.receive()?;
        if is_stopping {
            self.socket = None;
            self.drain_frames = self.drain_frames.saturating_sub(1);
        }
        self.stream.fill(header.sequence, capacity, None, None, payload);
        self.frames += 1;
        Ok(true)
    }

    fn acknowledge(&mut self, control: &Control) {
        self.stream.acknowledge(control);
    }

    fn is_draining(&self) -> bool {
        self.socket.is_some() || (!self.queued.is_empty() && self.drain_frames > 0)
    }

    fn finish(&mut self) -> Result<()> {
        self.counters.count("datagrams_unconfirmed", self.queued.len() as u64);
        Ok(())
    }
}
