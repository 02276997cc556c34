//! What the built-in blocks measure, each with a [`Meter`](crate::graph::Meter) of its own. The summary and the monitor
//! are made from these, so a block of your own that publishes one takes its part there.
//!
//! Measurements flow one way. No block decodes with another's.

use std::time::Duration;

use gcmb_blocks::beamform::Svd;
use gcmb_blocks::detect::Effort;
use gcmb_blocks::ofdm::{Frame, Impairments, InputLevel};
use gcmb_blocks::rate::Mode;
use gcmb_blocks::{Complex32, MAX_ANTENNAS, Matrices};

use super::messages::{Estimate, FrameCount, Quality};
use crate::runtime::Measurement;
pub use crate::stats::ErrorHistory;

/// Subcarriers of a frame that the monitor shows, and frames from which it takes the ideal BER.
const SHOWN: usize = 48;
const RECENT_FRAMES: usize = 512;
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
    pub mode: Mode,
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
    /// Of the latest frame.
    pub mode: Mode,
    /// Likewise; 0 is open loop.
    pub report_age: u16,
    /// Likewise, in turns a sample.
    pub carrier_offset: f32,
    /// Likewise.
    pub clock_offset: f32,
    /// What the frames have shown.
    pub impairments: Impairments,
}

impl Heard {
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

/// By a channel estimator.
#[derive(Clone, Debug)]
pub struct Sounded {
    /// Sums over frames of Σ|H|²/S, of N0, and of the power of each transmit and each receive antenna's paths.
    pub(crate) signal_power: f64,
    pub(crate) noise_power: f64,
    pub(crate) path_powers: [[f64; MAX_ANTENNAS]; 2],
    /// λ1 and λ2 across the band.
    pub(crate) singular_values: Option<[[f32; 2]; SHOWN]>,
    /// λ1²/N0 and λ2²/N0 of some subcarriers of the latest frames: a ring.
    pub(crate) recent_snrs: [[f32; 2]; RECENT_FRAMES],
    /// The sum of the error vector's power over frames, and those frames.
    pub(crate) error_vector: (f64, u64),
    /// Sums over closed-loop frames of the first beam's share of the power beyond an even one, and of the most that this
    /// could be; and those frames.
    pub(crate) beam_gains: (f64, f64, f64),
}

impl Default for Sounded {
    fn default() -> Self {
        let (signal_power, noise_power, path_powers, singular_values, error_vector, beam_gains) = Default::default();
        Self {
            signal_power,
            noise_power,
            path_powers,
            singular_values,
            recent_snrs: [[0.0; 2]; RECENT_FRAMES],
            error_vector,
            beam_gains,
        }
    }
}

impl Sounded {
    /// Takes a frame, the `channel` that was estimated for it, and the SVD that is fed back.
    pub fn note(&mut self, frame: &Frame, channel: &Matrices, svd: &Svd) {
        let (size, quality) = (frame.data.rows(), Quality::of(frame, channel));
        self.signal_power += quality.signal_power;
        self.noise_power += quality.noise_power;
        let values = |carrier: usize| [0, 1].map(|stream| svd.singular_value(carrier, stream));
        let step = channel.carriers() / SHOWN;
        self.singular_values = Some(std::array::from_fn(|k| values(k * step).map(|value| value / frame.gain)));

        // One subcarrier of each frame, in turn, is enough for the averages.
        let turn = frame.header.sequence as usize;
        let carrier = turn * 19 % channel.carriers();
        self.recent_snrs[turn % RECENT_FRAMES] =
            values(carrier).map(|value| value.powi(2) / frame.noise_variance.max(1e-9));
        for (row, column) in (0..size * size).map(|k| (k / size, k % size)) {
            let power = f64::from(channel.get(carrier, row, column).norm_sqr());
            self.path_powers[0][column] += power;
            // A receive chain's gain does not matter, as long as its noise has it too.
            self.path_powers[1][row] +=
                power * f64::from(frame.noise_variance / frame.noise_at(carrier, row).max(1e-20));
        }
    }

    /// Takes an `estimate` and the `svd` of its channel, to see how well the beams that the frame took fit that.
    pub fn note_beams(&mut self, estimate: &Estimate, svd: &Svd) {
        let Some(header) = estimate.header.filter(|header| header.report_age > 0) else { return };
        let (channel, size) = (&estimate.channel, estimate.channel.rows());
        let carrier = header.sequence as usize * 19 % channel.carriers();
        let beyond_even =
            |power: &dyn Fn(usize) -> f32| f64::from(power(0) / (0..size).map(power).sum::<f32>()) - 1.0 / size as f64;
        let got = beyond_even(&|beam| (0..size).map(|row| channel.get(carrier, row, beam).norm_sqr()).sum());
        let best = beyond_even(&|beam| svd.singular_value(carrier, beam).powi(2));
        if (got + best).is_finite() {
            self.beam_gains = (self.beam_gains.0 + got, self.beam_gains.1 + best, self.beam_gains.2 + 1.0);
        }
    }

    /// The share of beamforming's gain that the frames since `before` got: 1 on the right beams, and 0 on unrelated ones.
    /// `None` if they are few, or all beams are about as good.
    pub fn beam_match_since(&self, before: &Self) -> Option<f64> {
        let (now, before) = (self.beam_gains, before.beam_gains);
        let (got, best, frames) = (now.0 - before.0, now.1 - before.1, now.2 - before.2);
        (frames >= 30.0 && best > 0.2 * frames).then(|| (got / best).clamp(0.0, 1.0))
    }

    /// Takes the error vector's `power` in a frame that stands for so many `frames`.
    pub fn note_error_vector(&mut self, power: f32, frames: u64) {
        if power.is_finite() {
            self.error_vector = (self.error_vector.0 + f64::from(power) * frames as f64, self.error_vector.1 + frames);
        }
    }

    /// The received SNR in dB over the frames since `before`.
    pub fn snr_db_since(&self, before: &Self) -> Option<f64> {
        decibels((self.signal_power - before.signal_power) / (self.noise_power - before.noise_power))
    }

    /// The error vector in dB over the frames since `before`.
    pub fn evm_db_since(&self, before: &Self) -> Option<f64> {
        decibels((self.error_vector.0 - before.error_vector.0) / (self.error_vector.1 - before.error_vector.1) as f64)
    }
}

fn decibels(ratio: f64) -> Option<f64> {
    Some(10.0 * ratio.log10()).filter(|db| db.is_finite())
}

/// By a block that sends CSI reports, or takes them from a peer.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Reported {
    /// Their size in all.
    pub bytes: u64,
}

/// By a detector.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Decoded {
    /// The work so far.
    pub effort: Effort,
}

/// By a detector, whenever its [knob](Self::KNOB) is not 0.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Scatter {
    /// Equalised points, for the constellation display.
    pub points: Vec<Complex32>,
}

impl Scatter {
    /// The knob by which the monitor asks for fresh points. The detector sets it back to 0.
    pub const KNOB: &str = "wants_scatter";
}

impl Clone for Scatter {
    fn clone(&self) -> Self {
        Self { points: self.points.clone() }
    }

    fn clone_from(&mut self, other: &Self) {
        self.points.clone_from(&other.points);
    }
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
}

macro_rules! measurements {
    ($($measurement:ty),+) => {
        $(impl Measurement for $measurement {})+
    };
}
measurements!(Sent, Precoded, Heard, Sounded, Reported, Decoded, Scatter, Counted, Delivered, Transfer, Tuned);
