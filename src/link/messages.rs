//! What the built-in blocks send each other, in the order of the link. Each message is one frame, or a chunk of samples.
//!
//! [`Piggyback`], [`Framed`], [`Clock`], [`Quality`], [`StreamSnrs`], [`DerivedReports`] and a decoder's [`Effort`] are tags: they travel with
//! the messages, and [`Output::relay`](crate::graph::Output::relay) passes them on.

use std::time::Instant;

use gcmb_blocks::beamform::{MovingFrame, Reception, Svd, TimeVaryingChannel};
use gcmb_blocks::detect::{Effort, Observation};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::ofdm::{Frame, Header, Truth};
use gcmb_blocks::{Complex32, Matrices};

pub(crate) use super::tags::Padded;
pub use super::tags::{
    Clock, Deadline, DerivedReports, DetectionTime, Filler, Framed, Piggyback, Quality, Skipped, StreamSnrs, TooCostly,
};
use crate::runtime::{Message, Tags};
use crate::{Error, Result};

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
    /// Stream by OFDM symbol, on each subcarrier. After the precoder, any precoded training comes first.
    pub matrices: Matrices,
}

/// Time-domain samples. In emulation each message is one frame time, and a block must send one for each that it takes.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Samples {
    /// Each antenna's samples, all of one length. In a [draft](crate::graph::Port::taking_drafts) from several boards, only one
    /// board's antennas have any. Full scale is ±1.
    pub antennas: Vec<Vec<Complex32>>,
    /// Samples that a radio is known to have dropped just before these.
    pub dropped_before: u64,
    /// For `link.csi=perfect`.
    pub truth: Option<Truth>,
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

    /// Fails unless there is one vector for each of a number of `antennas`, all of one length.
    pub fn check(&self, antennas: usize) -> Result<()> {
        if self.antennas.len() == antennas && self.antennas.iter().all(|antenna| antenna.len() == self.len()) {
            return Ok(());
        }
        let lengths: Vec<usize> = self.antennas.iter().map(Vec::len).collect();
        Err(Error::failure(format!(
            "the link needs {antennas} equal runs of samples, but was sent runs of {lengths:?}"
        )))
    }

    /// Copies [`Self::truth`] and keeps the memory.
    pub fn set_truth(&mut self, truth: Option<&Truth>) {
        match truth {
            Some(truth) => self.truth.get_or_insert_default().copy_from(truth),
            None => self.truth = None,
        }
    }
}

/// The propagation that an emulator gave a frame. It is for those who watch, and no receiver may decode with it.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct TrueChannel {
    /// The frame's number.
    pub sequence: u32,
    /// H at the head of the frame, without the offsets and the impairments of the radios.
    pub channel: Matrices,
}

/// A received frame after the FFT.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Spectrum {
    /// False if this message only marks time; the frame is then stale.
    pub found: bool,
    /// See [`Self::frame()`].
    pub frame: Frame,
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
    /// λ²/N0 by subcarrier, then stream. With more transmit antennas than streams, those of H·V̂.
    pub stream_snrs: Vec<f32>,
    /// The same as it is expected for the frame that will follow the report on this one.
    pub expected_snrs: Vec<f32>,
    /// The channel and the data in finer detail, if the channel or the noise changed within the frame.
    pub course: TimeVaryingChannel,
    /// H itself, at the head of the frame: neither precoded nor whitened, and in the scale of `noise_variances`.
    pub unprecoded: Matrices,
    /// V̂, as the transmitter used it.
    pub precoder: Matrices,
    /// N0 before whitening, by subcarrier, then receive antenna.
    pub noise_variances: Vec<f32>,
    /// The frame's level and offsets.
    pub quality: Quality,
    /// What it takes to track the channel, if that moves. In a [draft](crate::graph::Port::taking_drafts) that is left to the
    /// block that takes it, and the other fields take the channel to stand still.
    pub moving: MovingFrame,
}

