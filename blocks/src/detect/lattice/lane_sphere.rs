//! The sphere search for small QAM layers, on 16 subcarriers at once.
//!
//! Every lane takes its levels nearest first, so the lanes' trees have much the same shape. A branch is followed while
//! any lane needs it.

use crate::code::Code;
use crate::detect::Effort;
use crate::detect::linear::Equaliser;
use crate::linalg::Qr;
use crate::modulation::put_levels;
use crate::simd::*;
use crate::{Complex32, MAX_ANTENNAS};

const MAX_LEVELS: usize = MAX_ANTENNAS;
/// One ill-conditioned lane can make all of them walk a whole tree, so trees must be small. No budget is then needed.
const MAX_LEAVES: usize = 4096;
/// A layer's answer is sure if every rival is at least this much less likely, in nats, with the leak counted as noise.
pub(super) const SURE_MARGIN: f32 = 7.0;

/// An entry of the real form of a complex matrix, whose rows and columns alternate real and imaginary parts.
#[inline(always)]
pub(super) fn real_form(row: usize, column: usize, entry: impl Fn(usize, usize) -> Complex32) -> f32 {
    let z = entry(row / 2, column / 2);
    [[z.re, -z.im], [z.im, z.re]][row % 2][column % 2]
}

/// The real unknowns of one problem, and how many of the lowest are just rounded.
fn shape(code: &Code) -> (usize, usize) {
    if code.is_real() { (code.size(), 1) } else { (2 * code.size(), 2) }
}

pub(super) fn fits(code: &Code) -> bool {
    let (size, rounded) = shape(code);
    !code.constellation().is_hex()
        && size <= MAX_LEVELS
        && code.constellation().axis().count.pow((size - rounded) as u32) <= MAX_LEAVES
}

/// Decides every layer. The leaky lanes whose answer has a close rival are added to `doubts`.
pub(super) fn decide(code: &Code, equaliser: &Equaliser, bytes: &mut [u8], doubts: &mut [u64]) -> Effort {
    type Four = Above<Above<Above<Bottom>>>;
    match shape(code).0 {
        2 => vectorised!(simd => decide_groups::<_, Above<Bottom>>(simd, code, equaliser, bytes, doubts)),
        3 => vectorised!(simd => decide_groups::<_, Above<Above<Bottom>>>(simd, code, equaliser, bytes, doubts)),
        4 => vectorised!(simd => decide_groups::<_, Four>(simd, code, equaliser, bytes, doubts)),
        _ => vectorised!(simd => decide_groups::<_, Above<Above<Four>>>(simd, code, equaliser, bytes, doubts)),
    }
}

#[inline(always)]
fn decide_groups<S: Simd, Top: Level>(
    simd: S,
    code: &Code,
    equaliser: &Equaliser,
    bytes: &mut [u8],
    doubts: &mut [u64],
) -> Effort {
    let (streams, beams, bits) = (&equaliser.streams, code.size(), code.constellation().axis().bits());
    let mut effort = Effort::uniform(streams.carriers() * streams.columns() / code.uses(), 0);
    let mut outputs = bytes.chunks_exact_mut(code.bits(LANES, code.uses()) / 8).zip(doubts);
    let mut search = Search::new(simd, code);
    for (group, &leaky) in equaliser.leaky.iter().enumerate() {
        search.factor(code, &equaliser.gains[group * beams..]);
        let margin = mask32x16::from_bitmask(simd, leaky).select(splat(simd, SURE_MARGIN), splat(simd, 0.0));
        for (codeword, (bytes, doubts)) in streams.group(group).chunks_exact(beams * code.uses()).zip(&mut outputs) {
            search.nodes = splat(simd, 0.0);
            for (layer, bytes) in bytes.chunks_exact_mut(4 * bits * beams).enumerate() {
                // The real and imaginary parts are two problems, or alternate in one.
                let mut parts = [[margin; MAX_LEVELS]; 2];
                for stream in 0..beams {
                    let (slot, factor) = code.thread(layer, stream);
                    let Cx { re, im } = codeword[slot * beams + stream].load(simd) * Cx::splat(simd, factor.conj());
                    if code.is_real() {
                        (parts[0][stream], parts[1][stream]) = (re, im);
                    } else {
                        (parts[0][2 * stream], parts[0][2 * stream + 1]) = (re, im);
                    }
                }
                let problems = 2 * beams / search.size;
                for (part, observed) in parts[..problems].iter().enumerate() {
                    *doubts |= leaky & search.run::<Top>(observed, margin);
                    for level in 0..search.size {
                        put_levels(search.answer[level], bits, &mut bytes[2 * bits * (level * problems + part)..]);
                    }
                }
            }
            effort.nodes += search.nodes.reduce_sum() as u64;
            effort.worst_nodes = effort.worst_nodes.max(search.nodes.reduce_max() as u64);
        }
    }
    effort
}

type Column<S> = [Real<S>; MAX_LEVELS];

/// A level of the tree. The levels are types, so that the search is nested loops with no stack of its own.
trait Level {
    const K: usize;

    /// Goes down from a path of this `cost`, on which each level would like its index in `ideals`. The `alive` lanes
    /// need the branch.
    fn descend<S: Simd>(search: &mut Search<S>, ideals: Column<S>, cost: Real<S>, alive: mask32x16<S>);
}

struct Bottom;
struct Above<Below>(Below);

impl Level for Bottom {
    const K: usize = 0;

    #[inline(always)]
    fn descend<S: Simd>(search: &mut Search<S>, ideals: Column<S>, cost: Real<S>, alive: mask32x16<S>) {
        search.round::<1>(ideals, cost, alive);
    }
}

