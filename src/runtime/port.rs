//! Ports, and the bounded lock-free channels between them.
//!
//! An output owns a small ring of buffers. Sending one lends it, read-only, to every connected input, and it is free
//! again when the last of them lets go. So a tap costs no copy, nothing is allocated in steady state, and a slow block
//! holds up those before it.
//!
//! An edge to or from a block with replicas has a *lane* for each. A replica keeps to its own, and any other block takes
//! them in rotation. That deals the messages out and gathers them in their order, with no block to do it.

use std::any::{Any, TypeId};
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use crossbeam_channel::{Receiver, Sender};

use super::{Progress, Tags};
use crate::{Error, Result};

/// Buffers of an output, unless its block asks for more.
const BUFFERS: usize = 4;
const MAX_BUFFERS: usize = 512;

/// What travels along an edge. A buffer is reused, so a block must overwrite all of it.
pub trait Message: Default + Send + Sync + 'static {
    /// The type's name in listings and errors.
    const NAME: &'static str;
    /// Feedback may close a cycle, and an input for it may stay unconnected.
    const IS_FEEDBACK: bool = false;

    /// Called as the message is sent. It may add tags, for blocks beyond the next.
    fn tag(&self, _tags: &mut Tags) {}
}

/// A message and its tags.
#[derive(Default)]
struct Parcel<T> {
    message: T,
    tags: Tags,
}

/// A message that an input has taken. Its buffer returns to the sender when this is dropped.
pub struct Taken<T>(Arc<Parcel<T>>);

impl<T> Taken<T> {
    /// The side information that came with it. Call it as `Taken::tags(&message)`, which hides no method of the message.
    pub fn tags(taken: &Self) -> &Tags {
        &taken.0.tags
    }
}

impl<T> Deref for Taken<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.message
    }
}

/// A named port of a block type.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub(crate) name: &'static str,
    pub(crate) is_input: bool,
    pub(crate) carries: &'static str,
    pub(crate) is_feedback: bool,
    pub(crate) is_listening: bool,
    pub(crate) listens_across: bool,
    pub(crate) is_optional: bool,
    pub(crate) takes_drafts: bool,
    pub(crate) type_id: TypeId,
}

impl Port {
    /// An input for messages of type `T`. It takes one edge.
    pub const fn input<T: Message>(name: &'static str) -> Self {
        Self {
            name,
            is_input: true,
            carries: T::NAME,
            is_feedback: T::IS_FEEDBACK,
            is_listening: false,
            listens_across: false,
            is_optional: T::IS_FEEDBACK,
            takes_drafts: false,
            type_id: TypeId::of::<T>(),
        }
    }

    /// An output of messages of type `T`. It feeds any number of edges.
    pub const fn output<T: Message>(name: &'static str) -> Self {
        Self { is_input: false, ..Self::input::<T>(name) }
    }

    /// Without an edge of its own, this input gets one from the first output nearby that sends its type.
    #[must_use]
    pub const fn listening(self) -> Self {
        Self { is_listening: true, ..self }
    }

    /// As [`Self::listening`], for a block in a station's receiver: it listens to the transmitter beside it.
    #[must_use]
    pub const fn listening_across(self) -> Self {
        Self { is_listening: true, listens_across: true, ..self }
    }

    /// The one of this name, direction and type among the `ports` of a `block_type`.
    pub(crate) fn find<T: Message>(
        ports: &'static [Self],
        block_type: &str,
        name: &str,
        is_input: bool,
    ) -> Result<&'static Self> {
        let found =
            ports.iter().find(|port| (port.name, port.is_input, port.type_id) == (name, is_input, TypeId::of::<T>()));
        let side = if is_input { "input" } else { "output" };
        found.ok_or_else(|| Error::input(format!("{block_type} declares no {side} {name:?} for {}", T::NAME)))
    }

    /// This input may stay unconnected, as one for feedback always may.
    #[must_use]
    pub const fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }

    /// This input takes *drafts*: messages whose costly last step is left to its block, or is of no use to it. In a draft of an
    /// `Estimate`, a channel that moves has not been tracked.
    #[must_use]
    pub const fn taking_drafts(self) -> Self {
        Self { takes_drafts: true, ..self }
    }
}

