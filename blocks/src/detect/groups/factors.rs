//! The QR decomposition of a codeword's real system, in the order of a forest.
//!
//! In level indices, the metric is the sum over the nodes of `weight · (ideal − index)²`. A node's `ideal` is its target, less
//! its `lean` on each ancestor times that ancestor's index. The rest of R is zero by the code's structure, and is not computed.

use crate::code::{Code, Forest};
use crate::detect::{Observation, columns};
use crate::linalg::mmse::floored_noise;
use crate::modulation::{Axis, Constellation};
use crate::simd::*;

/// A column with less than this share of the channel's power is rounding error, and says nothing of its unknown.
const NEGLIGIBLE: f32 = 1e-11;

/// A table of vectors.
#[derive(Clone, Debug, Default)]
pub(super) struct Grid {
    cells: Vec<Vector>,
    width: usize,
}

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Vector([f32; LANES]);

impl Grid {
    pub fn reshape(&mut self, rows: usize, width: usize) {
        self.cells.resize(self.cells.len().max(rows * width), Vector::default());
        self.width = width;
    }

    #[inline(always)]
    pub fn get<S: Simd>(&self, simd: S, row: usize, column: usize) -> Real<S> {
        Real::load_array_ref(simd, &self.cells[row * self.width + column].0)
    }

    #[inline(always)]
    pub fn set<S: Simd>(&mut self, row: usize, column: usize, value: Real<S>) {
        value.store_array(&mut self.cells[row * self.width + column].0);
    }
}

/// A node's levels, and the first of its bits among a codeword's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unknown {
    pub axis: Axis,
    pub first_plane: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Factors {
    /// By node.
    pub unknowns: Vec<Unknown>,
    /// By ancestor and then node. The diagonal holds the weights.
    triangle: Grid,
    /// By node: the inverse of its column's power, and what turns its target into an index.
    scales: Grid,
    /// By depth and then node: the ideal indices, given the path above that depth.
    pub ideals: Grid,
    /// By unknown, each without its parts along the columns of its descendants.
    columns: Vec<Lanes>,
    residual: Vec<Lanes>,
}

impl Factors {
    pub fn prepare(&mut self, code: &Code, forest: &Forest) {
        let ([first, others], count) = (code.constellation().on_beams().map(Constellation::axis), forest.nodes.len());
        self.unknowns.clear();
        self.unknowns.extend(forest.nodes.iter().map(|node| Unknown {
            axis: if node.unknown < 2 { first } else { others },
            first_plane: node.unknown.min(2) * first.bits() + node.unknown.saturating_sub(2) * others.bits(),
        }));
        self.triangle.reshape(count, count);
        self.scales.reshape(count, 2);
        self.ideals.reshape(forest.height, count);
        self.residual.resize(code.size() * code.uses(), Lanes::default());
        self.columns.resize(count * self.residual.len(), Lanes::default());
    }

    /// Modified Gram–Schmidt from the leaves up, for one `group` of subcarriers.
    #[inline(always)]
    pub fn factor<S: Simd>(
        &mut self,
        simd: S,
        (code, forest): (&Code, &Forest),
        observation: &Observation,
        group: usize,
    ) {
        let (cells, channel) = (self.residual.len(), observation.channel.group(group));
        columns::fill(simd, code, observation, group, &mut self.columns);
        let per_noise = floored_noise(simd, channel, observation.noise_variance).recip();
        let least_power = columns::dot(simd, channel, channel).mul_add(NEGLIGIBLE, 1e-30);
        for (node, own) in forest.nodes.iter().enumerate().rev() {
            self.residual.copy_from_slice(&self.columns[own.unknown * cells..][..cells]);
            let (power, axis) = (columns::dot(simd, &self.residual, &self.residual), self.unknowns[node].axis);
            let inverse = power.simd_gt(least_power).select(power.recip(), splat(simd, 0.0));
            let mut offset = splat(simd, -axis.first / axis.step);
            for (ancestor, above) in forest.nodes[..node].iter().enumerate().filter(|(_, above)| above.end > node) {
                let column = &mut self.columns[above.unknown * cells..][..cells];
                let lean = take_out(simd, &self.residual, inverse, column) * axis.step.recip();
                self.triangle.set(ancestor, node, lean * self.unknowns[ancestor].axis.step);
                offset = lean.mul_add(-self.unknowns[ancestor].axis.first, offset);
            }
            self.triangle.set(node, node, power * per_noise * (axis.step * axis.step));
            self.scales.set(node, 0, inverse);
            self.scales.set(node, 1, offset);
        }
    }

    /// Sets the ideals at depth 0 for a received `codeword`.
    #[inline(always)]
    pub fn aim<S: Simd>(&mut self, simd: S, forest: &Forest, codeword: &[Lanes]) {
        let cells = self.residual.len();
        self.residual.copy_from_slice(codeword);
        for (node, own) in forest.nodes.iter().enumerate().rev() {
            let (column, inverse) = (&self.columns[own.unknown * cells..][..cells], self.scales.get(simd, node, 0));
            let target = take_out(simd, column, inverse, &mut self.residual);
            self.ideals.set(
                0,
                node,
                target.mul_add(self.unknowns[node].axis.step.recip(), self.scales.get(simd, node, 1)),
            );
        }
    }

    #[inline(always)]
    pub fn weight<S: Simd>(&self, simd: S, node: usize) -> Real<S> {
        self.triangle.get(simd, node, node)
    }

    #[inline(always)]
    pub fn lean<S: Simd>(&self, simd: S, ancestor: usize, node: usize) -> Real<S> {
        self.triangle.get(simd, ancestor, node)
    }

    /// Fixes a `node` at this `depth` to an `index`, which sets the ideals of its descendants, up to `end`, one depth lower.
    #[inline(always)]
    pub fn descend<S: Simd>(&mut self, depth: usize, node: usize, end: usize, index: Real<S>) {
        let (simd, against) = (index.simd, -index);
        for below in node + 1..end {
            let ideal = self.lean(simd, node, below).mul_add(against, self.ideals.get(simd, depth, below));
            self.ideals.set(depth + 1, below, ideal);
        }
    }
}

/// Removes from `vector` its part along `column`, whose power has this `inverse`. Returns the size of that part.
#[inline(always)]
fn take_out<S: Simd>(simd: S, column: &[Lanes], inverse: Real<S>, vector: &mut [Lanes]) -> Real<S> {
    let share = columns::dot(simd, column, vector) * inverse;
    for (entry, along) in vector.iter_mut().zip(column) {
        let (Cx { re, im }, along) = (entry.load(simd), along.load(simd));
        entry.store(Cx { re: along.re.mul_add(-share, re), im: along.im.mul_add(-share, im) });
    }
    share
}

/// The index on an `axis` that is nearest to an `ideal` one.
#[inline(always)]
pub(super) fn nearest<S: Simd>(ideal: Real<S>, axis: &Axis) -> Real<S> {
    ideal.max(0.0).min((axis.count - 1) as f32).round_ties_even()
}
