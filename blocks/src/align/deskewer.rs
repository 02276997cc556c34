//! Bringing the transmitters into step.

use super::report::{self, LONGEST_DELAY_S};
use crate::frame::{Beacon, Format, Header, SkewNote, TRANSMIT_RMS, Transmitter};
use crate::resample::DelayLines;
use crate::{Complex32, MAX_PORTS, Matrices, Random, mix_seed};

/// A round that has had no answer for this long is given up. The receiver may have waited for the latest board, and then for others.
const PATIENCE_S: f64 = 3.0 * LONGEST_DELAY_S;
/// The most that one antenna is delayed, in units of the longest skew. A report that asks for more is wrong.
const MOST_DELAY: f64 = 4.0;
/// A beacon has the power of both antennas of a 2×2 frame, so that it is heard as far.
const BEACON_POWER: f32 = 2.0;

/// Delays the earlier ones of several transmitters that share a clock, by what an [`Aligner`](super::Aligner) reports.
///
/// For each frame time, call [`Self::beacon`] if [`Self::wants_beacon`], and else [`Self::delay`] with a frame.
#[derive(Clone)]
pub struct Deskewer {
    format: Format,
    run_id: u16,
    transmitter: Transmitter,
    head: Vec<Vec<Complex32>>,
    lines: DelayLines,
    most_delay: usize,
    /// The latest round, the frame times of it that are left, and what has been reported on it.
    round: u8,
    left: u64,
    lateness: [Option<u32>; MAX_PORTS],
    patience: u64,
    beacons: u64,
    corrections: [u64; MAX_PORTS],
    is_answered: bool,
    /// A station's notes on the other direction, and how many more beacons are to carry them.
    carried: Vec<SkewNote>,
    repeats: usize,
}

impl Deskewer {
    /// For the transmitter of this `run_id`. It starts with a round of beacons. Its patience with the receiver allows for a feedback delay
    /// of `delay_frames`.
    pub fn new(format: &Format, sample_rate: f64, run_id: u16, delay_frames: u64) -> Self {
        let patience = (PATIENCE_S * sample_rate) as u64 / format.frame_samples() as u64 + 2 * delay_frames + 16;
        Self {
            format: *format,
            run_id,
            transmitter: Transmitter::new(format),
            head: Vec::new(),
            lines: DelayLines::new(format.tx_antennas()),
            most_delay: (MOST_DELAY * LONGEST_DELAY_S * sample_rate) as usize + format.frame_samples(),
            // A report on an earlier run's first round must not pass for one on this run's.
            round: (run_id % 255) as u8 + 1,
            left: patience,
            lateness: [None; MAX_PORTS],
            patience,
            beacons: 0,
            corrections: [0; MAX_PORTS],
            is_answered: false,
            carried: Vec::with_capacity(MAX_PORTS),
            repeats: 0,
        }
    }

    /// Follows a skew report. One that is not sound, or about another round, changes nothing. Returns whether it has moved a board.
    pub fn take_report(&mut self, bytes: &[u8]) -> bool {
        let mut has_moved = false;
        for note in report::notes(bytes) {
            match note {
                SkewNote::Request if self.left == 0 => self.begin_round(),
                SkewNote::Lateness { round, antenna, samples } if round == self.round && !self.is_answered => {
                    self.lateness.iter_mut().skip(antenna.into()).take(1).for_each(|own| *own = Some(samples));
                    has_moved |= self.correct();
                }
                _ => {}
            }
        }
        has_moved
    }

    /// For a station: has the next beacons carry this skew report on the other direction.
    pub fn carry(&mut self, bytes: &[u8]) {
        self.carried.clear();
        self.carried.extend(report::notes(bytes).take(MAX_PORTS));
        self.repeats = self.carried.len() * self.format.tx_antennas();
    }

    /// Whether the next frame time is for a beacon.
    pub fn wants_beacon(&self) -> bool {
        self.left > 0 || self.repeats > 0
    }

