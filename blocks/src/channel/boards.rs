//! Antennas on boards of their own: each starts at its own time, and each receiver has its own crystal.

use super::clock::Clock;
use super::filtering::Line;
use super::impairments::nth;
use crate::resample::DelayLines;
use crate::simd::*;
use crate::{Complex32, Error, ensure};

const MAX_CLOCK_PPM: f64 = 200.0;
/// A frame of the latest transmitter begins this many samples before a frame time does, which leaves room for a skew that is a little off.
const SLACK: usize = 4;

/// What sets an emulated channel's antennas apart. A list that is shorter than the antennas repeats, and an empty one is all zeros.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SeparateBoards {
    /// The samples by which each transmit antenna is late, rounded to whole ones.
    pub tx_delays: Vec<f64>,
    /// The samples by which each receive antenna's stream is late, rounded to whole ones.
    pub rx_delays: Vec<f64>,
    /// How much faster each receive antenna's crystal runs. It moves the carrier and the sample clock.
    pub rx_clocks_ppm: Vec<f64>,
}

impl SeparateBoards {
    /// Whether any antenna has a delay or a clock of its own.
    pub fn are_any(&self) -> bool {
        [&self.tx_delays, &self.rx_delays, &self.rx_clocks_ppm].into_iter().flatten().any(|&value| value != 0.0)
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let is_delay = |samples: &f64| (0.0..=1e8).contains(samples);
        ensure!(
            self.tx_delays.iter().chain(&self.rx_delays).all(is_delay),
            "a board's delay must be from 0 to 1e8 samples"
        );
        ensure!(
            self.rx_clocks_ppm.iter().all(|ppm| ppm.abs() <= MAX_CLOCK_PPM),
            "a board's clock error must be within ±{MAX_CLOCK_PPM} ppm"
        );
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(super) struct TransmitBoards {
    lines: DelayLines,
    delayed: Vec<Vec<Complex32>>,
}

impl TransmitBoards {
    /// All are delayed a little more, so that the latest is nearly whole `frame_samples` late. A new draw of the channel then still begins with a frame.
    pub fn new(boards: &SeparateBoards, antennas: usize, frame_samples: usize) -> Self {
        let (delay, mut lines) =
            (|antenna: usize| nth(&boards.tx_delays, antenna).round() as usize, DelayLines::new(antennas));
        let latest = (0..antennas).map(delay).max().unwrap_or(0);
        let added = if latest > 0 { (latest + SLACK).next_multiple_of(frame_samples) - SLACK - latest } else { 0 };
        (0..antennas).for_each(|antenna| lines.set_delay(antenna, delay(antenna) + added));
        Self { lines, delayed: vec![Vec::new(); antennas] }
    }

    pub fn longest_delay(&self) -> usize {
        self.lines.delays().max().unwrap_or(0)
    }

    /// The next `count` samples on the air. Without `inputs`, the transmitters send silence.
    pub fn run(&mut self, inputs: &[Vec<Complex32>], count: usize) -> &[Vec<Complex32>] {
        for (antenna, delayed) in self.delayed.iter_mut().enumerate() {
            delayed.clear();
            delayed.extend(inputs.get(antenna).map_or(&[][..], Vec::as_slice));
            delayed.resize(count, Complex32::ZERO);
        }
        self.lines.run(&mut self.delayed);
        &self.delayed
    }
}

#[derive(Clone, Debug)]
struct ReceiveBoard {
    clock: Clock,
    /// In cycles per sample.
    cfo: f64,
    resampled: [Line; 1],
    /// The samples that wait for those of a slower board, and their number.
    waiting: Line,
    filled: usize,
}

#[derive(Clone, Debug)]
pub(super) struct ReceiveBoards {
    boards: Vec<ReceiveBoard>,
    samples: i64,
}

impl ReceiveBoards {
    /// `carrier` is in cycles per sample.
    pub fn new(boards: &SeparateBoards, antennas: usize, carrier: f64) -> Self {
        let board = |antenna: usize| {
            let offset = (1.0 + 1e-6 * nth(&boards.rx_clocks_ppm, antenna)).recip() - 1.0;
            let clock = Clock::new(1, nth(&boards.rx_delays, antenna).round() as usize, offset);
            ReceiveBoard {
                clock,
                cfo: offset * carrier,
                resampled: Default::default(),
                waiting: Line::default(),
                filled: 0,
            }
        };
        Self { boards: (0..antennas).map(board).collect(), samples: 0 }
    }

    /// Input that pushes out all that is queued.
    pub fn tail(&self) -> usize {
        self.boards.iter().map(|board| board.clock.tail() + board.filled).max().unwrap_or(0)
    }

    /// Takes the first `count` samples of `lines`, and puts as many there as every board has. Returns that number.
    pub fn run(&mut self, lines: &mut [Line], count: usize) -> usize {
        for (board, line) in self.boards.iter_mut().zip(&*lines) {
            board.clock.lines[0].put(board.clock.filled, line, count);
            let written = board.clock.run(count, &mut board.resampled);
            board.waiting.put(board.filled, &board.resampled[0], written);
            board.filled += written;
        }
        let count = self.boards.iter().map(|board| board.filled).min().unwrap_or(0);
        for (board, line) in self.boards.iter_mut().zip(lines) {
            line.resize(line.len().max(count + LANES));
            vectorised!(simd => {
                let oscillator = Oscillator::new(simd, board.cfo);
                for first in (0..count).step_by(LANES) {
                    line.store(first, board.waiting.load(simd, first) * oscillator.at(self.samples + first as i64));
                }
            });
            board.waiting.shift_down(count..board.filled);
            board.filled -= count;
        }
        self.samples += count as i64;
        count
    }
}
