//! What a diagnosis can find. Each finding holds its evidence, and [`words`](super::words) puts it into sentences.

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

    InvalidSamples,
    /// A file's signed integers were read as unsigned ones, or the reverse.
    WrongSignBit,
    /// A file's samples reach full scale without piling up there.
    WrongFormat,
    Clipping {
        share: f64,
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
    Compression { power: f32 },
    Unexplained { power: f64 },
}
