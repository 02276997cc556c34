//! What the blocks measure. It flows one way, to the monitor and the summary; no receiver block decodes with it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use gcmb_blocks::detect::Effort;
use gcmb_blocks::ofdm::{Impairments, InputLevel};
use gcmb_blocks::rate::Mode;
use gcmb_blocks::{Complex32, MAX_ANTENNAS};

use super::Link;
use crate::stats::ErrorHistory;

const RECENT_FRAMES: usize = 512;
/// Latencies are counted in bins of 1/16 octave, from 1 µs.
const BINS_PER_OCTAVE: f64 = 16.0;

/// Totals since the start, and the latest values.
#[derive(Clone, Debug, Default)]
pub struct Telemetry {
    /// What the radio really runs at.
    pub sample_rate: f64,
    /// Of the latest frame sent or received.
    pub mode: Mode,
    pub report_age: u16,

    /// The transmitter's run, if it is in this process.
    pub own_run_id: Option<u16>,
    pub frames_sent: u64,
    pub last_sequence_sent: u32,
    pub samples_sent: u64,
    pub closed_loop_sent: u64,
    /// When recent frames left the source, by sequence number.
    departures: Vec<Option<(u32, Instant)>>,
    latencies: Vec<u64>,

    pub input: InputLevel,
    /// Where an emulator clips.
    pub full_scale: Option<f32>,
    pub false_starts: u64,
    pub detections: u64,
    pub headers: u64,
    pub closed_loop_received: u64,
    pub carrier_offset: f32,
    pub clock_offset: f32,
    /// Sums over frames of Σ|H|²/S, of N0, and of the power of each transmit and each receive antenna's paths.
    pub signal_power: f64,
    pub noise_power: f64,
    pub path_powers: [[f64; MAX_ANTENNAS]; 2],
    pub impairments: Impairments,
    /// The sum of the error vector's power over frames, and those frames.
    pub error_vector: (f64, u64),
    /// λ1 and λ2 across the band.
    pub singular_values: Vec<[f32; 2]>,
    /// λ1²/N0 and λ2²/N0 of some subcarriers of the latest frames: a ring.
    pub recent_snrs: Vec<[f32; 2]>,
    pub feedback_bytes: u64,
    pub effort: Effort,
    pub scatter: Vec<Complex32>,

    /// Frames from the first heard to the last, by their sequence numbers.
    pub frames_spanned: u64,
    pub frames_received: u64,
    pub frame_errors: u64,
    pub errors: ErrorHistory,
    pub raw_errors: ErrorHistory,
    pub good_bits: u64,

    pub transfer: Option<Transfer>,
    /// Rare events, by name.
    pub counters: BTreeMap<&'static str, u64>,
    /// Each radio's settings as they were read back.
    pub radios: Vec<String>,
}

/// How far a file has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Transfer {
    pub bytes: u64,
    pub total: Option<u64>,
}

impl Telemetry {
    pub(super) fn new(link: &Link) -> Self {
        Self {
            sample_rate: link.sample_rate,
            mode: link.mode,
            departures: vec![None; RECENT_FRAMES],
            latencies: vec![0; 26 * BINS_PER_OCTAVE as usize],
            recent_snrs: vec![[0.0; 2]; RECENT_FRAMES],
            ..Self::default()
        }
    }

    pub fn counter(&self, name: &str) -> u64 {
        self.counters.get(name).copied().unwrap_or(0)
    }

    /// Samples on each antenna: those sent, or without a transmitter those received.
    pub fn samples(&self) -> u64 {
        if self.own_run_id.is_some() { self.samples_sent } else { self.input.samples }
    }

    pub fn note_departure(&mut self, sequence: u32, time: Instant) {
        self.last_sequence_sent = sequence;
        self.departures[sequence as usize % RECENT_FRAMES] = Some((sequence, time));
    }

    pub fn note_arrival(&mut self, sequence: u32, time: Instant) {
        if let Some((_, departure)) =
            self.departures[sequence as usize % RECENT_FRAMES].filter(|sent| sent.0 == sequence)
        {
            let bin = ((time - departure).as_secs_f64() * 1e6).log2() * BINS_PER_OCTAVE;
            let last = self.latencies.len() - 1;
            self.latencies[(bin as usize).min(last)] += 1;
        }
    }

    /// The time from source to counter that `share` of the frames stayed under, to within 5 %.
    pub fn latency(&self, share: f64) -> Option<Duration> {
        let (total, mut seen) = (self.latencies.iter().sum::<u64>() as f64, 0);
        let bin = self.latencies.iter().position(|count| {
            seen += count;
            seen > 0 && seen as f64 >= share * total
        })?;
        Some(Duration::from_secs_f64(((bin + 1) as f64 / BINS_PER_OCTAVE).exp2() * 1e-6))
    }

    /// Takes the error vector's `power` in a frame that stands for so many `frames`.
    pub fn note_error_vector(&mut self, power: f32, frames: u64) {
        if power.is_finite() {
            self.error_vector = (self.error_vector.0 + f64::from(power) * frames as f64, self.error_vector.1 + frames);
        }
    }

    /// The error vector in dB over the frames since `before`.
    pub fn evm_db_since(&self, before: &Self) -> Option<f64> {
        let power =
            (self.error_vector.0 - before.error_vector.0) / (self.error_vector.1 - before.error_vector.1) as f64;
        Some(10.0 * power.log10()).filter(|evm_db| evm_db.is_finite())
    }

    /// The received SNR in dB over the frames since `before`.
    pub fn snr_db_since(&self, before: &Self) -> Option<f64> {
        let snr = (self.signal_power - before.signal_power) / (self.noise_power - before.noise_power);
        Some(10.0 * snr.log10()).filter(|snr_db| snr_db.is_finite())
    }
}
