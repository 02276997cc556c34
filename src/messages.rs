//! What the built-in blocks send each other, in the order of the link. Each message is one frame, or a chunk of samples.

use gcmb_blocks::beamform::Course;
use gcmb_blocks::detect::Observation;
use gcmb_blocks::ofdm::{Frame, Header, Truth};
use gcmb_blocks::{Complex32, Matrices};

use crate::graph::Message;
use crate::sigmf::ReportLog;

/// A frame's payload, or after the FEC encoder the bits that fill the frame.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Bits {
    /// What the frame will say about itself.
    pub header: Header,
    /// Least significant bit first.
    pub bytes: Vec<u8>,
}

/// Constellation points, one layer a column.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Symbols {
    /// What the frame will say about itself.
    pub header: Header,
    /// The points on each subcarrier.
    pub matrices: Matrices,
}

/// Space–time codewords, before or after the precoder.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Codewords {
    /// What the frame will say about itself.
    pub header: Header,
    /// Stream by OFDM symbol, on each subcarrier.
    pub matrices: Matrices,
}

/// Time-domain samples. In emulation each message is one frame time, and a block must send one for each that it takes.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Samples {
    /// Each antenna's samples, all of one length. Full scale is ±1.
    pub antennas: Vec<Vec<Complex32>>,
    /// Samples that a radio is known to have dropped just before these.
    pub dropped_before: u64,
    /// For `link.csi=perfect`.
    pub(crate) truth: Option<Truth>,
}

impl Samples {
    /// Samples on each antenna.
    pub fn len(&self) -> usize {
        self.antennas.first().map_or(0, Vec::len)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Becomes a copy of `other` and keeps the memory.
    pub fn copy_from(&mut self, other: &Self) {
        self.antennas.clone_from(&other.antennas);
        self.dropped_before = other.dropped_before;
        self.set_truth(other.truth.as_ref());
    }

    pub(crate) fn set_truth(&mut self, truth: Option<&Truth>) {
        match truth {
            Some(truth) => self.truth.get_or_insert_default().copy_from(truth),
            None => self.truth = None,
        }
    }
}

/// The receiver's clock. Every chunk of samples yields at least one message all the way down the receiver, with a frame
/// or without, so that a lost frame cannot hold up the feedback loop.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tick {
    /// The chunk of samples that this message stems from.
    pub chunk: u64,
    /// Whether no more messages stem from it.
    pub is_last: bool,
    /// Samples received up to its end.
    pub samples: u64,
}

/// A received frame after the FFT.
#[derive(Debug, Default)]
pub struct Spectrum {
    pub(crate) tick: Tick,
    pub(crate) found: bool,
    pub(crate) frame: Frame,
    /// The reports that a recording's transmitter may have followed, if they have to be derived.
    pub(crate) derived_reports: ReportLog,
}

impl Spectrum {
    /// The frame, unless this message only marks time.
    pub fn frame(&self) -> Option<&Frame> {
        self.found.then_some(&self.frame)
    }
}

/// A received frame with its channel. Where the noise is uneven, both are whitened.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Estimate {
    /// `None` if this message only marks time; the other fields are then stale.
    pub header: Option<Header>,
    /// H·V̂; where it moves, in the middle of the frame.
    pub channel: Matrices,
    /// The payload symbols.
    pub data: Matrices,
    /// N0 in each entry of `data`, with what the channel's change during the frame adds.
    pub noise_variance: f32,
    /// What the adaptive precoder followed, or empty.
    pub ratios: Vec<u8>,
    /// λ²/N0 by subcarrier, then stream.
    pub stream_snrs: Vec<f32>,
    /// The channel and the data in finer detail, if the channel or the noise changed within the frame.
    pub course: Course,
    pub(crate) tick: Tick,
}

impl Estimate {
    /// The best that is known of the payload, for a [`Decoder`](gcmb_blocks::detect::Decoder).
    pub fn observation(&self) -> Observation<'_> {
        self.course.refine(self.as_one_piece())
    }

    /// The payload with one channel matrix for each subcarrier.
    pub fn as_one_piece(&self) -> Observation<'_> {
        let Self { channel, data, noise_variance, ratios, .. } = self;
        Observation { channel, received: data, noise_variance: *noise_variance, ratios }
    }
}

/// A frame's bits as the detector decided them.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Decisions {
    /// `None` if this message only marks time; the other fields are then stale.
    pub header: Option<Header>,
    /// The bits of an uncoded frame.
    pub bytes: Vec<u8>,
    /// ln P(0)/P(1) of each bit of a coded frame.
    pub llrs: Vec<f32>,
    pub(crate) stream_snrs: Vec<f32>,
    pub(crate) tick: Tick,
}

/// A frame's payload as it was received.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Payload {
    /// `None` if this message only marks time; the other fields are then stale.
    pub header: Option<Header>,
    /// The payload, padded to the frame's capacity.
    pub bytes: Vec<u8>,
    /// Whether the CRC holds; `None` for the uncoded PRBS, which has none.
    pub crc_holds: Option<bool>,
    /// A coded frame's bits before FEC.
    pub(crate) raw_bytes: Vec<u8>,
    pub(crate) stream_snrs: Vec<f32>,
    pub(crate) tick: Tick,
}

/// A report on its way back to the transmitter. Without bytes it only marks time.
#[derive(Debug, Default)]
pub(crate) struct Feedback<const KIND: u8> {
    pub tick: Tick,
    pub bytes: Vec<u8>,
}

pub(crate) const CSI: u8 = 1;
pub(crate) const CONTROL: u8 = 2;

impl<const KIND: u8> Message for Feedback<KIND> {
    const NAME: &'static str = if KIND == CSI { "csi" } else { "control" };
    const IS_FEEDBACK: bool = true;
}

macro_rules! name_messages {
    ($($message:ty = $name:literal),+) => {
        $(impl Message for $message {
            const NAME: &'static str = $name;
        })+
    };
}
name_messages!(
    Bits = "bits",
    Symbols = "symbols",
    Codewords = "codewords",
    Samples = "samples",
    Spectrum = "spectrum",
    Estimate = "estimate",
    Decisions = "decisions",
    Payload = "payload"
);