impl Estimate {
    /// Takes the payload and its channel from a `reception`, which gets the old buffers.
    pub fn swap_payload(&mut self, reception: &mut Reception) {
        self.noise_variance = reception.noise_variance;
        std::mem::swap(&mut self.channel, &mut reception.channel);
        std::mem::swap(&mut self.data, &mut reception.data);
        std::mem::swap(&mut self.ratios, &mut reception.ratios);
        std::mem::swap(&mut self.course, &mut reception.course);
    }

    /// H·V̂ for the SNRs. It is the same in a draft, so that a block which only watches changes no count.
    pub(crate) fn beams(&self) -> &Matrices {
        self.moving.get().map_or(&self.channel, MovingFrame::beams)
    }

    /// 1/N0, likewise.
    fn per_noise(&self) -> f32 {
        self.moving.get().map_or(self.observation().noise_variance, MovingFrame::head_noise).max(1e-9).recip()
    }

    /// Fills `unprecoded`, `noise_variances`, `quality` and `stream_snrs` from a `frame`, its `channel` H and the `svd` of
    /// that. Call it once the other fields are filled.
    pub fn describe_channel(&mut self, frame: &Frame, channel: &Matrices, svd: &Svd) {
        let per_noise = self.per_noise();
        self.quality = Quality::of(frame, channel);
        self.unprecoded.copy_from(channel);
        self.noise_variances.clear();
        self.stream_snrs.clear();
        for carrier in 0..channel.carriers() {
            self.noise_variances.extend((0..channel.rows()).map(|row| frame.noise_at(carrier, row)));
            let snr = |stream: usize| svd.singular_value(carrier, stream).powi(2) * per_noise;
            self.stream_snrs.extend((0..frame.header.mode.code.size()).map(snr));
        }
        self.expected_snrs.clone_from(&self.stream_snrs);
    }

    /// Fills `expected_snrs` from the `svd` that is reported, if that is a predicted one. Call it last.
    pub fn describe_report(&mut self, svd: &Svd) {
        let (per_noise, beams) = (self.per_noise(), self.channel.columns());
        for (carrier, snrs) in self.expected_snrs.chunks_exact_mut(beams).enumerate() {
            (0..beams).for_each(|beam| snrs[beam] = svd.singular_value(carrier, beam).powi(2) * per_noise);
        }
    }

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
    /// The bits of an uncoded frame, or the payload of a coded one that has `crc_holds`.
    pub bytes: Vec<u8>,
    /// ln P(0)/P(1) of each bit of a coded frame.
    pub llrs: Vec<f32>,
    /// What those came from, if the FEC decoder may compute them again.
    pub evidence: Evidence,
    /// Set by a detector that has decoded the frame from `llrs` already, to ask its parity checks.
    pub crc_holds: Option<bool>,
}

impl Decisions {
    /// Makes room for a coded frame of `frame_bits`, so that a faster mode does not make it allocate.
    pub fn make_room(&mut self, frame_bits: usize) {
        self.bytes.reserve((frame_bits / 4).saturating_sub(self.bytes.len()));
        self.llrs.reserve(frame_bits.saturating_sub(self.llrs.len()));
    }
}

/// A copy of an [`Observation`], or none.
#[derive(Debug, Default)]
pub struct Evidence {
    matrices: [Matrices; 2],
    noise_variance: Option<f32>,
    ratios: Vec<u8>,
}

impl Evidence {
    /// Keeps the `observation` if it `is_wanted`, and otherwise only makes room for one.
    pub fn set(&mut self, observation: &Observation, is_wanted: bool) {
        let Observation { channel, received, noise_variance, ratios } = *observation;
        if self.ratios.capacity() == 0 {
            // A channel for each codeword is as large as the payload. A station's payload varies a little.
            self.matrices.fill(Matrices::new(received.carriers(), received.rows(), 2 * received.columns()));
            self.ratios.reserve(received.carriers() * received.columns());
        }
        self.noise_variance = is_wanted.then(|| {
            self.matrices.iter_mut().zip([channel, received]).for_each(|(own, other)| own.copy_from(other));
            ratios.clone_into(&mut self.ratios);
            noise_variance
        });
    }

    /// The one that was kept.
    pub fn observation(&self) -> Option<Observation<'_>> {
        let [channel, received] = &self.matrices;
        Some(Observation { channel, received, noise_variance: self.noise_variance?, ratios: &self.ratios })
    }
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
    pub raw_bytes: Vec<u8>,
}

