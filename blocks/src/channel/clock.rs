//! The unknown delay and the offset between the two sample clocks.

use super::filtering::{BLOCK, Line, load_vector};
use crate::resample::interpolation_tap;
use crate::simd::*;

/// The interpolator's length, which keeps its error about 70 dB down across the occupied band.
const TAPS: usize = 24;
const PHASES: usize = 1024;

/// A queue of samples, read at a slightly different rate than it is written.
#[derive(Clone, Debug)]
pub(super) struct Clock {
    pub lines: Vec<Line>,
    /// Where the queue ends on each line, and where it begins.
    pub filled: usize,
    front: usize,
    delay: usize,
    /// Output n reads the input at n·(1 + `offset`). That is computed afresh for each block, so no error builds up.
    offset: f64,
    produced: u64,
    consumed: u64,
    /// The interpolator for each fraction of a sample; empty without an offset.
    bank: Vec<[f32; TAPS]>,
}

impl Clock {
    pub fn new(antennas: usize, delay: usize, offset: f64) -> Self {
        let centre = |phase: usize| (TAPS / 2 - 1) as f64 + phase as f64 / PHASES as f64;
        let interpolator =
            |phase: usize| std::array::from_fn(|tap| interpolation_tap(tap as f64 - centre(phase), TAPS as f64, 6.8));
        let bank: Vec<[f32; TAPS]> = (0..if offset == 0.0 { 0 } else { PHASES + 1 }).map(interpolator).collect();
        // The spare sample lets a slow clock start before the first.
        let filled = delay + if bank.is_empty() { 0 } else { TAPS / 2 };
        Self { lines: vec![Line::default(); antennas], filled, front: 0, delay, offset, produced: 0, consumed: 0, bank }
    }

    /// The output position at which the input's sample `position` appears.
    pub fn arrival(&self, position: u64) -> f64 {
        (position + self.delay as u64) as f64 / (1.0 + self.offset)
    }

    /// Input that pushes out all that is queued.
    pub fn tail(&self) -> usize {
        self.delay + TAPS + 2 * BLOCK
    }

    /// Takes `count` samples that were appended to the lines, and reads about as many into `outputs`. Returns how many.
    pub fn run(&mut self, count: usize, outputs: &mut [Line]) -> usize {
        self.filled += count;
        let room = count + count / 1000 + 3 * BLOCK;
        outputs.iter_mut().for_each(|line| line.resize(line.len().max(room)));
        let (written, used) = vectorised!(simd => {
            if self.bank.is_empty() { self.copy(simd, count, outputs) } else { self.resample(simd, room, outputs) }
        });
        (self.front, self.consumed) = (self.front + used, self.consumed + used as u64);
        // Moving the queue on every call would cost as much as the delay is long.
        if 2 * self.front >= self.filled {
            self.lines.iter_mut().for_each(|line| line.shift_down(self.front..self.filled));
            self.filled -= std::mem::take(&mut self.front);
        }
        written
    }

    #[inline(always)]
    fn copy<S: Simd>(&self, simd: S, count: usize, outputs: &mut [Line]) -> (usize, usize) {
        for (line, output) in self.lines.iter().zip(outputs) {
            for first in (0..count).step_by(LANES) {
                output.store(first, line.load(simd, self.front + first));
            }
        }
        (count, count)
    }

    #[inline(always)]
    fn resample<S: Simd>(&mut self, simd: S, room: usize, outputs: &mut [Line]) -> (usize, usize) {
        let mut written = 0;
        loop {
            let drift = (self.produced as f64 + (BLOCK - 1) as f64 / 2.0) * self.offset;
            let first = (self.produced as i64 + 1 + drift.floor() as i64 - self.consumed as i64) as usize;
            // The delay stays queued, as it does without an offset.
            let queued = self.filled - self.front;
            if first + TAPS + BLOCK + self.delay > queued || written + BLOCK > room {
                return (written, first.min(queued));
            }
            let taps = &self.bank[((drift - drift.floor()) * PHASES as f64).round() as usize];
            for (line, output) in self.lines.iter().zip(outputs.iter_mut()) {
                let mut sums = [Cx::zero(simd); 2];
                for (window, &tap) in line.windows(self.front + first, TAPS, BLOCK).zip(taps) {
                    let (early, late) = (load_vector(simd, window, 0), load_vector(simd, window, 1));
                    sums[0] = Cx { re: early.re.mul_add(tap, sums[0].re), im: early.im.mul_add(tap, sums[0].im) };
                    sums[1] = Cx { re: late.re.mul_add(tap, sums[1].re), im: late.im.mul_add(tap, sums[1].im) };
                }
                output.store(written, sums[0]);
                output.store(written + LANES, sums[1]);
            }
            written += BLOCK;
            self.produced += BLOCK as u64;
        }
    }
}
