//! The sphere decoder that every scheme without a SIMD decoder shares: a depth-first Schnorr–Euchner search.
//!
//! Unknowns are real. A complex symbol is two adjacent levels, and for HEX the upper level picks the row of the
//! constellation, which gives the lower its points. Noise has variance ½ in each real dimension.
//!
//! Regularising with α adds α·|x|² to the metric. Charging α·(peak − x²) at each level turns that into a constant and
//! keeps partial metrics growing, so the search stays exact ML.

use crate::MAX_ANTENNAS;
use crate::code::Dispersion;
use crate::detect::answer::LLR_LIMIT;
use crate::linalg::SortedQr;
use crate::modulation::{Axis, Constellation, Hex, gray};

/// The real unknowns of the largest codeword.
pub(super) const MAX_LEVELS: usize = 2 * Dispersion::MOST_SYMBOLS;
/// Above this many levels a lattice is regularised, and likely points are sought before the proof.
const SMALL: usize = 2 * MAX_ANTENNAS;

/// How a search went.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outcome {
    pub nodes: u64,
    pub over_budget: bool,
}

impl std::ops::AddAssign for Outcome {
    fn add_assign(&mut self, other: Self) {
        self.nodes += other.nodes;
        self.over_budget |= other.over_budget;
    }
}

const EXACT: u8 = 0;
/// Follows only paths that the noise makes likely, by the MMSE metric.
const LIKELY: u8 = 1;
/// Visits every point within [`LLR_LIMIT`] of the best.
const SOFT: u8 = 2;
/// Ends at the second point within a margin of the best.
const RIVAL: u8 = 3;

/// One level of the current path.
#[derive(Clone, Copy, Debug, Default)]
struct Level {
    axis: Axis,
    diagonal: f32,
    /// Turns the residual into the value that costs least.
    pull: f32,
    residual: f32,
    cost_above: f32,
    /// The real index that costs least, and the nearest untried indices on either side.
    centre: f32,
    below: i32,
    above: i32,
    index: u8,
}

impl Level {
    #[inline(always)]
    fn enter(&mut self, residual: f32, cost_above: f32) {
        (self.residual, self.cost_above) = (residual, cost_above);
        self.centre = residual * self.pull - self.axis.first / self.axis.step;
        self.below = ((self.centre + 1.0) as i32).clamp(0, self.axis.count as i32) - 1;
        self.above = self.below + 1;
    }

    /// Moves to the cheapest untried index.
    #[inline(always)]
    fn advance(&mut self) -> Option<f32> {
        let (has_below, has_above) = (self.below >= 0, self.above < self.axis.count as i32);
        let down = has_below & (!has_above | (2.0 * self.centre < (self.below + self.above) as f32));
        self.index = if down { self.below } else { self.above } as u8;
        self.below -= i32::from(down);
        self.above += i32::from(!down);
        (has_below | has_above).then(|| self.value())
    }