impl<Below: Level> Level for Above<Below> {
    const K: usize = Below::K + 1;

    #[inline(always)]
    fn descend<S: Simd>(search: &mut Search<S>, ideals: Column<S>, cost_above: Real<S>, mut alive: mask32x16<S>) {
        if Self::K == 1 && search.rounded == 2 {
            return search.round::<2>(ideals, cost_above, alive);
        }
        let (ideal, last) = (ideals[Self::K], (search.count - 1) as f32);
        // The nearest untried indices on either side.
        let mut below = ideal.max(-1.0).min(last).floor();
        let mut above = below + 1.0;
        for _ in 0..search.count {
            let down = below.simd_ge(0.0) & (above.simd_gt(last) | (ideal + ideal).simd_lt(below + above));
            let index = down.select(below, above);
            (below, above) = (down.select(below - 1.0, below), down.select(above, above + 1.0));
            search.nodes = alive.select(search.nodes + 1.0, search.nodes);
            let cost = ((ideal - index) * search.qr.weights[Self::K]).mul_add(ideal - index, cost_above);
            alive &= cost.simd_lt(search.best + search.margin);
            if !alive.any_true() {
                return;
            }
            let mut lower = ideals;
            for level in 0..Self::K {
                lower[level] = (-search.qr.lean[level][Self::K]).mul_add(index, ideals[level]);
            }
            search.path[Self::K] = index;
            Below::descend(search, lower, cost, alive);
        }
    }
}

struct Search<S: Simd> {
    size: usize,
    rounded: usize,
    count: usize,
    qr: Qr<S, MAX_LEVELS>,
    /// What turns a level's target into an index.
    offsets: Column<S>,
    /// The indices of the current path, and of the best.
    path: Column<S>,
    answer: Column<S>,
    /// The metrics of the best point and of the next, and the `margin` within which that matters.
    best: Real<S>,
    rival: Real<S>,
    margin: Real<S>,
    nodes: Real<S>,
}

impl<S: Simd> Search<S> {
    #[inline(always)]
    fn new(simd: S, code: &Code) -> Self {
        let ((size, rounded), zero) = (shape(code), splat(simd, 0.0));
        let (count, column) = (code.constellation().axis().count, [zero; MAX_LEVELS]);
        Self {
            size,
            rounded,
            count,
            qr: Qr::new(0, [column; MAX_LEVELS]),
            offsets: column,
            path: column,
            answer: column,
            best: zero,
            rival: zero,
            margin: zero,
            nodes: zero,
        }
    }

    /// Factors diag(`gains`) times the rotation.
    #[inline(always)]
    fn factor(&mut self, code: &Code, gains: &[[f32; LANES]]) {
        let (simd, size, step) = (self.nodes.simd, self.size, code.constellation().axis().step);
        // A floor keeps a singular channel factorable, and is far below what rounding could tell.
        let mut floor = splat(simd, 1e-12);
        for gain in &gains[..code.size()] {
            floor = floor.max(Real::load_array_ref(simd, gain) * 1e-6);
        }
        let mut columns = [[floor; MAX_LEVELS]; MAX_LEVELS];
        for (row, column) in (0..size * size).map(|k| (k / size, k % size)) {
            let (stream, entry) = match code.is_real() {
                true => (row, code.rotation(row, column).re),
                false => (row / 2, real_form(row, column, |row, column| code.rotation(row, column))),
            };
            columns[column][row] = Real::load_array_ref(simd, &gains[stream]).max(floor) * (entry * step);
        }
        self.qr = Qr::new(size, columns);
        for level in 0..size {
            let mut offset = splat(simd, 1.0);
            for column in level + 1..size {
                offset += self.qr.lean[level][column];
            }
            self.offsets[level] = offset * ((self.count - 1) as f32 / 2.0);
        }
    }

    /// Sets `answer`. Returns the lanes with a rival within `margin` of it.
    #[inline(always)]
    fn run<Top: Level>(&mut self, observed: &Column<S>, margin: Real<S>) -> u64 {
        let (simd, size) = (margin.simd, Top::K + 1);
        let mut targets = self.qr.targets(size, observed);
        for level in 0..size {
            targets[level] += self.offsets[level];
        }
        (self.best, self.rival) = (splat(simd, f32::INFINITY), splat(simd, f32::INFINITY));
        (self.size, self.margin) = (size, margin);
        Top::descend(self, targets, splat(simd, 0.0), mask32x16::splat(simd, true));
        self.rival.simd_lt(self.best + margin).to_bitmask()
    }

    /// Ends a path with its lowest `LEVELS`, which do not interact.
    #[inline(always)]
    fn round<const LEVELS: usize>(&mut self, ideals: Column<S>, mut cost: Real<S>, alive: mask32x16<S>) {
        let mut nudge = splat(cost.simd, f32::INFINITY);
        for level in 0..LEVELS {
            self.path[level] = ideals[level].max(0.0).min((self.count - 1) as f32).round_ties_even();
            let error = ideals[level] - self.path[level];
            cost = (error * self.qr.weights[level]).mul_add(error, cost);
            nudge = nudge.min(error.abs().min(0.5).mul_add(-2.0, 1.0) * self.qr.weights[level]);
        }
        self.nodes = alive.select(self.nodes + LEVELS as f32, self.nodes);
        let better = cost.simd_lt(self.best);
        self.rival = self.rival.min(cost + nudge).min(cost.max(self.best));
        self.best = better.select(cost, self.best);
        for level in 0..self.size {
            self.answer[level] = better.select(self.path[level], self.answer[level]);
        }
    }
}
