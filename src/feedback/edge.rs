//! The two ends of a feedback edge.
//!
//! In lockstep, the report on frame n is used for frame n + `delay_frames` exactly, and the transmitter waits until the
//! receiver has come that far. Otherwise neither end ever waits: reports are used as they come, or dropped.

use std::collections::VecDeque;

use gcmb_blocks::Random;

use crate::Result;
use crate::link::Setup;
use crate::link::messages::{CSI, Clock, Feedback};
use crate::runtime::{Counters, Input, Knob, Meter, Output, Progress, Tags, Taken};

/// The knob that, unless it is 0, loses every report.
pub const FEEDBACK_OFF: &str = "feedback_off";

/// Reports that may wait at either end when there is no lockstep.
const BACKLOG: usize = 64;

/// The receiver's end, where reports may be lost.
pub struct ReturnPath<const KIND: u8> {
    output: Output<Feedback<KIND>>,
    random: Random,
    loss: f64,
    is_in_lockstep: bool,
    frame_samples: u64,
    /// Of the last message answered.
    clock: Option<Clock>,
    /// Enough for the longest report, as a station's vary.
    room: usize,
    off: Option<Knob>,
    is_wanted: bool,
    counters: Meter<Counters>,
}

impl<const KIND: u8> ReturnPath<KIND> {
    /// On the declared output `port`.
    pub fn new(setup: &Setup, port: &str) -> Result<Self> {
        Self::with(setup, port, true)
    }

    /// For reports that have already come over the air, and that `feedback.loss` does not touch again.
    pub fn lossless(setup: &Setup, port: &str) -> Result<Self> {
        Self::with(setup, port, false)
    }

    fn with(setup: &Setup, port: &str, can_lose: bool) -> Result<Self> {
        let (mut output, link) = (setup.output(port)?, setup.link());
        if !link.is_in_lockstep() {
            output.set_buffers(BACKLOG);
        }
        Ok(Self {
            output,
            random: Random::new(setup.seed()),
            loss: if can_lose { link.feedback_loss } else { 0.0 },
            is_in_lockstep: link.is_in_lockstep(),
            frame_samples: link.format.frame_samples() as u64,
            clock: None,
            room: link.report_format.with_ratios().bytes().max(64),
            off: can_lose.then(|| setup.knob(FEEDBACK_OFF, 0.0)),
            is_wanted: KIND != CSI || link.has_csi_reports,
            counters: setup.counters(),
        })
    }

    /// Whether the block may take its next message. In lockstep no answer may be dropped, so it waits for room.
    pub fn is_ready(&mut self) -> bool {
        !self.is_in_lockstep || self.output.buffer().is_some()
    }

    /// False while the user has switched feedback off.
    pub fn is_on(&self) -> bool {
        self.is_wanted && self.off.as_ref().is_none_or(|off| off.get() == 0.0)
    }

    /// The receiver's clock at the last message answered.
    pub fn clock(&self) -> Clock {
        self.clock.unwrap_or_default()
    }

    /// Answers the message with these `tags`: with `report`, or only with the time. Call it once for each message.
    pub fn send(&mut self, tags: &Tags, report: Option<&[u8]>) {
        // Behind a block that passes no tags on, each message stands for one frame time.
        let chunk = self.clock.map_or(0, |clock| clock.chunk + 1);
        let counted = Clock { chunk, is_last: true, samples: (chunk + 1) * self.frame_samples, dropped: 0 };
        let clock = *self.clock.insert(tags.get().copied().unwrap_or(counted));
        let report = report.filter(|_| self.random.uniform() >= self.loss && self.is_on());
        if report.is_none() && !self.is_in_lockstep {
            return;
        }
        let Some(message) = self.output.buffer() else { return self.counters.count("reports_dropped", 1) };
        message.bytes.clear();
        message.bytes.reserve(self.room);
        message.bytes.extend(report.unwrap_or_default());
        *self.output.tags().set() = clock;
        self.output.send();
    }
}

/// The transmitter's end, where reports wait until they are due.
pub struct FeedbackInput<const KIND: u8> {
    input: Input<Feedback<KIND>>,
    /// In lockstep only.
    delay: Option<u64>,
    /// Chunks of samples that the receiver has finished with.
    chunks_heard: u64,
    /// With the frame for which each is due.
    waiting: VecDeque<(u64, Vec<u8>)>,
    spare: Vec<Vec<u8>>,
}

impl<const KIND: u8> FeedbackInput<KIND> {
    /// On the declared input `port`.
    pub fn new(setup: &Setup, port: &str) -> Result<Self> {
        let link = setup.link();
        Ok(Self {
            input: setup.input(port)?,
            delay: link.is_in_lockstep().then_some(link.feedback_delay),
            chunks_heard: 0,
            waiting: VecDeque::with_capacity(BACKLOG),
            spare: (0..BACKLOG).map(|_| Vec::with_capacity(link.report_format.with_ratios().bytes().max(64))).collect(),
        })
    }

    /// Empties the edge, so that the receiver is never held up. Call it in every call of `work`.
    pub fn collect(&mut self) -> Progress {
        let mut progress = Progress::Idle;
        while let Some(message) = self.input.take() {
            progress = Progress::Worked;
            let untagged = Clock { chunk: self.chunks_heard, is_last: true, ..Clock::default() };
            let clock = Taken::tags(&message).get().copied().unwrap_or(untagged);
            self.chunks_heard = clock.chunk + u64::from(clock.is_last);
            if message.bytes.is_empty() {
                continue;
            }
            if self.delay.is_none() && self.waiting.len() == BACKLOG {
                self.spare.extend(self.waiting.pop_front().map(|(_, bytes)| bytes));
            }
            let mut bytes = self.spare.pop().unwrap_or_default();
            bytes.clone_from(&message.bytes);
            // A frame ends in the chunk after its own.
            self.waiting.push_back((self.delay.map_or(0, |delay| clock.chunk + delay - 1), bytes));
        }
        progress
    }

    /// Whether every report that is due for the run's `frame`-th frame has come.
    pub fn is_ready(&self, frame: u64) -> bool {
        self.delay.is_none_or(|delay| self.chunks_heard + delay >= frame + 2 || self.input.has_ended())
    }

    /// Passes those reports to `apply`, oldest first.
    pub fn take_due(&mut self, frame: u64, mut apply: impl FnMut(&[u8])) {
        while let Some((_, bytes)) = self.waiting.pop_front_if(|(due, _)| *due <= frame) {
            apply(&bytes);
            self.spare.push(bytes);
        }
    }
}
