//! What sequence numbers say: which frames were lost, which are a radio's stale repeats, and when a transmission loops.
//!
//! Numbers that go back are either of the last two. Those frames are held until what follows shows which.

use std::sync::Arc;

use crate::link::kit::{Counters, Link, Meter};
use crate::link::messages::{FrameCount, Outcome, frames_between};

/// A stale buffer repeats no more frames than this.
const MOST_REPEATS: usize = 100;
/// Fewer are not taken for a whole pass of a loop, unless they come round again.
const SHORTEST_PASS: usize = 5;

/// The numbers that one transmitter has used.
#[derive(Clone, Copy)]
struct Run {
    id: u16,
    lowest: u32,
    highest: u32,
    last: u32,
    loops: bool,
}

impl Run {
    /// Whether a pass that lost a few frames could start at one number and, if given, end at another.
    fn could_pass(&self, first: u32, last: Option<u32>) -> bool {
        let slack = 2 + frames_between(self.lowest, self.highest).max(0) / 10;
        frames_between(self.lowest, first) <= slack
            && last.is_none_or(|last| frames_between(last, self.highest) <= slack)
    }
}

pub struct Numbering {
    /// What has become clear, in order, for the caller to take.
    pub outcomes: Vec<Outcome>,
    run: Option<Run>,
    held: Vec<FrameCount>,
    counters: Meter<Counters>,
    link: Arc<Link>,
}

impl Numbering {
    pub fn new(link: Arc<Link>, counters: Meter<Counters>) -> Self {
        let first = link.wiring.schedule.first_sequence;
        let own = |id: u16| Run { id, lowest: first, highest: first, last: first.wrapping_sub(1), loops: false };
        let (outcomes, held) = (Vec::with_capacity(4 * MOST_REPEATS), Vec::with_capacity(MOST_REPEATS + 1));
        Self { outcomes, run: link.wiring.own_run_id.map(own), held, counters, link }
    }

    pub fn take(&mut self, frame: FrameCount) {
        let (id, sequence, is_own) =
            (frame.header.run_id, frame.header.sequence, self.link.wiring.own_run_id.is_some());
        let Some(run) = self.run.filter(|run| run.id == id) else {
            if is_own {
                return self.counters.count("frames_of_another_transmitter", 1);
            }
            self.end(None);
            self.counters.count("transmitter_restarts", self.run.is_some().into());
            self.run = Some(Run { id, lowest: sequence, highest: sequence, last: sequence, loops: false });
            return self.outcomes.push(Outcome::Received(frame));
        };
        let goes_on = frames_between(run.last, sequence) > 0;
        if is_own && !goes_on {
            return self.counters.count("frames_repeated", 1);
        }
        if let Some((first, last)) =
            self.held.first().zip(self.held.last()).map(|(a, b)| (a.header.sequence, b.header.sequence))
        {
            let (is_pass, comes_round) = (run.could_pass(first, Some(last)), frames_between(last, sequence) <= 0);
            if is_pass && (comes_round || (goes_on && self.held.len() >= SHORTEST_PASS)) {
                self.release(true);
            } else if goes_on {
                self.release(false);
            }
        }
        if goes_on || self.run.is_some_and(|run| run.loops) {
            return self.admit(frame);
        }
        self.held.push(frame);
        if self.held.len() > MOST_REPEATS {
            self.release(true);
        }
    }

    /// No more frames of this transmitter will come. If it is this link's, its `last` frame is known.
    pub fn end(&mut self, last: Option<u32>) {
        let Some(run) = self.run else { return };
        self.release(self.held.first().is_some_and(|first| run.could_pass(first.header.sequence, None)));
        last.into_iter().for_each(|last| self.lose(run.last, last.wrapping_add(1)));
    }

    /// Counts the held frames, or gives them up as repeats.
    fn release(&mut self, are_new: bool) {
        let mut held = std::mem::take(&mut self.held);
        if are_new {
            held.iter().for_each(|&frame| self.admit(frame));
        } else if !held.is_empty() {
            self.counters.count("frames_repeated", held.len() as u64);
        }
        held.clear();
        self.held = held;
    }

    fn admit(&mut self, frame: FrameCount) {
        let (Some(mut run), sequence) = (self.run, frame.header.sequence) else { return };
        if frames_between(run.last, sequence) > 0 {
            self.lose(run.last, sequence);
        } else {
            self.counters.count("transmitter_restarts", 1);
            run.loops |= run.could_pass(sequence, None);
            if run.loops {
                self.lose(run.last, run.highest.wrapping_add(1));
                self.lose(run.lowest.wrapping_sub(1), sequence);
            } else {
                run.highest = sequence;
            }
        }
        let later = |a: u32, b: u32| frames_between(a, b) > 0;
        run.lowest = if later(sequence, run.lowest) && !later(run.last, sequence) { sequence } else { run.lowest };
        run.highest = if later(run.highest, sequence) { sequence } else { run.highest };
        self.run = Some(Run { last: sequence, ..run });
        self.outcomes.push(Outcome::Received(frame));
    }

    /// Notes the frames between two numbers as lost.
    fn lose(&mut self, after: u32, before: u32) {
        let (first, schedule) = (after.wrapping_add(1), &self.link.wiring.schedule);
        let mut frames = frames_between(first, before).max(0) as u64;
        if self.link.wiring.own_run_id.is_some() {
            frames = schedule.rank(schedule.index(first) + frames) - schedule.rank(schedule.index(first));
        }
        self.outcomes.extend((frames > 0).then_some(Outcome::Lost { first, frames }));
    }
}
