//! Sends a receiver's reports to a transmitter in another process.

use std::net::{SocketAddr, UdpSocket};

use super::datagram;
use crate::Result;
use crate::error::refuse;
use crate::link::kit::{Block, BlockType, Counters, Input, Meter, Pace, Port, Progress, Role, Setting, Setup};
use crate::link::messages::{Control, Csi, Feedback, Skew};
use crate::socket;

pub const TYPE: BlockType = BlockType::new(
    "feedback_sender",
    "sends reports to the transmitter over UDP",
    &[Port::input::<Csi>("csi"), Port::input::<Control>("control"), Port::input::<Skew>("skew").listening()],
    &[
        Setting::text("bind", "127.0.0.1:5802", "this computer's address"),
        Setting::text("peer", "127.0.0.1:5801", "the transmitter's address"),
    ],
    build,
)
.in_role(Role::FeedbackPeer)
.paced_by(Pace::Peer);

struct FeedbackSender {
    csi: Input<Csi>,
    control: Input<Control>,
    skew: Input<Skew>,
    bind: SocketAddr,
    peer: SocketAddr,
    socket: Option<UdpSocket>,
    datagram: Vec<u8>,
    counters: Meter<Counters>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (bind, peer) = (socket::address(setup.settings(), "bind")?, socket::address(setup.settings(), "peer")?);
    let bytes = setup.link().report_format.with_ratios().bytes() + datagram::OVERHEAD;
    if bytes > datagram::MAX_BYTES {
        refuse!(
            "a CSI report of {bytes} bytes does not fit a datagram: lower feedback.bits or raise feedback.grouping"
        );
    }
    if bind.ip().is_loopback() && !peer.ip().is_loopback() {
        refuse!("peer {peer} cannot be reached from {bind}: set bind to this computer's address on that network");
    }
    let (csi, control) = (setup.input("csi")?, setup.input("control")?);
    Ok(Box::new(FeedbackSender {
        csi,
        control,
        skew: setup.input("skew")?,
        bind,
        peer,
        socket: None,
        datagram: Vec::new(),
        counters: setup.counters(),
    }))
}

impl FeedbackSender {
    fn send<const KIND: u8>(&mut self, report: &Feedback<KIND>) {
        datagram::write(KIND, &report.bytes, &mut self.datagram);
        // The peer may not be up yet, or any more. The link goes on without it.
        let sent = self.socket.as_ref().is_some_and(|socket| socket.send_to(&self.datagram, self.peer).is_ok());
        self.counters.count(if sent { "reports_sent" } else { "send_errors" }, 1);
    }
}

impl Block for FeedbackSender {
    fn start(&mut self) -> Result<()> {
        self.socket = Some(socket::bind(self.bind)?);
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        let sent = [
            self.csi.take().map(|report| self.send(&report)),
            self.control.take().map(|report| self.send(&report)),
            self.skew.take().map(|report| self.send(&report)),
        ];
        Ok(if sent == [None; 3] { Progress::Idle } else { Progress::Worked })
    }
}
