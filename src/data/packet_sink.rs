//! Sends on the packets that a [`PacketSource`](super::packet_source::PacketSource) took, whole and in order.

use crate::Result;
use crate::feedback::Control;
use crate::link::kit::{Block, Counters, Meter, Setup};
use crate::receiver::sink::{Delivery, Sink};
use crate::transport::Segment;
use crate::transport::packets::PacketReader;

/// Where packets go.
pub trait Outlet: Send + 'static {
    /// The counters of those that left, and of those that were found missing.
    const COUNTERS: [&'static str; 2];

    fn open(&mut self) -> Result<()>;

    /// Returns whether the system took it.
    fn send(&mut self, packet: &[u8]) -> bool;
}

pub struct PacketSink<O> {
    outlet: O,
    reader: PacketReader,
    counters: Meter<Counters>,
}

impl<O: Outlet> PacketSink<O> {
    pub fn build(setup: &Setup, outlet: O) -> Result<Box<dyn Block>> {
        Sink::build(setup, Self { outlet, reader: PacketReader::new(), counters: setup.counters() })
    }
}

impl<O: Outlet> Delivery for PacketSink<O> {
    fn start(&mut self) -> Result<()> {
        O::COUNTERS.into_iter().for_each(|counter| self.counters.count(counter, 0));
        self.outlet.open()
    }

    fn switch_to(&mut self, segment: Option<&Segment>) -> Result<bool> {
        if segment.is_some() {
            self.reader.reset();
        }
        Ok(segment.is_some())
    }

    fn accept(&mut self, segment: &Segment, control: &mut Control) -> Result<u64> {
        let ([left, missing], mut delivered) = (O::COUNTERS, 0);
        self.reader.accept(segment, |packet, lost| {
            self.counters.count(if self.outlet.send(packet) { left } else { "send_errors" }, 1);
            self.counters.count(missing, lost.into());
            delivered += packet.len() as u64;
        })?;
        control.delivered = self.reader.stream.delivered();
        Ok(delivered)
    }
}
