//! What the built-in blocks measure, each with a [`Meter`](crate::graph::Meter) of its own. The summary and the monitor
//! are made from these, so a block of your own that publishes one takes its part there.
//!
//! Measurements flow one way. No block decodes with another's.

use std::time::Duration;

use gcmb_blocks::beamform::PredictionScore;
use gcmb_blocks::detect::{Algorithm, Effort};
use gcmb_blocks::ofdm::{Format, Frame, Impairments, InputLevel};
use gcmb_blocks::rate::Mcs;
use gcmb_blocks::{Complex32, Matrices};

pub use super::comparison::Compared;
use super::continuity::Continuity;
pub use super::gaps::Gaps;
use super::messages::FrameCount;
pub use super::sounded::Sounded;
pub use super::specimen::SpecimenCollector;
use crate::runtime::Measurement;
pub use crate::stats::ErrorHistory;

/// The most samples of each antenna that the monitor gets for its spectrum.
const EXCERPT_SAMPLES: usize = 8192;
/// Latencies are counted in bins of 1/16 octave, from 1 µs to a minute.
const BINS_PER_OCTAVE: usize = 16;
const OCTAVES: usize = 26;

/// By a source.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sent {
    /// Frames that count.
    pub frames: u64,
    /// Those that only closed the loop on a new draw of the channel.
    pub uncounted: u64,
    /// The samples of all, on each antenna.
    pub samples: u64,
    /// The OFDM symbols that they gave to feedback on the other direction.
    pub feedback_symbols: u64,
    /// Of the latest.
    pub mode: Mcs,
}

/// By a precoder.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Precoded {
    /// Frames that followed a CSI report.
    pub closed_loop: u64,
    /// Of the latest frame; 0 is open loop.
    pub report_age: u16,
}

/// By an OFDM receiver.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Heard {
    /// The samples.
    pub input: InputLevel,
    /// Preambles that no sounding followed.
    pub false_starts: u64,
    /// Preambles confirmed.
    pub detections: u64,
    /// Headers decoded.
    pub headers: u64,
    /// Those that named a CSI report.
    pub closed_loop: u64,
    /// The sum of those reports' ages, in frames.
    pub report_ages: u64,
    /// The OFDM symbols that the frames gave to feedback on the other direction, and the samples of all the frames.
    pub feedback_symbols: u64,
    /// See `feedback_symbols`.
    pub frame_samples: u64,
    /// Frames of this station's own transmitter, which were passed over.
    pub own_frames: u64,
    /// The beacons of a transmitter on several boards, which were passed over.
    pub beacons: u64,
    /// The latest frame's mode.
    pub mode: Mcs,
    /// The age of the latest frame's CSI report, in frames; 0 is open loop.
    pub report_age: u16,
    /// The latest frame's CFO, in cycles per sample.
    pub carrier_offset: f32,
    /// The latest frame's SFO: 1e-6 for each ppm.
    pub clock_offset: f32,
    /// What the frames have shown.
    pub impairments: Impairments,
    pub(crate) continuity: Continuity,
    /// See [`Receiver::preamble_spacing`](gcmb_blocks::ofdm::Receiver::preamble_spacing).
    pub preamble_spacing: Option<f64>,
}

impl Heard {
    /// Checks that a `frame` starts where the last one and its number say that it should.
    pub fn check_timing(&mut self, frame: &Frame, format: &Format) {
        self.continuity.note(frame, format.cyclic_prefix() as i64);
    }

    /// Excuses the next frame from that, after a gap that is known.
    pub fn expect_gap(&mut self) {
        self.continuity.expect_gap();
    }

    /// Takes a frame.
    pub fn note(&mut self, frame: &Frame) {
        self.headers += 1;
        self.feedback_symbols += u64::from(frame.header.feedback_symbols);
        self.frame_samples += frame.samples as u64;
        self.closed_loop += u64::from(frame.header.report_age > 0);
        self.report_ages += u64::from(frame.header.report_age);
        (self.mode, self.report_age) = (frame.header.mode, frame.header.report_age);
        (self.carrier_offset, self.clock_offset) = (frame.carrier_offset, frame.clock_offset);
    }
}

