//! Hands a host the arrays of each frame that is received.

use std::sync::Arc;

use gcmb_blocks::Complex32;
use gcmb_blocks::detect::Decoder;
use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::modulation::fill_prbs;
use gcmb_blocks::ofdm::Header;

use super::planes::{FrameOrder, Received, bit_at, entries};
use crate::link::kit::{Block, BlockType, Input, Link, Port, Progress, Setup, Taken};
use crate::link::messages::{Decisions, Estimate, Payload};
use crate::{Flowgraph, Result};

/// One frame. Its codewords are by subcarrier, and then by time.
#[derive(Clone, Debug)]
pub struct FrameArrays {
    /// Its number.
    pub sequence: u32,
    /// The subcarriers with data.
    pub carriers: usize,
    /// What the detector was given.
    pub received: Received,
    /// H, by subcarrier, receive antenna and transmit antenna.
    pub channel: Vec<Complex32>,
    /// The factor by which the receiver scaled the frame, and so H.
    pub gain: f32,
    /// V̂, by subcarrier, transmit antenna and stream.
    pub precoder: Vec<Complex32>,
    /// What was sent, by codeword and bit. Unknown for a frame of data whose CRC fails.
    pub bits: Option<Vec<u8>>,
    /// In the same order.
    pub llrs: Vec<f32>,
}

/// It is called with each frame, in order.
pub type FrameFunction = Arc<dyn Fn(FrameArrays) -> Result<()> + Send + Sync>;

const TYPE: BlockType = BlockType::new(
    "frame_watcher",
    "calls a function with each frame's arrays",
    &[
        Port::input::<Estimate>("estimates").listening(),
        Port::input::<Decisions>("decisions").listening(),
        Port::input::<Payload>("payloads").listening(),
    ],
    &[],
    build,
);

/// Adds a tap that calls `function`.
pub fn watch_frames(graph: &mut Flowgraph, function: FrameFunction) {
    graph.share(function).register(TYPE).tap("frame-watcher", TYPE.name, "keeping the frames");
}

/// Each input has one message for a frame. These have come before the others.
type Early = (Option<Taken<Estimate>>, Option<Taken<Decisions>>, Option<Taken<Payload>>);

struct FrameWatcher {
    estimates: Input<Estimate>,
    decisions: Input<Decisions>,
    payloads: Input<Payload>,
    early: Early,
    function: FrameFunction,
    decoder: Decoder,
    codec: PacketCodec,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    Ok(Box::new(FrameWatcher {
        estimates: setup.input("estimates")?,
        decisions: setup.input("decisions")?,
        payloads: setup.input("payloads")?,
        early: Default::default(),
        function: setup.shared::<FrameFunction>()?.clone(),
        decoder: Decoder::new(setup.link().detector),
        codec: PacketCodec::default(),
        link: setup.link().clone(),
    }))
}

impl FrameWatcher {
    /// The bits that filled the frame, from its test pattern or from a payload that is known to be right.
    fn bits_sent(&mut self, header: &Header, payload: &Payload) -> Option<Vec<u8>> {
        let (mut content, mut bytes) = (payload.bytes.clone(), Vec::new());
        if !header.carries_data {
            fill_prbs(header.seed(), &mut content);
        } else if payload.crc_holds != Some(true) {
            return None;
        }
        if !header.is_packet() {
            return Some(content);
        }
        let bits = header.frame_bits(self.link.format.carriers());
        self.codec.encode(header.mode.rate, header.seed(), &content, bits, &mut bytes);
        Some(bytes)
    }

    fn arrays(
        &mut self,
        header: &Header,
        estimate: &Estimate,
        decisions: &Decisions,
        payload: &Payload,
    ) -> FrameArrays {
        let (code, observation, mut llrs) = (&header.mode.code, estimate.observation(), decisions.llrs.clone());
        let order = FrameOrder::new(code, estimate.data.carriers(), &observation);
        // The built-in detectors decide the bits of an uncoded frame without LLRs.
        if header.mode.rate == CodeRate::Uncoded && llrs.is_empty() {
            self.decoder.decode_soft(code, &observation, &mut llrs);
        }
        FrameArrays {
            sequence: header.sequence,
            carriers: order.carriers,
            received: Received::new(code, order, &observation),
            channel: entries(&estimate.unprecoded).collect(),
            gain: estimate.quality.gain,
            precoder: entries(&estimate.precoder).collect(),
            bits: self
                .bits_sent(header, payload)
                .map(|bytes| order.places().map(|place| bit_at(&bytes, place)).collect()),
            llrs: order.places().map(|place| llrs[place]).collect(),
        }
    }
}

impl Block for FrameWatcher {
    fn work(&mut self) -> Result<Progress> {
        let (estimate, decisions, payload) = std::mem::take(&mut self.early);
        self.early = (
            estimate.or_else(|| self.estimates.take()),
            decisions.or_else(|| self.decisions.take()),
            payload.or_else(|| self.payloads.take()),
        );
        let (estimate, decisions, payload) = match std::mem::take(&mut self.early) {
            (Some(estimate), Some(decisions), Some(payload)) => (estimate, decisions, payload),
            early => {
                self.early = early;
                return Ok(Progress::Idle);
            }
        };
        let is_own = |header: &Header| self.link.wiring.own_run_id.is_none_or(|own| own == header.run_id);
        if let Some(header) = estimate.header.filter(|header| is_own(header) && !self.link.is_warming_up(header)) {
            let arrays = self.arrays(&header, &estimate, &decisions, &payload);
            (self.function)(arrays)?;
        }
        Ok(Progress::Worked)
    }
}