type Channel<T> = (Sender<Taken<T>>, Receiver<Taken<T>>);

/// A connection, and what the scheduler needs to know of it without knowing its type.
#[derive(Debug)]
pub struct Edge {
    /// `from.port -> to.port`.
    pub label: String,
    /// The block and the port at each end.
    pub from: (usize, &'static str),
    pub to: (usize, &'static str),
    pub is_feedback: bool,
    lanes: usize,
    pub queued: AtomicUsize,
    pub capacity: AtomicUsize,
    sender_done: AtomicBool,
    pub receiver_done: AtomicBool,
    /// Set when the sender finds none of its buffers free.
    pub(super) sender_is_held_up: AtomicBool,
    takes_drafts: AtomicBool,
    channel: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Edge {
    pub fn new(label: String, from: (usize, &'static str), to: (usize, &'static str), is_feedback: bool) -> Self {
        let (queued, capacity, sender_done, receiver_done, sender_is_held_up, takes_drafts, channel) =
            Default::default();
        Self {
            label,
            from,
            to,
            is_feedback,
            lanes: 1,
            queued,
            capacity,
            sender_done,
            receiver_done,
            sender_is_held_up,
            takes_drafts,
            channel,
        }
    }

    /// The edge with one of its `lanes` for each replica at an end.
    pub fn with_lanes(self, lanes: usize) -> Self {
        Self { lanes, ..self }
    }

    /// Says that nothing more will be sent.
    pub fn close(&self) {
        self.sender_done.store(true, SeqCst);
    }

    pub fn is_closed(&self) -> bool {
        self.sender_done.load(SeqCst)
    }

    /// Whether nothing more will come.
    pub fn is_exhausted(&self) -> bool {
        self.is_closed() && self.queued.load(SeqCst) == 0
    }

    /// Whether a message waits for a block that will take it.
    pub fn is_backed_up(&self) -> bool {
        self.queued.load(SeqCst) > 0 && !self.receiver_done.load(SeqCst)
    }

    /// Those of `edges` that data can reach from `block`.
    pub fn downstream(edges: &[Arc<Self>], block: usize) -> Vec<Arc<Self>> {
        let mut blocks = vec![block];
        let is_reached = |edge: &Self, blocks: &[usize]| !edge.is_feedback && blocks.contains(&edge.from.0);
        while let Some(edge) = edges.iter().find(|edge| is_reached(edge, &blocks) && !blocks.contains(&edge.to.0)) {
            blocks.push(edge.to.0);
        }
        edges.iter().filter(|edge| is_reached(edge, &blocks)).cloned().collect()
    }

    fn channels<T: Message>(&self) -> Option<&Vec<Channel<T>>> {
        let lane = |_| crossbeam_channel::bounded::<Taken<T>>(MAX_BUFFERS);
        self.channel.get_or_init(|| Box::new((0..self.lanes).map(lane).collect::<Vec<_>>())).downcast_ref()
    }
}

struct End<T> {
    edge: Arc<Edge>,
    /// The lanes that this end uses, and the one whose turn it is.
    channels: Vec<Channel<T>>,
    next: usize,
}

impl<T: Message> End<T> {
    fn new(edge: &Arc<Edge>, replica: Option<usize>) -> Option<Self> {
        let all = edge.channels()?;
        let channels = replica.map_or(Some(&all[..]), |lane| all.get(lane..=lane))?.to_vec();
        Some(Self { edge: edge.clone(), channels, next: 0 })
    }

    fn take(&mut self) -> Option<Taken<T>> {
        self.take_from(self.next).inspect(|_| self.next = (self.next + 1) % self.channels.len())
    }

    fn take_from(&self, lane: usize) -> Option<Taken<T>> {
        self.channels[lane].1.try_recv().ok().inspect(|_| _ = self.edge.queued.fetch_sub(1, SeqCst))
    }

    fn send(&mut self, message: Taken<T>) {
        self.edge.queued.fetch_add(1, SeqCst);
        // Full only if `send` is called without a free buffer.
        if self.channels[self.next].0.try_send(message).is_err() {
            self.edge.queued.fetch_sub(1, SeqCst);
        }
        self.next = (self.next + 1) % self.channels.len();
    }

    /// Says how many messages each of the sender's replicas may have on their way.
    fn show_capacity(&self, buffers: usize) {
        self.edge.capacity.store(buffers * self.edge.lanes / self.channels.len(), SeqCst);
    }
}

/// The receiving end of an edge.
pub struct Input<T>(Option<End<T>>);

impl<T: Message> Input<T> {
    pub(crate) fn new(edge: Option<&Arc<Edge>>, replica: Option<usize>) -> Self {
        Self(edge.and_then(|edge| End::new(edge, replica)))
    }

    /// Tells the sender what this input's `port` takes.
    pub(crate) fn of_port(self, port: &Port) -> Self {
        self.0.iter().for_each(|end| end.edge.takes_drafts.store(port.takes_drafts, SeqCst));
        self
    }

    /// The next message, if one is waiting.
    pub fn take(&mut self) -> Option<Taken<T>> {
        self.0.as_mut()?.take()
    }

    /// Whether an edge leads here. Only an [optional](Port::optional) input can lack one.
    pub fn is_connected(&self) -> bool {
        self.0.is_some()
    }

    /// Whether no message will ever come again, or the port is not connected.
    pub fn has_ended(&self) -> bool {
        self.0.as_ref().is_none_or(|end| end.edge.is_exhausted())
    }
}

/// The sending end of any number of edges.
pub struct Output<T> {
    ends: Vec<End<T>>,
    buffers: Vec<Arc<Parcel<T>>>,
    next: usize,
    tags: Tags,
}

impl<T: Message> Output<T> {
    pub(crate) fn new<'a>(edges: impl Iterator<Item = &'a Arc<Edge>>, replica: Option<usize>) -> Self {
        let ends: Vec<End<T>> = edges.filter_map(|edge| End::new(edge, replica)).collect();
        let mut output = Self { ends, buffers: Vec::new(), next: 0, tags: Tags::default() };
        // One for each replica to work on, and one to follow.
        output.set_buffers(2 * output.lanes());
        output
    }

    /// The most replicas that it feeds in rotation.
    pub(crate) fn lanes(&self) -> usize {
        self.ends.iter().map(|end| end.channels.len()).fold(1, usize::max)
    }

    /// Lets this many messages be on their way, from 4 to 512. Call it before the first is sent.
    pub fn set_buffers(&mut self, count: usize) {
        self.buffers.resize_with(count.clamp(BUFFERS, MAX_BUFFERS), Arc::default);
        self.next %= self.buffers.len();
        self.ends.iter().for_each(|end| end.show_capacity(self.buffers.len()));
    }

    /// Lets only this many be on their way, where time counts more than speed.
    pub(crate) fn keep_short(&mut self, count: usize) {
        self.buffers.truncate(count);
        self.ends.iter().for_each(|end| end.show_capacity(count));
    }

    /// Whether any edge leads from here.
    pub fn is_connected(&self) -> bool {
        !self.ends.is_empty()
    }

    /// Whether every input that it feeds [takes drafts](Port::taking_drafts). That is known once all blocks are built.
    pub fn may_send_drafts(&self) -> bool {
        self.ends.iter().all(|end| end.edge.takes_drafts.load(SeqCst))
    }

    /// The buffer to fill next, with its old contents; `None` while all are on their way.
    pub fn buffer(&mut self) -> Option<&mut T> {
        self.release_unheard();
        Self::free(&mut self.buffers[self.next], &self.ends)
    }

    fn free<'a>(buffer: &'a mut Arc<Parcel<T>>, ends: &[End<T>]) -> Option<&'a mut T> {
        let free = Arc::get_mut(buffer).map(|parcel| &mut parcel.message);
        ends.iter().filter(|_| free.is_none()).for_each(|end| end.edge.sender_is_held_up.store(true, SeqCst));
        free
    }

