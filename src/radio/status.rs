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

/// One radio's ends of both edges.
pub struct Intercom<const OWN: bool, const OTHER: bool> {
    pub own: Status<OWN>,
    other: Status<OTHER>,
    output: Output<Status<OWN>>,
    input: Input<Status<OTHER>>,
}

impl<const OWN: bool, const OTHER: bool> Intercom<OWN, OTHER> {
    /// Says at once which board is wanted, so that the end which opens first leaves that one free.
    pub fn new(setup: &Setup, input: &str, args: &Pairs) -> Result<Self> {
        let own = Status { claim: Claim { args: args.clone(), ..Claim::default() }, ..Status::default() };
        let mut intercom =
            Self { own, other: Status::default(), output: setup.output("status")?, input: setup.input(input)? };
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

    /// The other radio's latest word; `None` if there is no other, or it has ended.
    pub fn other(&mut self) -> Option<&Status<OTHER>> {
        while let Some(status) = self.input.take() {
            self.other.clone_from(&status);
        }
        (!self.input.has_ended()).then_some(&self.other)
    }

    pub fn has_other(&self) -> bool {
        self.input.is_connected()
    }
}
