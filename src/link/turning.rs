//! Chains whose phases turn steadily against each other, as those on separate clocks do.

use gcmb_blocks::ofdm::Frame;
use gcmb_blocks::{Complex32, MAX_PORTS, Matrices};

/// The subcarriers that are compared from frame to frame.
const CARRIERS: usize = 8;
/// A turning is steady if the mean of its unit steps is this long, and that of fading is never so steady over this many radians.
const STEADY: f64 = 0.9;
const LEAST_RADIANS: f64 = 30.0;
/// In radians a frame. The receiver follows a slower turning.
const LEAST_STEP: f64 = 0.1;

/// By side, the transmitter first, and by chain: the sums of the real and the imaginary part of each frame's step against chain 0.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Turns {
    steps: [[[f64; 2]; MAX_PORTS]; 2],
    frames: f64,
}

impl Turns {
    /// The chain that has turned most steadily since `before`: whether it is a transmitter's, its number, and its radians a frame.
    pub fn steady_since(&self, before: &Self) -> Option<(bool, usize, f64)> {
        let frames = self.frames - before.frames;
        let mean = |side: usize, chain: usize| {
            [0, 1].map(|part| (self.steps[side][chain][part] - before.steps[side][chain][part]) / frames)
        };
        let chains = (0..2).flat_map(|side| (1..MAX_PORTS).map(move |chain| (side, chain)));
        let turns = chains
            .map(|(side, chain)| (side, chain, mean(side, chain)))
            .map(|(side, chain, [re, im])| (re.hypot(im), (side == 0, chain, im.atan2(re))));
        let steady = turns
            .filter(|&(length, (_, _, step))| length > STEADY && step.abs() > LEAST_STEP.max(LEAST_RADIANS / frames));
        steady.max_by(|a, b| a.0.total_cmp(&b.0)).map(|turn| turn.1)
    }
}

/// Keeps some of the last frame's channel, to compare the next one's with.
#[derive(Debug, Default)]
pub(crate) struct Turning {
    last: Vec<Complex32>,
    /// Where a frame starts that follows the last one directly, and with the same timing.
    next_start: Option<i64>,
}

impl Turning {
    /// Adds the step from the last frame to this `frame`, which has this `channel`.
    pub fn note(&mut self, frame: &Frame, channel: &Matrices, turns: &mut Turns) {
        let (rows, columns, spacing) = (channel.rows(), channel.columns(), channel.carriers() / CARRIERS);
        // By receive and then transmit chain: the correlation of the two frames, and the mean of their powers.
        let mut paths = [[(Complex32::ZERO, 0.0); MAX_PORTS]; MAX_PORTS];
        self.last.resize(CARRIERS * rows * columns, Complex32::ZERO);
        for (k, last) in self.last.iter_mut().enumerate() {
            let (row, column) = (k / CARRIERS % rows, k / CARRIERS / rows);
            let now = channel.get(k % CARRIERS * spacing, row, column);
            let (correlation, power) = &mut paths[row][column];
            (*correlation, *power) =
                (*correlation + now * last.conj(), *power + (now.norm_sqr() + last.norm_sqr()) / 2.0);
            *last = now;
        }
        if self.next_start.replace(frame.start + frame.samples as i64) != Some(frame.start) {
            return;
        }
        turns.frames += 1.0;
        let add = |a: (Complex32, f32), b: (Complex32, f32)| (a.0 + b.0, a.1 + b.1);
        let against = |own: (Complex32, f32), first: (Complex32, f32)| (own.0 * first.0.conj(), own.1 * first.1);
        // Transmit chains are compared within each row, since an aligner turns the rows by itself.
        let of_column = |column: usize| paths[..rows].iter().map(|row| against(row[column], row[0])).reduce(add);
        let whole = |row: usize| paths[row][..columns].iter().copied().reduce(add);
        let transmitters = (1..columns).filter_map(|column| Some((0, column, of_column(column)?)));
        let receivers = (1..rows).filter_map(|row| Some((1, row, against(whole(row)?, whole(0)?))));
        for (side, chain, (step, power)) in transmitters.chain(receivers).filter(|(_, _, (_, power))| power.is_normal())
        {
            let [re, im] = &mut turns.steps[side][chain];
            (*re, *im) = (*re + f64::from(step.re / power), *im + f64::from(step.im / power));
        }
    }
}
