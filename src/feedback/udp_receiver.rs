//! Takes the reports of a receiver in another process.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use super::datagram::{self, Datagram};
use crate::Result;
use crate::link::kit::{Block, BlockType, Counters, Input, Meter, Output, Pace, Port, Progress, Role, Setting, Setup};
use crate::link::measurements::Reported;
use crate::link::messages::{CSI, Control, Csi, Departure, Feedback, SKEW, Skew, frames_between};
use crate::socket;

pub const TYPE: BlockType = BlockType::new(
    "feedback_receiver",
    "takes reports from the receiver over UDP",
    &[
        Port::output::<Csi>("csi"),
        Port::output::<Control>("control"),
        Port::output::<Skew>("skew"),
        Port::input::<Departure>("sent").listening(),
    ],
    &[
        Setting::text("bind", "127.0.0.1:5801", "this computer's address"),
        Setting::text("peer", "127.0.0.1:5802", "the receiver's address, and the only one heard; port 0 is any"),
    ],
    build,
)
.in_role(Role::FeedbackPeer)
.paced_by(Pace::Peer);

const POLL: Duration = Duration::from_millis(1);
const BURST: usize = 64;

struct FeedbackReceiver {
    csi: Output<Csi>,
    control: Output<Control>,
    skew: Output<Skew>,
    bind: SocketAddr,
    peer: SocketAddr,
    socket: Option<UdpSocket>,
    buffer: Vec<u8>,
    /// The latest frame that a report of each kind was about.
    latest: [Option<u32>; 2],
    sent: Input<Departure>,
    own_run_id: Option<u16>,
    last_sent: u32,
    reported: Meter<Reported>,
    counters: Meter<Counters>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (bind, peer) = (socket::address(setup.settings(), "bind")?, socket::address(setup.settings(), "peer")?);
    let (mut csi, mut control, mut skew) = (setup.output("csi")?, setup.output("control")?, setup.output("skew")?);
    csi.set_buffers(BURST);
    control.set_buffers(BURST);
    skew.set_buffers(BURST);
    Ok(Box::new(FeedbackReceiver {
        csi,
        control,
        skew,
        bind,
        peer,
        socket: None,
        buffer: vec![0; 1 << 16],
        latest: [None; 2],
        sent: setup.input("sent")?,
        own_run_id: setup.link().wiring.own_run_id,
        last_sent: 0,
        reported: setup.meter(Reported::default()),
        counters: setup.counters(),
    }))
}

fn forward<const KIND: u8>(output: &mut Output<Feedback<KIND>>, report: &[u8]) -> &'static str {
    let Some(message) = output.buffer() else { return "reports_dropped" };
    message.bytes.clear();
    message.bytes.extend(report);
    output.send();
    "reports_accepted"
}

impl FeedbackReceiver {
    /// Passes on the datagram in the buffer if it is sound and new. Returns the counter for what became of it.
    fn judge(&mut self, length: usize, from: SocketAddr) -> &'static str {
        if from.ip().to_canonical() != self.peer.ip().to_canonical() || ![0, from.port()].contains(&self.peer.port()) {
            return "reports_foreign";
        }
        let Some(Datagram { kind, run_id, sequence, report }) = datagram::parse(&self.buffer[..length]) else {
            return "reports_malformed";
        };
        if kind == SKEW {
            return forward(&mut self.skew, report);
        }
        // A report on a frame that is not yet sent would make every real one look old.
        if self.own_run_id != Some(run_id) || frames_between(sequence, self.last_sent) < 0 {
            return "reports_foreign";
        }
        let latest = &mut self.latest[usize::from(kind == CSI)];
        match latest.map_or(1, |latest| frames_between(latest, sequence)) {
            0 => return "reports_duplicated",
            ..0 => return "reports_old",
            _ => *latest = Some(sequence),
        }
        if kind == CSI {
            self.reported.update(|reported| reported.add(report));
            return forward(&mut self.csi, report);
        }
        forward(&mut self.control, report)
    }
}

impl Block for FeedbackReceiver {
    fn start(&mut self) -> Result<()> {
        self.socket = Some(socket::bind(self.bind)?);
        for counter in ["reports_accepted", "reports_foreign", "reports_malformed", "reports_duplicated", "reports_old"]
        {
            self.counters.count(counter, 0);
        }
        Ok(())
    }

    fn work(&mut self) -> Result<Progress> {
        let mut progress = Progress::WaitUntil(Instant::now() + POLL);
        for _ in 0..BURST / 2 {
            let Some(socket) = &self.socket else { break };
            let received = socket::receive(socket, &mut self.buffer)?;
            while let Some(departure) = self.sent.take() {
                self.last_sent = departure.sequence;
            }
            let Some((length, from)) = received else { break };
            let counter = self.judge(length, from);
            self.counters.count(counter, 1);
            progress = Progress::Worked;
        }
        Ok(progress)
    }
}