    /// Replaces `antennas` with a frame time that holds a beacon. The very first holds noise at a frame's level, on which a receiver can set its gain.
    pub fn beacon(&mut self, antennas: &mut Vec<Vec<Complex32>>) {
        let (count, number) = (self.format.tx_antennas() as u64, self.beacons);
        antennas.resize_with(count as usize, Vec::new);
        for samples in antennas.iter_mut() {
            samples.clear();
            samples.resize(self.format.frame_samples(), Complex32::ZERO);
        }
        if number == 0 {
            let (mut random, size) = (Random::new(0), TRANSMIT_RMS * self.format.port_power().sqrt());
            antennas.iter_mut().flatten().for_each(|sample| *sample = random.gaussian() * size);
        } else {
            // The antennas take turns in an order that keeps changing, so that no skew makes their beacons collide every time.
            let antenna = (number + mix_seed(number / count, 0) % count) % count;
            self.repeats = self.repeats.saturating_sub(1);
            let beacon = Beacon {
                antenna: antenna as u8,
                round: if self.left > 0 { self.round } else { 0 },
                run_id: self.run_id,
                number: number as u16,
                note: self.carried.get((number / count) as usize % self.carried.len().max(1)).copied(),
            };
            self.write(beacon, &mut antennas[antenna as usize]);
        }
        if self.repeats == 0 {
            self.carried.clear();
        }
        (self.beacons, self.left) = (number + 1, self.left.saturating_sub(1));
        self.lines.run(antennas);
    }

    /// Delays the samples of a frame, in place.
    pub fn delay(&mut self, antennas: &mut [Vec<Complex32>]) {
        self.lines.run(antennas);
    }

    /// Replaces `antennas` with what is still delayed after the last frame.
    pub fn flush(&mut self, antennas: &mut Vec<Vec<Complex32>>) {
        self.lines.flush(antennas);
    }

    /// The samples by which each antenna is delayed, and the rounds that have found it late.
    pub fn boards(&self) -> impl Iterator<Item = (usize, u64)> {
        self.lines.delays().zip(self.corrections)
    }

    /// Whether the latest round has been answered.
    pub fn is_in_step(&self) -> bool {
        self.is_answered
    }

    /// Whether the latest round has ended without an answer.
    pub fn has_given_up(&self) -> bool {
        self.left == 0 && !self.is_answered
    }

    fn begin_round(&mut self) {
        (self.round, self.left, self.lateness, self.is_answered) =
            (self.round % 255 + 1, self.patience, [None; MAX_PORTS], false);
    }

    /// Ends the round, once every antenna's lateness has come. Returns whether any was late.
    fn correct(&mut self) -> bool {
        let antennas = self.format.tx_antennas();
        if self.lateness[..antennas].contains(&None) {
            return false;
        }
        let (lateness, mut wanted) = (self.lateness.map(|samples| samples.unwrap_or(0)), [0; MAX_PORTS]);
        self.lines
            .delays()
            .enumerate()
            .for_each(|(antenna, delay)| wanted[antenna] = delay as i64 - i64::from(lateness[antenna]));
        let least = wanted[..antennas].iter().copied().min().unwrap_or(0);
        if wanted[..antennas].iter().any(|delay| delay - least > self.most_delay as i64) {
            return false;
        }
        (0..antennas).for_each(|antenna| self.lines.set_delay(antenna, (wanted[antenna] - least) as usize));
        (self.left, self.is_answered) = (0, true);
        let is_news = |samples: u32| samples as usize > self.format.cyclic_prefix() / 2;
        (0..antennas).for_each(|antenna| self.corrections[antenna] += u64::from(is_news(lateness[antenna])));
        lateness != [0; MAX_PORTS]
    }

    /// A beacon is the first antenna's preamble, and then the sum of what all antennas send in the head of a frame.
    fn write(&mut self, beacon: Beacon, samples: &mut [Complex32]) {
        let (format, no_data) = (&self.format, Matrices::new(self.format.carriers(), self.format.tx_ports(), 0));
        self.transmitter.modulate(&Header::of_beacon(beacon), &no_data, None, &mut self.head);
        let scales = [format.port_power(), format.total_power()].map(|power| (BEACON_POWER / power).sqrt());
        for (n, sample) in samples[..self.head[0].len()].iter_mut().enumerate() {
            *sample = match n < format.preamble_samples() {
                true => self.head[0][n] * scales[0],
                false => self.head.iter().map(|antenna| antenna[n]).sum::<Complex32>() * scales[1],
            };
        }
    }
}
