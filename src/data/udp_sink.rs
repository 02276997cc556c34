//! Sends on the datagrams that a `udp_source` took, whole and in order.

use std::net::{SocketAddr, UdpSocket};

use super::udp_source::PREFIX_BYTES;
use crate::Result;
use crate::link::kit::{BlockType, Counters, Meter, Setting};
use crate::receiver::sink::{Delivery, PORTS, Sink};
use crate::transport::{Control, Segment, StreamReceiver, socket};

pub const TYPE: BlockType = BlockType::new(
    "udp_sink",
    "sends received datagrams on to a port",
    PORTS,
    &[
        Setting::text("peer", "127.0.0.1:5001", "where datagrams go"),
        Setting::text("bind", "127.0.0.1:0", "where they come from; port 0 is any"),
    ],
    |setup| {
        let (bind, peer) = (socket::address(setup.settings(), "bind")?, socket::address(setup.settings(), "peer")?);
        let stream = StreamReceiver::new();
        Sink::build(
            setup,
            UdpSink {
                bind,
                peer,
                socket: None,
                stream,
                pending: Vec::new(),
                expected: None,
                counters: setup.counters(),
            },
        )
    },
);

struct UdpSink {
    bind: SocketAddr,
    peer: SocketAddr,
    socket: Option<UdpSocket>,
    stream: StreamReceiver,
    /// The stream from the start of the next datagram on.
    pending: Vec<u8>,
    /// That datagram's number, unless some are lost.
    expected: Option<u32>,
    counters: Meter<Counters>,
}

impl Delivery for UdpSink {
    fn start(&mut self) -> Result<()> {
        self.socket = Some(socket::bind(self.bind)?);
        ["datagrams_out", "datagrams_lost"].into_iter().for_each(|counter| self.counters.count(counter, 0));
        Ok(())
    }

    fn switch_to(&mut self, segment: Option<&Segment>) -> Result<bool> {
        if segment.is_some() {
            self.stream.reset();
            self.pending.clear();
            self.expected = None;
        }
        Ok(segment.is_some())
    }

    fn accept(&mut self, segment: &Segment, control: &mut Control) -> Result<u64> {
        if self.stream.skip_to(segment.base) {
            self.pending.clear();
        }
        self.stream.accept(segment, |bytes| {
            self.pending.extend(bytes);
            Ok(())
        })?;
        control.delivered = self.stream.delivered();
        let (mut rest, mut delivered) = (&self.pending[..], 0);
        while let Some((&[ref number @ .., low, high], body)) = rest.split_first_chunk::<PREFIX_BYTES>() {
            let Some((datagram, after)) = body.split_at_checked(u16::from_le_bytes([low, high]).into()) else { break };
            let number = u32::from_le_bytes(*number);
            let sent = self.socket.as_ref().is_some_and(|socket| socket.send_to(datagram, self.peer).is_ok());
            self.counters.count(if sent { "datagrams_out" } else { "send_errors" }, 1);
            self.counters
                .count("datagrams_lost", self.expected.map_or(0, |expected| number.wrapping_sub(expected).into()));
            delivered += datagram.len() as u64;
            (self.expected, rest) = (Some(number.wrapping_add(1)), after);
        }
        let used = self.pending.len() - rest.len();
        self.pending.drain(..used);
        Ok(delivered)
    }
}
