//! The buffer that all kernels share.

use num_complex::Complex32;

use crate::simd::*;

/// The most streams of a code, and so the most antennas that it needs.
pub const MAX_ANTENNAS: usize = 6;
/// The most antennas on either side of a link.
pub const MAX_PORTS: usize = 8;

/// One complex matrix for each subcarrier.
///
/// A channel has a row for each receive antenna and a column for each transmit antenna. Symbols, codewords and received
/// signals have a row for each stream or antenna and a column for each use of the channel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrices {
    groups: usize,
    rows: usize,
    columns: usize,
    cells: Vec<Lanes>,
}

impl Matrices {
    /// Zero matrices.
    ///
    /// # Panics
    /// If `carriers` is not a multiple of [`LANES`].
    pub fn new(carriers: usize, rows: usize, columns: usize) -> Self {
        let mut matrices = Self::default();
        matrices.reshape(carriers, rows, columns);
        matrices
    }

    /// Matrices whose entries are `entry(carrier, row, column)`.
    pub fn from_fn(
        carriers: usize,
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize, usize) -> Complex32,
    ) -> Self {
        let mut matrices = Self::new(carriers, rows, columns);
        for carrier in 0..carriers {
            for index in 0..rows * columns {
                let (row, column) = (index / columns, index % columns);
                matrices.set(carrier, row, column, entry(carrier, row, column));
            }
        }
        matrices
    }

    /// Changes the shape and keeps the memory. The entries are then unspecified.
    ///
    /// # Panics
    /// If `carriers` is not a multiple of [`LANES`].
    pub fn reshape(&mut self, carriers: usize, rows: usize, columns: usize) {
        assert!(carriers.is_multiple_of(LANES), "{carriers} subcarriers are not a multiple of {LANES}");
        (self.groups, self.rows, self.columns) = (carriers / LANES, rows, columns);
        self.cells.resize(self.groups * rows * columns, Lanes::default());
    }

    /// Becomes a copy of `other` and keeps the memory.
    pub fn copy_from(&mut self, other: &Self) {
        (self.groups, self.rows, self.columns) = (other.groups, other.rows, other.columns);
        self.cells.clone_from(&other.cells);
    }

    /// Sets every entry to zero.
    pub fn clear(&mut self) {
        self.cells.fill(Lanes::default());
    }

    /// Becomes identity matrices.
    pub fn set_identity(&mut self, carriers: usize, size: usize) {
        self.reshape(carriers, size, size);
        self.set_diagonal_ones();
    }

    /// The number of matrices.
    pub fn carriers(&self) -> usize {
        self.groups * LANES
    }

    /// The rows of each matrix.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The columns of each matrix.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One entry.
    #[inline]
    pub fn get(&self, carrier: usize, row: usize, column: usize) -> Complex32 {
        self.at(carrier / LANES, row, column).get(carrier % LANES)
    }

    /// Sets one entry.
    #[inline]
    pub fn set(&mut self, carrier: usize, row: usize, column: usize, value: Complex32) {
        self.at_mut(carrier / LANES, row, column).set(carrier % LANES, value);
    }

    /// Multiplies every entry by `factor`.
    pub fn scale(&mut self, factor: f32) {
        bytemuck::cast_slice_mut::<_, f32>(&mut self.cells).iter_mut().for_each(|part| *part *= factor);
    }

    /// The mean squared magnitude of the entries.
    pub fn mean_power(&self) -> f32 {
        let total = vectorised!(simd => {
            let mut sum = splat(simd, 0.0);
            for cell in &self.cells {
                sum += cell.load(simd).power();
            }
            sum.reduce_sum()
        });
        total / (self.cells.len() * LANES).max(1) as f32
    }

    /// `product` = `left` · `right` on every subcarrier. With V on the left this is the SVD precoder.
    ///
    /// # Panics
    /// If the shapes do not agree.
    pub fn multiply(left: &Self, right: &Self, product: &mut Self) {
        assert_eq!((left.groups, left.columns), (right.groups, right.rows), "shapes do not agree");
        product.reshape(left.carriers(), left.rows, right.columns);
        product.take_product::<false>(left, right);
    }

    /// Subtracts `left` · `right`.
    pub(crate) fn subtract_product(&mut self, left: &Self, right: &Self) {
        self.take_product::<true>(left, right);
    }

    fn take_product<const SUBTRACTS: bool>(&mut self, left: &Self, right: &Self) {
        vectorised!(simd => match (left.rows, left.columns) {
            // Known sizes unroll the loops.
            (2, 2) => multiply::<_, SUBTRACTS>(simd, 2, 2, left, right, self),
            (4, 2) => multiply::<_, SUBTRACTS>(simd, 4, 2, left, right, self),
            (rows, inner) => multiply::<_, SUBTRACTS>(simd, rows, inner, left, right, self),
        });
    }

    /// No matrices, but room for this many. Memory that is never used then costs nothing.
    pub(crate) fn with_room(carriers: usize, rows: usize, columns: usize) -> Self {
        Self { cells: Vec::with_capacity(carriers / LANES * rows * columns), ..Self::default() }
    }

    /// Becomes ones on the diagonal of any shape, and zeros elsewhere.
    pub(crate) fn set_diagonal_ones(&mut self) {
        self.clear();
        let (rows, columns) = (self.rows(), self.columns());
        for matrix in self.cells_mut().chunks_exact_mut(rows * columns) {
            (0..rows.min(columns)).for_each(|k| matrix[k * (rows + 1)].re = [1.0; LANES]);
        }
    }

    /// Makes room for as many entries as `other` has.
    pub(crate) fn reserve(&mut self, other: &Self) {
        self.reserve_cells(other.cells.len());
    }

    pub(crate) fn reserve_cells(&mut self, cells: usize) {
        self.cells.reserve(cells.saturating_sub(self.cells.len()));
    }

    /// Cuts each group into groups of a number of `columns`, or joins groups into them. No entry moves.
    pub(crate) fn regroup(&mut self, columns: usize) {
        (self.groups, self.columns) = (self.groups * self.columns / columns, columns);
    }

    /// Becomes `other` with each group repeated `count` times.
    pub(crate) fn repeats_of(&mut self, other: &Self, count: usize) {
        self.reshape(other.carriers() * count, other.rows, other.columns);
        (0..self.groups).for_each(|group| self.group_mut(group).copy_from_slice(other.group(group / count)));
    }

    /// Becomes the groups of `other` whose place among each `period` of them is in `kept`.
    pub(crate) fn groups_of(&mut self, other: &Self, period: usize, kept: std::ops::Range<usize>) {
        self.reshape(other.carriers() / period * kept.len(), other.rows, other.columns);
        for group in 0..self.groups {
            let source = group / kept.len() * period + kept.start + group % kept.len();
            self.group_mut(group).copy_from_slice(other.group(source));
        }
    }

    pub(crate) fn groups(&self) -> usize {
        self.groups
    }

    /// The matrices of one group, column by column.
    #[inline(always)]
    pub(crate) fn group(&self, group: usize) -> &[Lanes] {
        let size = self.rows * self.columns;
        &self.cells[group * size..][..size]
    }

    #[inline(always)]
    pub(crate) fn group_mut(&mut self, group: usize) -> &mut [Lanes] {
        let size = self.rows * self.columns;
        &mut self.cells[group * size..][..size]
    }

    #[inline(always)]
    pub(crate) fn at(&self, group: usize, row: usize, column: usize) -> &Lanes {
        &self.cells[(group * self.columns + column) * self.rows + row]
    }

    #[inline(always)]
    pub(crate) fn at_mut(&mut self, group: usize, row: usize, column: usize) -> &mut Lanes {
        &mut self.cells[(group * self.columns + column) * self.rows + row]
    }

    /// Every entry, by group, then column, then row. Payload bits follow this order.
    pub(crate) fn cells(&self) -> &[Lanes] {
        &self.cells
    }

    pub(crate) fn cells_mut(&mut self) -> &mut [Lanes] {
        &mut self.cells
    }
}

