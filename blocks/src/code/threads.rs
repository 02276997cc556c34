//! The threaded structure, for which the tuned detectors are written.
//!
//! Such a code multiplies each vector of S symbols, a *layer*, by one generator matrix. A precoder sends each layer in a use
//! of the channel of its own. A perfect code threads S layers diagonally through S uses.

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

use crate::MAX_ANTENNAS;
use crate::linalg::narrow;

/// What single precision leaves of a zero, among entries of about 1.
pub(super) const ROUNDING: f64 = 2e-6;

type Square = [[Complex32; MAX_ANTENNAS]; MAX_ANTENNAS];

#[derive(Debug)]
pub(super) struct Threads {
    pub generator: Square,
    pub inverse: Square,
    /// The factor, g, of entries that wrap around the codeword.
    pub corner: Complex32,
    /// Whether the generator is diag(`row_phases`) times a real matrix.
    pub is_real: bool,
    pub row_phases: [Complex32; MAX_ANTENNAS],
    pub is_identity: bool,
}

/// The entry of a threaded codeword for a `stream` and a use, given that stream's `row` of the generator.
pub(super) fn threaded_entry(
    row: &[Complex64],
    corner: Complex64,
    symbols: &[Complex64],
    stream: usize,
    slot: usize,
) -> Complex64 {
    let (size, uses) = (row.len(), symbols.len() / row.len());
    let layer = &symbols[(slot + size - stream) % uses * size..];
    let factor = if uses > 1 && slot < stream { corner } else { Complex64::ONE };
    row.iter().zip(layer).map(|(weight, symbol)| weight * symbol).sum::<Complex64>() * factor
}

impl Threads {
    /// Finds the threads in the dispersion `matrices`, if there are any that the tuned detectors can use.
    pub fn find(matrices: &[DMatrix<Complex64>]) -> Option<Self> {
        let ((size, uses), symbols) = (matrices[0].shape(), matrices.len() / 2);
        if symbols != size * uses || ![1, size].contains(&uses) {
            return None;
        }
        let generator = DMatrix::from_fn(size, size, |stream, k| matrices[2 * k][(stream, stream % uses)]);
        let rows: Vec<Vec<Complex64>> = generator.row_iter().map(|row| row.iter().copied().collect()).collect();
        // The second layer's last entry is the first to wrap around.
        let wrapped = |k: usize| matrices[2 * ((size + k) % symbols)][(size - 1, 0)] * rows[size - 1][k].conj();
        let corner: Complex64 = if uses > 1 { (0..size).map(wrapped).sum() } else { Complex64::ONE };
        let fits = matrices.iter().enumerate().all(|(unknown, matrix)| {
            let unit = unit_symbols(symbols, unknown);
            let expected = |stream: usize, slot: usize| threaded_entry(&rows[stream], corner, &unit, stream, slot);
            (matrix - DMatrix::from_fn(size, uses, expected)).camax() < ROUNDING
        });
        let own = Self::new(&generator, corner);
        let is_unitary = (&generator * generator.adjoint() - DMatrix::identity(size, size)).camax() < ROUNDING;
        let is_golden = own.is_real && (corner - Complex64::I).norm() < ROUNDING;
        (fits && (uses == 1 || (is_unitary && (size > 2 || is_golden)))).then_some(own)
    }

    /// What stands in for the threads of a code that has none.
    pub fn identity(size: usize) -> Self {
        Self::new(&DMatrix::identity(size, size), Complex64::ONE)
    }

    fn new(generator: &DMatrix<Complex64>, corner: Complex64) -> Self {
        let size = generator.nrows();
        let phase = |row: usize| {
            let first =
                (0..size).filter_map(|column| generator.get((row, column))).find(|entry| entry.norm() > ROUNDING);
            Complex64::cis(first.map_or(0.0, |entry| entry.arg()))
        };
        let is_real = (0..size * size).all(|k| (generator[(k / size, k % size)] / phase(k / size)).im.abs() < ROUNDING);
        let padded = |matrix: &DMatrix<Complex64>| {
            let entry = |row: usize, column: usize| narrow(matrix.get((row, column)).copied().unwrap_or_default());
            std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
        };
        Self {
            generator: padded(generator),
            inverse: padded(&generator.clone().try_inverse().unwrap_or_default()),
            corner: narrow(corner),
            is_real,
            row_phases: std::array::from_fn(|row| if is_real { narrow(phase(row)) } else { Complex32::ONE }),
            is_identity: (generator - DMatrix::identity(size, size)).camax() < ROUNDING,
        }
    }
}

/// The symbols of a codeword in which one real `unknown` is 1, and the others are 0.
pub(super) fn unit_symbols(symbols: usize, unknown: usize) -> Vec<Complex64> {
    (0..symbols).map(|k| [Complex64::ONE, Complex64::I][unknown % 2] * f64::from(k == unknown / 2)).collect()
}