/// A received frame, as it was counted.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct FrameCount {
    /// What it said about itself.
    pub header: Header,
    /// The bits of its test pattern and the wrong ones, after FEC.
    pub errors: Option<(u64, u64)>,
    /// The same before FEC.
    pub raw_errors: Option<(u64, u64)>,
    /// Whether its payload was right.
    pub is_intact: bool,
    /// Signal time from the first sample received to its start.
    pub time_s: f64,
    /// What the receiver measured.
    pub quality: Quality,
    /// What the detector did.
    pub effort: Effort,
    /// The frames that a sweep's receiver had left out by then.
    pub skipped_before: u64,
    /// The detector's CPU time.
    pub detection_s: f64,
}

/// What became of some frames.
#[derive(Clone, Copy, Debug)]
#[expect(clippy::large_enum_variant, reason = "a box would allocate for every frame")]
pub enum Outcome {
    /// One came.
    Received(FrameCount),
    /// They did not.
    Lost {
        /// The sequence number from which on they are missing.
        first: u32,
        /// How many of the frames that count.
        frames: u64,
    },
}

/// An error counter's findings, in the order of the frames. Every frame that counts is in one.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// Those since the last message.
    pub outcomes: Vec<Outcome>,
}

/// A report on its way back to the transmitter. Without bytes it only marks time.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Feedback<const KIND: u8> {
    /// As `docs/air-interface.md` lays them out.
    pub bytes: Vec<u8>,
}

/// The kind of [`Csi`].
pub const CSI: u8 = 1;
/// The kind of [`Control`].
pub const CONTROL: u8 = 2;
/// The kind of [`Skew`].
pub const SKEW: u8 = 3;

/// The beams that the receiver measured.
pub type Csi = Feedback<CSI>;
/// Its acknowledgements, and the rate that it asks for.
pub type Control = Feedback<CONTROL>;
/// How late each of the transmitter's boards is, or a request to have that measured again.
pub type Skew = Feedback<SKEW>;

/// A source's word that a frame has left. It serves to time the frame, and never to decode it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Departure {
    /// The frame's number.
    pub sequence: u32,
    /// When it left.
    pub time: Option<Instant>,
}

impl Message for Departure {
    const NAME: &'static str = "departure";
    const IS_FEEDBACK: bool = true;
}

/// A deskewer's word that it has moved a board, whose phase has then jumped. Reports on earlier frames describe another channel.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Jump {
    /// The number of the first frame after it.
    pub sequence: u32,
}

impl Message for Jump {
    const NAME: &'static str = "jump";
    const IS_FEEDBACK: bool = true;
}

/// How many frames `later` comes after `earlier`, across the wrap; negative if it comes before.
pub fn frames_between(earlier: u32, later: u32) -> i32 {
    later.wrapping_sub(earlier) as i32
}

impl Message for Estimate {
    const NAME: &'static str = "estimate";

    fn tag(&self, tags: &mut Tags) {
        let (StreamSnrs { ideal, taken, expected }, size) = (tags.set(), self.channel.columns());
        ideal.clone_from(&self.stream_snrs);
        expected.clone_from(&self.expected_snrs);
        taken.clear();
        taken.reserve(ideal.len());
        if self.header.is_some_and(|header| header.mode.rate != CodeRate::Uncoded) {
            let (beams, per_noise) = (self.beams(), self.per_noise());
            let power =
                |k: usize| (0..beams.rows()).map(|row| beams.get(k / size, row, k % size).norm_sqr()).sum::<f32>();
            taken.extend((0..beams.carriers() * size).map(|k| power(k) * per_noise));
        }
        *tags.set() = self.quality;
    }
}

impl<const KIND: u8> Message for Feedback<KIND> {
    const NAME: &'static str = match KIND {
        CSI => "csi",
        SKEW => "skew",
        _ => "control",
    };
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
    TrueChannel = "true channel",
    Spectrum = "spectrum",
    Decisions = "decisions",
    Payload = "payload",
    Tally = "tally"
);