/// By a block that sends CSI reports, or takes them from a peer.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Reported {
    /// The size of the built-in reports in all.
    pub bytes: u64,
    /// The bits that a user's codec has put into its reports.
    pub own_bits: u64,
}

/// The counters of what a slow feedback codec has skipped: frames at the receiver, and reports at the transmitter.
pub(crate) const FRAMES_NOT_REPORTED: &str = "frames_skipped_by_slow_feedback";
pub(crate) const REPORTS_SKIPPED: &str = "reports_skipped_by_slow_feedback";
/// The counter of a user's reports at a transmitter with the built-in codec, and of built-in reports at one with a user's.
pub(crate) const REPORTS_OF_ANOTHER_CODEC: &str = "reports_of_another_codec";

/// By a channel estimator that predicts the beams.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Predicted {
    /// How far ahead, and how well.
    pub score: PredictionScore,
}

/// By a detector.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Decoded {
    /// The work so far.
    pub effort: Effort,
    /// What detected the latest frame.
    pub algorithm: Option<Algorithm>,
    /// The place of that frame among the samples, which tells the latest of several replicas.
    pub start: i64,
}

/// The counter of the frames on which a detector spared effort that they needed, to keep up with a radio.
pub const HURRIED_FRAMES: &str = "frames_with_less_effort";
/// The counter of the times that the automatic receive gain has moved while frames were being counted.
pub(crate) const LATE_GAIN_CHANGES: &str = "gain_changes_after_settling";

/// By a detector, whenever its [knob](Self::KNOB) is not 0.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Scatter {
    /// Equalised points, for the constellation display.
    pub points: Vec<Complex32>,
    /// As in [`Decoded`].
    pub start: i64,
}

impl Scatter {
    /// The knob by which the monitor asks for fresh points. The detector sets it back to 0.
    pub const KNOB: &str = "wants_scatter";
}

impl Clone for Scatter {
    fn clone(&self) -> Self {
        Self { points: self.points.clone(), start: self.start }
    }

    fn clone_from(&mut self, other: &Self) {
        self.points.clone_from(&other.points);
        self.start = other.start;
    }
}

/// By an OFDM receiver, whenever its [knob](Self::KNOB) is not 0.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Excerpt {
    /// Some of each antenna's latest samples, as they came.
    pub antennas: Vec<Vec<Complex32>>,
}

impl Excerpt {
    /// As [`Scatter::KNOB`].
    pub const KNOB: &str = "wants_excerpt";

    /// Takes the start of these samples.
    pub fn fill(&mut self, antennas: &[Vec<Complex32>]) {
        self.antennas = antennas.iter().map(|samples| samples[..samples.len().min(EXCERPT_SAMPLES)].into()).collect();
    }
}

/// By a channel estimator, whenever its [knob](Self::KNOB) is not 0.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Survey {
    /// H of one frame.
    pub channel: Matrices,
    /// The power of its error vector and of its noise on each subcarrier, over the signal's.
    pub errors: Vec<[f32; 2]>,
}

impl Survey {
    /// As [`Scatter::KNOB`].
    pub const KNOB: &str = "wants_survey";
}

/// By an error counter.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Counted {
    /// Frames from the first heard to the last, by their sequence numbers.
    pub frames_spanned: u64,
    /// Those that came.
    pub frames_received: u64,
    /// Those of them with a wrong payload.
    pub frame_errors: u64,
    /// In the test pattern, after FEC.
    pub errors: ErrorHistory,
    /// Before FEC.
    pub raw_errors: ErrorHistory,
    /// From the source to the counter.
    pub latencies: Latencies,
}

impl Counted {
    /// Takes a frame that came.
    pub fn add(&mut self, frame: &FrameCount) {
        self.frames_spanned += 1;
        self.frames_received += 1;
        self.frame_errors += u64::from(!frame.is_intact);
        frame.errors.into_iter().for_each(|(bits, errors)| self.errors.add(bits, errors));
        frame.raw_errors.into_iter().for_each(|(bits, errors)| self.raw_errors.add(bits, errors));
    }
}

