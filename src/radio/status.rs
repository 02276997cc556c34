//! What a link's transmitting and receiving radios tell each other.

#![cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "without radios none is sent"))]

use super::settings::Pairs;
use crate::Result;
use crate::link::kit::{Input, Message, Output, Setup};

/// How far a radio has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    #[default]
    Closed,
    Open,
    /// The receiver is finding its gain, and the transmitter gives it something to find it on.
    Settling,
    /// The receiver is ready for frames, or the transmitter's are about to begin.
    Running,
}

/// The board that one end has asked for, and then the one that it got.
#[derive(Clone, Debug, Default)]
pub struct Claim {
    pub args: Pairs,
    /// What tells it from the others that a search finds.
    pub address: Pairs,
    pub serial: String,
}

/// What the link's other boards have asked for, or got.
#[derive(Default)]
pub struct Claims {
    pub other_end: Vec<Claim>,
    pub siblings: Vec<Claim>,
}

#[derive(Clone, Debug, Default)]
pub struct Status<const IS_TRANSMITTER: bool> {
    pub phase: Phase,
    pub claim: Claim,
    /// The signal time that a transmitter's queues hold.
    pub queued_s: f64,
}

pub type Transmitting = Status<true>;
pub type Receiving = Status<false>;

impl<const IS_TRANSMITTER: bool> Message for Status<IS_TRANSMITTER> {
    const NAME: &'static str = if IS_TRANSMITTER { "transmitter status" } else { "receiver status" };
    const IS_FEEDBACK: bool = true;
}

/// Some boards' latest words.
struct Listener<const IS_TRANSMITTER: bool>(Vec<(Input<Status<IS_TRANSMITTER>>, Status<IS_TRANSMITTER>)>);

impl<const IS_TRANSMITTER: bool> Listener<IS_TRANSMITTER> {
    fn new(setup: &Setup, port: &str) -> Self {
        Self(setup.inputs(port).into_iter().map(|input| (input, Status::default())).collect())
    }

    /// Of the boards that have not ended.
    fn latest(&mut self) -> impl Iterator<Item = &Status<IS_TRANSMITTER>> + Clone {
        for (input, latest) in &mut self.0 {
            while let Some(status) = input.take() {
                latest.clone_from(&status);
            }
        }
        self.0.iter().filter(|(input, _)| !input.has_ended()).map(|(_, latest)| latest)
    }
}

/// One board's ends of the edges to the other end's boards, and to the other boards of its own radio.
pub struct Intercom<const OWN: bool, const OTHER: bool> {
    pub own: Status<OWN>,
    output: Output<Status<OWN>>,
    others: Listener<OTHER>,
    siblings: Listener<OWN>,
}

impl<const OWN: bool, const OTHER: bool> Intercom<OWN, OTHER> {
    /// Says at once which board is wanted, so that those which open first leave that one free.
    pub fn new(setup: &Setup, input: &str, args: &Pairs) -> Result<Self> {
        let own = Status { claim: Claim { args: args.clone(), ..Claim::default() }, ..Status::default() };
        let (others, siblings) = (Listener::new(setup, input), Listener::new(setup, "siblings"));
        let mut intercom = Self { own, output: setup.output("status")?, others, siblings };
        intercom.tell(Phase::Closed);
        Ok(intercom)
    }

    /// There is a buffer for each phase, so none is lost.
    pub fn tell(&mut self, phase: Phase) {
        self.own.phase = phase;
        if let Some(status) = self.output.buffer() {
            status.clone_from(&self.own);
            self.output.send();
        }
    }

    /// How far all boards of the other end have come, and the longest signal time that one has queued. `None` if there are none, or
    /// they have ended.
    pub fn other(&mut self) -> Option<(Phase, f64)> {
        // A board cannot end while its words wait for a sibling.
        self.siblings.latest().for_each(drop);
        self.others.latest().map(|other| (other.phase, other.queued_s)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    }

    pub fn has_other(&self) -> bool {
        !self.others.0.is_empty()
    }

    pub fn claims(&mut self) -> Claims {
        let (other_end, siblings) = (
            self.others.latest().map(|other| other.claim.clone()),
            self.siblings.latest().map(|sibling| sibling.claim.clone()),
        );
        Claims { other_end: other_end.collect(), siblings: siblings.collect() }
    }
}
