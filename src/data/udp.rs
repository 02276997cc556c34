//! Datagrams from a local port at one end, to another at the other.

use std::net::{SocketAddr, UdpSocket};

use super::packet_sink::{Outlet, PacketSink};
use super::packet_source::{Inlet, MAX_DELAY, PacketSource};
use crate::Result;
use crate::link::kit::{BlockType, Role, Setting};
use crate::receiver::sink;
use crate::socket;
use crate::transmitter::source;
use crate::transport::WINDOW;

pub const SOURCE: BlockType = BlockType::new(
    "udp_source",
    "sends the datagrams that come to a local port, and repeats what is lost",
    source::PORTS,
    &[
        Setting::text("bind", "127.0.0.1:5000", "where datagrams are taken"),
        Setting::count(
            "queue_bytes",
            "1M",
            (70_000, WINDOW as u32),
            "a datagram that does not fit the queue is dropped",
        ),
        MAX_DELAY,
    ],
    |setup| {
        let port = Port { bind: socket::address(setup.settings(), "bind")?, socket: None };
        PacketSource::build(setup, port, setup.settings().count("queue_bytes")?, f64::INFINITY)
    },
)
.in_role(Role::PacketSource)
.declaring(source::declare);

pub const SINK: BlockType = BlockType::new(
    "udp_sink",
    "sends received datagrams on to a port",
    sink::PORTS,
    &[
        Setting::text("peer", "127.0.0.1:5001", "where datagrams go"),
        Setting::text("bind", "127.0.0.1:0", "where they come from; port 0 is any"),
    ],
    |setup| {
        let (bind, peer) = (socket::address(setup.settings(), "bind")?, socket::address(setup.settings(), "peer")?);
        PacketSink::build(setup, (Port { bind, socket: None }, peer))
    },
);

struct Port {
    bind: SocketAddr,
    socket: Option<UdpSocket>,
}

impl Inlet for Port {
    const COUNTERS: [&str; 4] = ["datagrams_in", "datagrams_dropped", "datagrams_expired", "datagrams_unconfirmed"];

    fn open(&mut self) -> Result<()> {
        socket::bind(self.bind).map(|socket| self.socket = Some(socket))
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        let received = self.socket.as_ref().map_or(Ok(None), |socket| socket::receive(socket, buffer))?;
        Ok(received.map(|(length, _)| length))
    }

    fn close(&mut self) {
        self.socket = None;
    }
}

/// A port, and the peer that it sends to.
impl Outlet for (Port, SocketAddr) {
    const COUNTERS: [&str; 2] = ["datagrams_out", "datagrams_lost"];

    fn open(&mut self) -> Result<()> {
        self.0.open()
    }

    fn send(&mut self, packet: &[u8]) -> bool {
        self.0.socket.as_ref().is_some_and(|socket| socket.send_to(packet, self.1).is_ok())
    }
}
