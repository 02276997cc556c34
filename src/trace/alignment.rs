//! The phase and the delay that a receiver gives each packet, and each of its chains.
//!
//! They change no singular value. But the emulator moves from one snapshot to the next, and would play each such jump
//! as fading far faster than the room's.

use num_complex::Complex64;

use super::selection::{RX, Selection, TX};
use crate::stats::median;

/// Each snapshot is pulled by this share towards no delay, so that small errors cannot add up.
const PULL: f64 = 0.02;
/// A trace jumps if this many of its snapshots do.
const JUMPING_SHARE: f64 = 0.01;
/// Snapshots that differ by more than this share of their power, once aligned, have little to do with each other.
const UNRELATED: f64 = 0.5;

/// The phase at the carrier, and its growth with each spacing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rotation(f64, pub f64);

impl Rotation {
    /// The one that best explains `values`, which lie at `positions`.
    pub fn of(values: &[Complex64], positions: &[f64]) -> Self {
        let near = (1..values.len()).filter(|&k| positions[k] - positions[k - 1] == 1.0);
        let mut rotation = Self(0.0, near.map(|k| values[k] * values[k - 1].conj()).sum::<Complex64>().arg());
        let weight: f64 = values.iter().map(|value| value.norm()).sum();
        let centre = values.iter().zip(positions).map(|(value, x)| value.norm() * x).sum::<f64>() / weight;
        let inertia: f64 = values.iter().zip(positions).map(|(value, x)| value.norm() * (x - centre).powi(2)).sum();
        for step in 0..4 {
            let (mut sum, mut moment) = (Complex64::ZERO, Complex64::ZERO);
            for (value, x) in values.iter().zip(positions) {
                let left = value * rotation.undo(*x);
                (sum, moment) = (sum + left, moment + left * (x - centre));
            }
            rotation.0 += sum.arg();
            if step < 3 && inertia > 0.0 {
                rotation.1 += (moment * Complex64::cis(-sum.arg())).im / inertia;
            }
        }
        rotation
    }

    pub fn undo(self, position: f64) -> Complex64 {
        Complex64::cis(-self.0 - self.1 * position)
    }
}

pub struct Alignment {
    /// [`RX`], or [`TX`] if it is that axis whose chains jump.
    side: usize,
    chains: usize,
    /// By snapshot, then chain.
    rotations: Vec<Rotation>,
    /// For each of those after the first: its distance from the last as it was and once aligned, over its power, and
    /// whether it rotated unlike the last.
    steps: Vec<(f64, f64, bool)>,
}

impl Alignment {
    pub fn find(trace: &Selection, positions: &[f64]) -> Self {
        let (rows, columns) = (Self::along(RX, trace, positions), Self::along(TX, trace, positions));
        let left = |alignment: &Self| alignment.steps.iter().map(|step| step.1).sum::<f64>();
        if left(&columns) < 0.5 * left(&rows) { columns } else { rows }
    }

    fn along(side: usize, trace: &Selection, positions: &[f64]) -> Self {
        let shape @ [snapshots, bins, ..] = trace.shape();
        let (chains, size) = (shape[side], shape[RX + TX - side]);
        let (mut rotations, mut steps) = (vec![Rotation::default(); snapshots * chains], Vec::new());
        for chain in 0..chains {
            // Both by bin, then antenna of the other side.
            let (mut last, mut last_aligned, mut last_step) = (Vec::new(), Vec::new(), Complex64::ZERO);
            for snapshot in 0..snapshots {
                let index = |k: usize| {
                    if side == RX {
                        [snapshot, k / size, chain, k % size]
                    } else {
                        [snapshot, k / size, k % size, chain]
                    }
                };
                let now: Vec<Complex64> = (0..bins * size).map(|k| trace.entry(index(k))).collect();
                let own_slope = now.iter().zip(&now[size..]).map(|(a, b)| b * a.conj()).sum::<Complex64>().arg();
                let mut rotation = Rotation(0.0, own_slope);
                if snapshot > 0 {
                    let likeness =
                        |(a, b): (&[Complex64], &[Complex64])| a.iter().zip(b).map(|(a, b)| a * b.conj()).sum();
                    let products: Vec<Complex64> =
                        now.chunks(size).zip(last_aligned.chunks(size)).map(likeness).collect();
                    rotation = Rotation::of(&products, positions);
                    rotation.1 += PULL * Complex64::cis(own_slope - rotation.1).arg();
                }
                let undone = now.chunks(size).zip(positions).map(|(values, &x)| (values, rotation.undo(x)));
                let aligned: Vec<Complex64> =
                    undone.flat_map(|(values, undo)| values.iter().map(move |z| z * undo)).collect();
                let power = now.iter().chain(&last).map(|z| z.norm_sqr()).sum::<f64>() / 2.0;
                if snapshot > 0 && power > 0.0 {
                    let distance = |a: &[Complex64], b: &[Complex64]| {
                        a.iter().zip(b).map(|(a, b)| (a - b).norm_sqr()).sum::<f64>()
                    };
                    let before = rotations[(snapshot - 1) * chains + chain];
                    // The phase's step, and the delay's as a phase at the band's edge.
                    let step = Complex64::new(
                        Complex64::cis(rotation.0 - before.0).arg(),
                        (rotation.1 - before.1) * positions[bins - 1],
                    );
                    let is_erratic = snapshot > 1 && (step - last_step).norm() > 0.5 * step.norm();
                    steps.push((distance(&now, &last) / power, distance(&aligned, &last_aligned) / power, is_erratic));
                    last_step = step;
                }
                (rotations[snapshot * chains + chain], last, last_aligned) = (rotation, now, aligned);
            }
        }
        Self { side, chains, rotations, steps }
    }

    fn usual_distance(&self) -> f64 {
        median(self.steps.iter().map(|step| step.1))
    }

    /// Whether each snapshot is a channel of its own, with or without alignment.
    pub fn are_unrelated(&self) -> bool {
        self.usual_distance() > UNRELATED
    }

    /// Whether snapshots differ, by fits and starts, in little but phase and delay. A moving room does so smoothly.
    pub fn is_needed(&self) -> bool {
        let least = (4.0 * self.usual_distance()).max(1e-3);
        let jumps =
            self.steps.iter().filter(|&&(raw, aligned, is_erratic)| is_erratic && raw > least.max(4.0 * aligned));
        !self.are_unrelated() && jumps.count() as f64 > JUMPING_SHARE * self.steps.len() as f64
    }

    /// What an entry is to be multiplied by.
    pub fn factor(&self, index: [usize; 4], position: f64) -> Complex64 {
        self.rotations[index[0] * self.chains + index[self.side]].undo(position)
    }
}
