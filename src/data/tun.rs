//! IP through a station. Its source makes the interface and reads it, and hands it to its sink, which writes it.

use std::io::ErrorKind;
use std::sync::Arc;

use tun_rs::SyncDevice;

use super::interface::InterfaceSettings;
use super::packet_sink::{Outlet, PacketSink};
use super::packet_source::{Inlet, MAX_DELAY, PacketSource, Part};
use crate::error::refuse;
use crate::link::kit::{BlockType, Input, Message, Output, Port, Role, Setting, Unit};
use crate::receiver::sink;
use crate::transmitter::source;
use crate::transport::WINDOW;
use crate::{Error, Result};

pub const SOURCE: BlockType = BlockType::new(
    "tun_source",
    "makes a network interface, sends the IP packets that are routed to it, and repeats what is lost",
    &extended::<6>(source::PORTS, Port::output::<Interface>("interface")),
    &[
        Setting::text("interface", "gcmb0", "the interface's name; macOS picks one unless it is utun and a number"),
        Setting::text("address", "", "its IPv4 address; unset leaves that, and bringing it up, to you"),
        Setting::text("peer", "", "the other station's address"),
        Setting::text("namespace", "", "the network namespace to make it in: a name from `ip netns`, or a path"),
        Setting::number(
            "queue_s",
            "0.02",
            Unit::Seconds,
            (1e-4, 10.0),
            "a packet that would wait longer for its first frame is dropped, which tells TCP to slow down",
        ),
        MAX_DELAY,
    ],
    |setup| {
        let (settings, shared) = (InterfaceSettings::new(setup.settings())?, setup.output("interface")?);
        if !shared.is_connected() {
            refuse!("a tun_source needs a tun_sink at the end of its station's receiver, as in `gcmb show ip`");
        }
        PacketSource::build(
            setup,
            Reader { settings, device: None, shared },
            WINDOW,
            setup.settings().number("queue_s")?,
        )
    },
)
.in_role(Role::PacketSource)
.declaring(source::declare);

pub const SINK: BlockType = BlockType::new(
    "tun_sink",
    "hands received IP packets to the interface of its station's tun_source",
    &extended::<3>(sink::PORTS, Port::input::<Interface>("interface").listening_across()),
    &[],
    |setup| {
        let shared = setup.input("interface")?;
        if !shared.is_connected() {
            refuse!("a tun_sink needs a tun_source at the head of its station's transmitter, as in `gcmb show ip`");
        }
        PacketSink::build(setup, Writer { device: None, shared })
    },
);

const fn extended<const N: usize>(ports: &[Port], last: Port) -> [Port; N] {
    let mut all = [last; N];
    all.split_at_mut(N - 1).0.copy_from_slice(ports);
    all
}

#[derive(Default)]
struct Interface(Option<Arc<SyncDevice>>);

impl Message for Interface {
    const NAME: &'static str = "interface";
    const IS_FEEDBACK: bool = true;
}

struct Reader {
    settings: InterfaceSettings,
    device: Option<Arc<SyncDevice>>,
    shared: Output<Interface>,
}

impl Inlet for Reader {
    const COUNTERS: [&str; 4] = ["packets_in", "packets_dropped", "packets_expired", "packets_unconfirmed"];

    fn open(&mut self) -> Result<()> {
        self.device = Some(Arc::new(self.settings.open()?));
        if let Some(message) = self.shared.buffer() {
            message.0.clone_from(&self.device);
            self.shared.send();
        }
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        match self.device.as_ref().map(|device| device.recv(buffer)).transpose() {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(None),
            read => read.map_err(|error| Error::failure(format!("the interface has gone: {error}"))),
        }
    }

    fn close(&mut self) {
        self.device = None;
    }

    /// From the header of IPv4 (RFC 791), or the fragment header of IPv6 (RFC 8200).
    fn part(packet: &[u8]) -> Part {
        const FRAGMENT_HEADER: u8 = 44;
        let field = |place: usize| u16::from_be_bytes([packet[place], packet[place + 1]]);
        let (offset, has_more) = match packet.first().map(|byte| byte >> 4) {
            Some(4) if packet.len() >= 20 => (field(6) & 0x1fff, field(6) & 0x2000 != 0),
            Some(6) if packet.len() >= 48 && packet[6] == FRAGMENT_HEADER => (field(42) >> 3, field(42) & 1 != 0),
            _ => (0, false),
        };
        match (offset, has_more) {
            (0, false) => Part::Whole,
            (0, true) => Part::FirstFragment,
            _ => Part::LaterFragment,
        }
    }
}

struct Writer {
    device: Option<Arc<SyncDevice>>,
    shared: Input<Interface>,
}

impl Outlet for Writer {
    const COUNTERS: [&str; 2] = ["packets_out", "packets_lost"];

    fn open(&mut self) -> Result<()> {
        Ok(())
    }

    fn send(&mut self, packet: &[u8]) -> bool {
        self.device = self.device.take().or_else(|| self.shared.take()?.0.clone());
        self.device.as_ref().is_some_and(|device| device.send(packet).is_ok())
    }
}