    /// The tags that the next message will carry. There are none until they are set.
    pub fn tags(&mut self) -> &mut Tags {
        &mut self.tags
    }

    /// Sends the buffer that [`Self::buffer`] gave.
    pub fn send(&mut self) {
        if let Some(Parcel { message, tags }) = Arc::get_mut(&mut self.buffers[self.next]) {
            message.tag(&mut self.tags);
            std::mem::swap(tags, &mut self.tags);
        }
        self.tags.clear();
        self.ends.iter_mut().for_each(|end| end.send(Taken(self.buffers[self.next].clone())));
        self.next = (self.next + 1) % self.buffers.len();
    }

    /// The usual work of a block with one input: if a message waits and a buffer is free, `convert` fills it and it is
    /// sent, with the tags that came.
    pub fn relay<I: Message>(
        &mut self,
        input: &mut Input<I>,
        convert: impl FnOnce(&I, &mut T) -> Result<()>,
    ) -> Result<Progress> {
        self.relay_tagged(input, |message, buffer, _| convert(message, buffer))
    }

    /// [`Self::relay`] for a block that reads or changes the tags.
    pub fn relay_tagged<I: Message>(
        &mut self,
        input: &mut Input<I>,
        convert: impl FnOnce(&I, &mut T, &mut Tags) -> Result<()>,
    ) -> Result<Progress> {
        self.release_unheard();
        let Some(buffer) = Self::free(&mut self.buffers[self.next], &self.ends) else { return Ok(Progress::Idle) };
        let Some(message) = input.take() else { return Ok(Progress::Idle) };
        self.tags.copy_from(Taken::tags(&message));
        convert(&message, buffer, &mut self.tags)?;
        self.send();
        Ok(Progress::Worked)
    }