#[inline(always)]
fn multiply<S: Simd, const SUBTRACTS: bool>(
    simd: S,
    rows: usize,
    inner: usize,
    left: &Matrices,
    right: &Matrices,
    product: &mut Matrices,
) {
    for group in 0..left.groups {
        let matrix = &left.group(group)[..rows * inner];
        let outputs = product.group_mut(group).chunks_exact_mut(rows);
        for (input, output) in right.group(group).chunks_exact(inner).zip(outputs) {
            for row in 0..rows {
                let mut sum = matrix[row].load(simd) * input[0].load(simd);
                for k in 1..inner {
                    sum = matrix[k * rows + row].load(simd).mul_add(input[k].load(simd), sum);
                }
                let sum = if SUBTRACTS { output[row].load(simd) - sum } else { sum };
                output[row].store(sum);
            }
        }
    }
}

/// Column `left`, conjugated, times column `right`.
#[inline(always)]
pub(crate) fn inner_product<S: Simd>(simd: S, rows: usize, matrix: &[Lanes], left: usize, right: usize) -> Cx<S> {
    let mut sum = Cx::zero(simd);
    for row in 0..rows {
        sum = matrix[left * rows + row].load(simd).conj().mul_add(matrix[right * rows + row].load(simd), sum);
    }
    sum
}
