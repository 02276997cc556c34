//! What a diagnosis can find. Each finding holds its evidence, and [`words`](super::words) puts it into sentences.

use gcmb_blocks::ofdm::Format;

/// Shares are from 0 to 1, and powers are over the signal's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    /// The link runs at only this many samples a second, and the block at this place takes the most time.
    TooSlow {
        rate: f64,
        slowest: usize,
        is_searching_stale_beams: bool,
    },
    /// This share of the frames was detected with less effort than it needed.
    Hurried {
        share: f64,
    },

    /// About this much arrives at a receiver that may be damaged from the second figure on.
    Overload {
        arrives_dbm: f64,
        limit_dbm: f64,
    },
    InvalidSamples,
    /// A file's signed integers were read as unsigned ones, or the reverse.
    WrongSignBit,
    /// A file's samples reach full scale without piling up there.
    WrongFormat,
    Clipping {
        share: f64,
    },
    /// The input's RMS is this many steps of the converter.
    TooFewSteps {
        steps: f64,
    },
    Array(ArrayFault),
    /// This receive antenna has the very samples of the other.
    CopiedChain {
        antenna: usize,
        other: usize,
    },
    MirroredTransmitter {
        antenna: usize,
    },
    DeadAntenna {
        is_transmitter: bool,
        antenna: usize,
    },
    /// I and Q are exchanged, and the corrections are off.
    Mirrored,
    /// The CFO is this many cycles per sample.
    OffCentre {
        cfo: f32,
    },
    /// On this antenna, I or Q is missing or is a copy of the other.
    LonePart {
        fault: &'static str,
        antenna: usize,
    },
    /// Q is this many samples late.
    SkewedParts {
        lag: isize,
    },

    OtherFrequency {
        transmit_hz: f64,
        receive_hz: f64,
    },
    /// What is heard of the signal has its middle this many cycles per sample from the receiver's.
    OffTune {
        centre: f32,
    },
    OtherFormat(Format),
    /// The signal's FFT and its prefix span this many samples.
    OtherSymbols {
        span: usize,
        prefix: usize,
    },
    OwnTransmitter,
    NoSignal {
        level_dbfs: f64,
    },
    /// Preambles come, but no headers are read.
    NoHeader,
    WeakSignal {
        snr_db: f64,
        short_db: f64,
    },
    /// Far more than half of the bits are wrong.
    InvertedBits {
        ber: f64,
    },
    /// The frames name CSI reports that this receiver does not have.
    UnknownReports,
    /// Headers decode and payloads do not, at an SNR that is ample for the mode, or else at one that is not.
    Garbled {
        ample_snr_db: Option<f64>,
    },
    /// Payloads under a user's precoder are garbled at a sufficient SNR, and their transmitter is elsewhere.
    OtherPrecoder {
        snr_db: f64,
    },

    /// Frames take `ratio` times the samples that they should. Another frame length may explain that as well.
    WrongSampleRate {
        ratio: f64,
        may_be_frame_length: bool,
    },
    Slips {
        share: f32,
    },
    /// This many frames came early or late for their sequence numbers, by this many samples on average.
    Breaks {
        frames: f64,
        samples: f64,
        are_early: bool,
    },
    Dropouts {
        share: f32,
    },
    GainSteps {
        share: f32,
    },
    /// Both edges of the band are this far below its middle.
    NarrowFilter {
        fall_db: f64,
    },
    /// The second beam is this far below the first.
    RankOne {
        below_db: f64,
    },
    /// The impairment that causes more errors than the noise does.
    Distortion(Impairment),

    FeedbackOff,
    NoFeedback,
    /// One end has a user's feedback codec, and the other the built-in one.
    UnlikeCodecs,
    /// A user's codec skipped this share of the frames at the receiver, or of the reports at the transmitter.
    SlowCodec {
        is_at_receiver: bool,
        share: f64,
    },
    /// The beams get only this share of the ideal beamforming gain.
    UselessFeedback {
        beam_match: f64,
    },
    /// Reports were derived from a recording, and the EVM is this much worse than the noise explains.
    UnfittingReports {
        excess_db: f64,
    },
}

/// Why the antennas of one end do not work as an array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ArrayFault {
    /// The link has no alignment, and this antenna is so many samples later than the first.
    OutOfStep {
        is_transmitter: bool,
        antenna: usize,
        samples: i64,
    },
    /// The transmitter sends beacons, and this receiver has no alignment.
    /// The frames show one transmit antenna only, and are disturbed from one direction.
    Stray,
    BeaconsNotAnswered,
    /// The transmitter waits for a report on its beacons, or has given that up.
    MeasuringSkew,
    NoSkewReport,
    /// This receive antenna hears too few frames by itself, or never the same ones as the others within the longest delay.
    NotAligned {
        antenna: usize,
        hears_frames: bool,
    },
    /// Two carriers of one end are `cfo` cycles per sample apart. If the `antenna` is known, that is only up to whole cycles a frame.
    SeparateClocks {
        is_transmitter: bool,
        antenna: Option<usize>,
        cfo: f64,
    },
}

/// Times are in samples, and frequencies in cycles per sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Impairment {
    Echoes { delay_spread: f64 },
    Fading { doppler: f64 },
    PhaseNoise { linewidth: f64, may_be_wider: bool },
    ClockOffset { sfo: f64 },
    Image { is_receivers: bool, power: f32 },
    Spur { frequency: f32, power: f32 },
    Interference { unevenness: f32 },
    Bursts { share: f32, power: f32 },
    Compression { power: f32, only_antenna: Option<usize> },
    Unexplained { power: f64 },
}
