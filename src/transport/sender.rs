//! The sending end of a stream: selective repeat.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Body, Segment, WINDOW};
use crate::feedback::Control;

pub struct StreamSender {
    /// The stream from `base` to `written`, as a ring.
    ring: Vec<u8>,
    base: u64,
    /// Everything before this has been sent at least once.
    sent: u64,
    written: u64,
    delivered: u64,
    /// The frame in which each range was last sent, oldest first.
    in_flight: VecDeque<(u32, Range<u64>)>,
    lost: VecDeque<Range<u64>>,
    /// Ranges sent again because they were reported lost.
    pub repeats: u64,
}

impl StreamSender {
    pub fn new() -> Self {
        let (in_flight, lost) = (VecDeque::with_capacity(1024), VecDeque::with_capacity(1024));
        Self { ring: vec![0; WINDOW], base: 0, sent: 0, written: 0, delivered: 0, in_flight, lost, repeats: 0 }
    }

    /// Bytes written and not yet released. At most [`WINDOW`] fit.
    pub fn held(&self) -> usize {
        (self.written - self.base) as usize
    }

    pub fn unsent(&self) -> usize {
        (self.written - self.sent) as usize
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    pub fn delivered(&self) -> u64 {
        self.delivered
    }

    pub fn write(&mut self, bytes: &[u8]) {
        assert!(self.held() + bytes.len() <= WINDOW, "the window is full");
        let start = self.written as usize % WINDOW;
        let (front, back) = bytes.split_at(bytes.len().min(WINDOW - start));
        self.ring[start..][..front.len()].copy_from_slice(front);
        self.ring[..back.len()].copy_from_slice(back);
        self.written += bytes.len() as u64;
    }

    /// Gives up everything before `offset`, whether or not it has arrived.
    pub fn release(&mut self, offset: u64) {
        self.base = offset.clamp(self.base, self.written);
        self.sent = self.sent.max(self.base);
    }

    pub fn acknowledge(&mut self, control: &Control) {
        self.delivered = control.delivered.clamp(self.delivered, self.sent);
        while let Some(intact) = self.in_flight.front().and_then(|(sequence, _)| control.is_acknowledged(*sequence)) {
            self.lost.extend(self.in_flight.pop_front().filter(|_| !intact).map(|(_, range)| range));
        }
        // All was heard, yet not all is there: the receiver has restarted.
        let needed = self.base.max(self.delivered)..self.sent;
        if self.in_flight.is_empty() && self.lost.is_empty() && !needed.is_empty() {
            self.lost.push_back(needed);
        }
    }

    /// Replaces `payload` with the segment for frame `sequence`. `hash` says that the stream has ended.
    pub fn fill(
        &mut self,
        sequence: u32,
        capacity: usize,
        total: Option<u64>,
        hash: Option<[u8; 32]>,
        payload: &mut Vec<u8>,
    ) {
        let all_sent = self.lost.is_empty() && self.unsent() == 0;
        let announce = hash.filter(|_| all_sent && (sequence.is_multiple_of(2) || self.in_flight.is_empty()));
        let range = if announce.is_some() { None } else { self.next_range(capacity - Segment::OVERHEAD) };
        let (offset, length) =
            range.clone().map_or((self.sent, 0), |range| (range.start, (range.end - range.start) as usize));
        self.in_flight.extend(range.map(|range| (sequence, range)));
        let body = announce.map_or(Body::Data(&self.ring[offset as usize % WINDOW..][..length]), Body::End);
        Segment { base: self.base, offset, total, body }.write(payload);
    }

    /// What was lost, else what is new, else what has waited longest for an answer: a frame is sent in any case.
    fn next_range(&mut self, room: usize) -> Option<Range<u64>> {
        let floor = self.base.max(self.delivered);
        // A range ends where the ring does, so that its bytes are in one piece.
        let cut = |range: &Range<u64>| {
            range.start..range.end.min(range.start + room.min(WINDOW - range.start as usize % WINDOW) as u64)
        };
        while self.in_flight.pop_front_if(|(_, range)| range.end <= floor).is_some() {}
        loop {
            let (range, was_lost) = match self.lost.pop_front() {
                Some(range) => (range, true),
                None if self.sent < self.written => {
                    let range = cut(&(self.sent..self.written));
                    self.sent = range.end;
                    return Some(range);
                }
                None => (self.in_flight.pop_front()?.1, false),
            };
            if range.end > floor {
                let part = cut(&(range.start.max(floor)..range.end));
                if part.end < range.end {
                    self.lost.push_front(part.end..range.end);
                }
                self.repeats += u64::from(was_lost);
                return Some(part);
            }
        }
    }
}