/// By a source of datagrams or IP packets, from the moment at which it took each.
#[derive(Clone, Debug, Default)]
pub(crate) struct PacketDelays {
    /// To the departure of the frame that completed it at the receiver.
    pub until_sent: Latencies,
    pub until_confirmed: Latencies,
}

/// A histogram of times.
#[derive(Clone, Debug)]
pub struct Latencies([u64; OCTAVES * BINS_PER_OCTAVE]);

impl Default for Latencies {
    fn default() -> Self {
        Self([0; OCTAVES * BINS_PER_OCTAVE])
    }
}

impl Latencies {
    /// Takes one.
    pub fn add(&mut self, time: Duration) {
        let bin = (time.as_secs_f64() * 1e6).log2() * BINS_PER_OCTAVE as f64;
        self.0[(bin as usize).min(OCTAVES * BINS_PER_OCTAVE - 1)] += 1;
    }

    /// The time that a `share` of them stayed under, to within 5 %.
    pub fn quantile(&self, share: f64) -> Option<Duration> {
        let (total, mut seen) = (self.0.iter().sum::<u64>() as f64, 0);
        let bin = self.0.iter().position(|count| {
            seen += count;
            seen > 0 && seen as f64 >= share * total
        })?;
        Some(Duration::from_secs_f64(((bin + 1) as f64 / BINS_PER_OCTAVE as f64).exp2() * 1e-6))
    }
}

/// By a block at which a payload arrives.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Delivered {
    /// Of intact test patterns, or of a user's data.
    pub bits: u64,
}

/// By the end of a file transfer that knows best how far it has come.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Transfer {
    /// Those that have arrived.
    pub bytes: u64,
    /// The file's length, if that is known.
    pub total: Option<u64>,
}

/// By a radio, once it is set up.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Tuned {
    /// Its settings as they were read back.
    pub report: String,
    /// The block's name.
    pub name: String,
    /// Its direction.
    pub is_transmitter: bool,
    /// The sum of its stages, or the driver's overall figure.
    pub gain_db: f64,
    /// The least and the most that the radio has.
    pub gain_range_db: (f64, f64),
    /// Whether gcmb chooses it.
    pub is_gain_auto: bool,
    /// The value of its key `gains` for some 10 dB more; empty if there is no more.
    pub higher_gains: String,
    /// The ports in use.
    pub ports: String,
    /// The carrier.
    pub frequency_hz: f64,
    /// What passes between it and the computer.
    pub bytes_per_s: f64,
    /// Its rate over the link's.
    pub oversampling: usize,
    /// Whether its driver reports overflows, or for a transmitter underflows.
    pub tells_losses: bool,
    pub(crate) levels: Option<Levels>,
    /// Of its converter, over full scale.
    pub(crate) step: f64,
    /// The board's own overflows or underflows, which a reading fills in.
    pub(crate) losses: u64,
}

/// A board's part in a link budget. Boards and bands differ by 10 dB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Levels {
    /// Of a tone at full scale, at a gain of 0 dB.
    pub output_dbm: f64,
    /// The tone that fills the converter at the least gain, and the input that may do damage.
    pub full_scale_dbm: f64,
    pub limit_dbm: f64,
    pub noise_figure_db: f64,
    /// What the manual prescribes for a cable to its input.
    pub attenuator_db: f64,
}

/// The counter of I and Q values that an oversampling radio had at full scale, which its filter hides from the receiver.
pub(crate) const CLIPPED_BY_RADIO: &str = "samples_clipped";

macro_rules! measurements {
    ($($measurement:ty),+) => {
        $(impl Measurement for $measurement {})+
    };
}
measurements!(
    Sent,
    Precoded,
    Heard,
    Sounded,
    Predicted,
    Reported,
    Decoded,
    Scatter,
    Excerpt,
    Survey,
    Counted,
    Delivered,
    Transfer,
    Tuned,
    PacketDelays
);
