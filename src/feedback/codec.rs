//! The interface of CSI feedback: what the receiver reports, and what the transmitter makes of that.

use std::sync::Arc;

use gcmb_blocks::Matrices;
use gcmb_blocks::beamform::{Precoder, Svd};
use gcmb_blocks::ofdm::Frame;

use super::envelope::About;
use crate::Result;
use crate::error::refuse;
use crate::link::Link;

/// Both ends of CSI feedback. [`Flowgraph::set_feedback`](crate::Flowgraph::set_feedback) puts one of your own in the place of the
/// built-in predictor, Givens angles and SVD beams, as `examples/own_feedback.rs` shows.
///
/// Each end has its own copy and may keep state. An error ends the run. With a radio, each copy works on a thread of its own, and
/// one that is slow misses frames or reports.
pub trait FeedbackCodec: Send + Sync + 'static {
    /// At the receiver, for each frame: fills the empty `report` and returns true, or returns false to send none this time.
    fn report(&mut self, channel: &ChannelState, report: &mut Report) -> Result<bool>;

    /// At the transmitter, for each `report` that arrives: [sets](Precoder::set) the `precoder` for the frames from `time_s` on.
    fn precoder(&mut self, report: &Report, time_s: f64, precoder: &mut Precoder) -> Result<()>;
}

/// What the receiver has measured on one frame.
#[derive(Clone, Copy, Debug)]
pub struct ChannelState<'a> {
    /// H, with a row for each receive antenna and a column for each transmit antenna. It keeps its scale from frame to frame, and
    /// its common phase and delay follow on from the frame before. Where the noise is uneven, H is whitened.
    pub h: &'a Matrices,
    /// N0, in the scale of `h`.
    pub noise_variance: f32,
    /// The frame's number in the run, times the length of a frame. The transmitter's `time_s` is on the same clock.
    pub time_s: f64,
    pub(super) about: About,
    /// For the built-in codec, which needs no `h`: the frame, and the beams that the built-in predictor expects.
    pub(super) predicted: Option<(&'a Frame, &'a Svd)>,
}

/// What passes from the receiver to the transmitter.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// At most [`Self::MAX_BYTES`], and on a two-way link what a frame has room for.
    pub bytes: Vec<u8>,
    /// For a report that is a run of bits, the least significant of each byte first: their number. Only they count as feedback.
    pub bits: Option<usize>,
}

impl Report {
    /// The longest report, which fits one UDP datagram.
    pub const MAX_BYTES: usize = 65_000;

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.bits = None;
    }
}

/// Makes a new copy of a user's codec for one end of a link.
pub type CodecMaker = Arc<dyn Fn(&Link) -> Result<Box<dyn FeedbackCodec>> + Send + Sync>;

/// A user's codec as a flowgraph holds it: its name, and the means to make a copy for each end.
#[derive(Clone)]
pub struct NamedCodec {
    pub name: String,
    pub copy: CodecMaker,
}

impl NamedCodec {
    /// The one that `feedback.codec` names, unless that is the built-in codec.
    pub(super) fn of(link: &Link) -> Result<Option<&Self>> {
        let Some(name) = link.own_codec() else { return Ok(None) };
        let mut all = link.shared.iter().rev().filter_map(|value| value.0.downcast_ref::<Self>());
        let Some(found) = all.find(|codec| codec.name == name) else {
            refuse!(
                "feedback.codec is {name:?}, which only a program can give: pass feedback= in Python, call set_feedback in \
                 Rust, or set feedback.codec=givens"
            )
        };
        Ok(Some(found))
    }
}