    #[inline(always)]
    fn value(&self) -> f32 {
        self.axis.value(self.index.into())
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Sphere {
    basis: SortedQr,
    hex: Option<&'static Hex>,
    /// The largest x² of any level.
    peak: f32,
    levels: Vec<Level>,
    /// For each level, the target less the levels above it.
    residuals: Vec<f32>,
    best: f32,
    best_mmse: f32,
    /// The best point's index for each column.
    answer: Vec<u8>,
    /// For soft output: the least metric with each label, for each axis or HEX symbol.
    least: Vec<f32>,
    label_bits: usize,
}

impl Sphere {
    /// Takes the matrix `entry(row, column)`, of `size` columns and at least as many `rows`. If `paired`, columns 2k and 2k + 1 are the real and imaginary parts
    /// of one symbol; HEX needs that.
    pub fn prepare(
        &mut self,
        constellation: Constellation,
        [rows, size]: [usize; 2],
        paired: bool,
        entry: impl Fn(usize, usize) -> f32,
    ) {
        self.basis.factor([rows, size], if paired { 2 } else { 1 }, if size > SMALL { 1.0 } else { 0.0 }, entry);
        self.hex = constellation.hex();
        let axis = self.hex.map_or_else(|| constellation.axis(), Hex::heights);
        self.peak = if self.hex.is_some() { 1.75 } else { axis.first * axis.first };
        self.label_bits = if self.hex.is_some() { constellation.bits() } else { axis.bits() };
        let diagonal = |level: usize| self.basis.column(level).as_flattened()[level];
        self.levels.clear();
        self.levels.extend((0..size).map(|level| Level { axis, diagonal: diagonal(level), ..Level::default() }));
        self.residuals.resize(size * self.basis.padded(), 0.0);
        self.answer.resize(size, 0);
        self.set_pull(self.basis.regularisation);
    }

    fn set_pull(&mut self, charge: f32) {
        for (k, level) in self.levels.iter_mut().enumerate() {
            let square = level.diagonal * level.diagonal;
            let step = self.hex.filter(|_| k % 2 == 0).map_or(level.axis.step, |hex| hex.row(0).step);
            level.pull = level.diagonal / ((square - charge).max(1e-6 * square) * step);
        }
    }

    /// Finds the point nearest to `observed` (zero-padded), no worse than `guess`. Returns each column's index.
    pub fn decide(&mut self, observed: &[f32], guess: Option<&[u8]>, budget: u64) -> (&[u8], Outcome) {
        self.start(observed);
        if let Some(guess) = guess {
            self.consider(guess);
        }
        let size = self.basis.size;
        let mut outcome = self.search::<EXACT>(0.0, if size > SMALL { budget.min(8 * size as u64) } else { budget });
        if outcome.over_budget && size > SMALL {
            // A depth-first search can spend its whole budget under one early mistake, so first find a good point.
            self.set_pull(0.0);
            for slack in [1.0, 3.0, 6.0, 10.0, 15.0] {
                outcome.nodes += self.search::<LIKELY>(slack, budget.saturating_sub(outcome.nodes)).nodes;
            }
            self.set_pull(self.basis.regularisation);
            let proof = self.search::<EXACT>(0.0, budget.saturating_sub(outcome.nodes));
            outcome = Outcome { nodes: outcome.nodes + proof.nodes, ..proof };
        }
        (&self.answer, outcome)
    }

    /// Whether a second point lies within `margin` of the one just decided, or `budget` cannot rule that out.
    pub fn has_rival(&mut self, margin: f32, budget: u64) -> bool {
        self.search::<RIVAL>(margin, budget).over_budget
    }

    /// Calls `put(column, bit, llr)` for each label bit of each column, or for HEX of each even column's symbol.
    pub fn llrs(&mut self, observed: &[f32], budget: u64, mut put: impl FnMut(usize, usize, f32)) -> Outcome {
        let bits = self.label_bits;
        self.least.clear();
        self.least.resize(self.basis.size << bits, f32::INFINITY);
        let mut outcome = self.decide(observed, None, budget).1;
        for (level, &column) in self.levels.iter_mut().zip(&self.basis.order) {
            level.index = self.answer[column];
        }
        self.note_labels(self.best);
        outcome += self.search::<SOFT>(0.0, budget.saturating_sub(outcome.nodes));
        for level in (0..self.basis.size).step_by(if self.hex.is_some() { 2 } else { 1 }) {
            for bit in 0..bits {
                let mut least = [self.best + LLR_LIMIT; 2];
                for (label, &metric) in self.least[level << bits..][..1 << bits].iter().enumerate() {
                    let side = &mut least[label >> (bits - 1 - bit) & 1];
                    *side = side.min(metric);
                }
                put(self.basis.order[level], bit, least[1] - least[0]);
            }
        }
        outcome
    }

    fn start(&mut self, observed: &[f32]) {
        let top = (self.basis.size - 1) * self.basis.padded();
        self.basis.project(observed, &mut self.residuals[top..]);
        (self.best, self.best_mmse) = (f32::INFINITY, f32::INFINITY);
        self.answer.fill(0);
    }

    /// Makes `point` the best so far.
    fn consider(&mut self, point: &[u8]) {
        let mut cost = 0.0;
        for k in (0..self.basis.size).rev() {
            self.enter(k, 0.0);
            let level = &mut self.levels[k];
            level.index = point[self.basis.order[k]];
            let value = level.value();
            cost += (level.residual - level.diagonal * value).powi(2)
                + self.basis.regularisation * (self.peak - value * value);
            if k > 0 {
                self.cancel(k, value);
            }
        }
        self.best = cost;
        self.answer.copy_from_slice(point);
    }

    #[inline(always)]
    fn enter(&mut self, k: usize, cost_above: f32) {
        if let Some(hex) = self.hex.filter(|_| k.is_multiple_of(2)) {
            self.levels[k].axis = hex.row(self.levels[k + 1].index.into());
        }
        self.levels[k].enter(self.residuals[k * self.basis.padded() + k], cost_above);
    }

    #[inline(always)]
    fn cancel(&mut self, k: usize, value: f32) {
        let width = self.basis.padded();
        let (below, above) = self.residuals[(k - 1) * width..].split_at_mut(width);
        self.basis.cancel(k, value, above, below);
    }

    /// `slack` is how far a [`LIKELY`] path may run above the mean cost of the noise, or a [`RIVAL`] above the best.
    fn search<const MODE: u8>(&mut self, slack: f32, budget: u64) -> Outcome {
        let size = self.basis.size;
        let charge = if MODE == LIKELY { 0.0 } else { self.basis.regularisation };
        let rounded = if MODE >= SOFT {
            0
        } else if self.hex.is_some() {
            1
        } else {
            self.basis.rounded
        };
        // Even the smallest budget allows one descent, so that there is an answer.
        let budget = if self.best < f32::INFINITY { budget } else { budget.max(size as u64) };
        let (mut k, mut nodes, mut leaves) = (size - 1, 0, 0);
        self.enter(k, 0.0);
        while k < size {
            let level = &mut self.levels[k];
            let Some(value) = level.advance() else {
                k += 1;
                continue;
            };
            if nodes == budget || (MODE == RIVAL && leaves == 2) {
                return Outcome { nodes, over_budget: true };
            }
            nodes += 1;
            let error = level.residual - level.diagonal * value;
            let cost = level.cost_above + error * error + charge * (self.peak - value * value);
            let limit = match MODE {
                EXACT => self.best,
                LIKELY => (0.5 * (size - k) as f32 + slack).min(self.best_mmse + 2.0),
                RIVAL => self.best + slack,
                _ => self.best + LLR_LIMIT,
            };
            if cost < limit && k > 0 {
                self.cancel(k, value);
                k -= 1;
                self.enter(k, cost);
            } else if cost < limit {
                self.reach_leaf::<MODE>(cost);
                (k, leaves) = (rounded, leaves + 1);
            } else {
                k = rounded.max(k + 1);
            }
        }
        Outcome { nodes, over_budget: MODE == RIVAL && leaves == 2 }
    }

    #[inline(always)]
    fn reach_leaf<const MODE: u8>(&mut self, mut cost: f32) {
        if MODE == LIKELY {
            self.best_mmse = self.best_mmse.min(cost);
            cost += self.basis.regularisation
                * self.levels.iter().map(|level| self.peak - level.value().powi(2)).sum::<f32>();
        }
        if MODE == SOFT {
            self.note_labels(cost);
        }
        if cost < self.best {
            self.best = cost;
            for (level, &column) in self.levels.iter().zip(&self.basis.order) {
                self.answer[column] = level.index;
            }
        }
    }

    #[inline(always)]
    fn note_labels(&mut self, cost: f32) {
        for k in (0..self.basis.size).step_by(if self.hex.is_some() { 2 } else { 1 }) {
            let index = self.levels[k].index.into();
            let label = self.hex.map_or(gray(index), |hex| hex.label(self.levels[k + 1].index.into(), index));
            let least = &mut self.least[(k << self.label_bits) + label];
            *least = least.min(cost);
        }
    }
}