    /// [`Self::relay`] for a block that sends on the very message that it takes, without a copy, once it has had a `look` at it.
    pub fn forward(&mut self, input: &mut Input<T>, look: impl FnOnce(&T) -> Result<()>) -> Result<Progress> {
        self.release_unheard();
        let has_room = self.ends.iter().all(|end| end.channels[end.next].0.len() < self.buffers.len());
        let Some(message) = has_room.then(|| input.take()).flatten() else { return Ok(Progress::Idle) };
        look(&message)?;
        self.ends.iter_mut().for_each(|end| end.send(Taken(message.0.clone())));
        Ok(Progress::Worked)
    }

    /// Takes back what was sent to blocks that have ended.
    fn release_unheard(&self) {
        for end in self.ends.iter().filter(|end| end.edge.receiver_done.load(SeqCst)) {
            (0..end.channels.len()).for_each(|lane| while end.take_from(lane).is_some() {});
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn downstream_takes_taps_but_not_feedback_or_other_chains() {
        let edges =
            [(2, 3, false), (0, 1, false), (1, 2, false), (1, 4, false), (3, 5, true), (5, 6, false), (7, 2, false)]
                .map(|(from, to, is_feedback)| {
                    Arc::new(Edge::new(format!("{from}{to}"), (from, ""), (to, ""), is_feedback))
                });
        let labels = |block| Edge::downstream(&edges, block).iter().map(|edge| edge.label.clone()).collect::<Vec<_>>();
        assert_eq!(labels(0), ["23", "01", "12", "14"]);
        assert_eq!(labels(2), ["23"]);
    }

    #[test]
    fn a_block_that_has_ended_holds_nothing_up() {
        let edge = Edge::new(String::new(), (0, ""), (1, ""), false);
        assert!(!edge.is_backed_up());
        edge.queued.store(1, SeqCst);
        assert!(edge.is_backed_up());
        edge.receiver_done.store(true, SeqCst);
        assert!(!edge.is_backed_up());
    }
}
