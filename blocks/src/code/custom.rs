//! A user's own precoder, and how much diversity it has.

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

use super::dispersion::{Dispersion, Origin, SIZES};
use crate::linalg::widen;
use crate::modulation::Constellation;
use crate::{Error, MAX_ANTENNAS, ensure};

/// The most differences that are tried for a complex matrix, and for a real one. Among more of those, some would come as
/// close to zero by chance as single precision can tell.
const MOST_DIFFERENCES: [usize; 2] = [1_000_000, 120_000];
/// A sum vanishes if it is this share of its terms' sizes.
const VANISHING: f64 = 3e-7;

/// A user's S×S matrix Θ for a [custom](crate::code::Scheme::is_custom) scheme, which sends Θ·x in each use of the channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CustomPrecoder(Dispersion);

impl From<CustomPrecoder> for Dispersion {
    fn from(precoder: CustomPrecoder) -> Self {
        precoder.0
    }
}

/// What [`CustomPrecoder::diversity`] finds, over all differences d between two vectors of symbols.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diversity {
    /// The least Πk |(Θ·d)(k)|, where neighbouring points are 1 apart. The Golden rotation has 1/√5.
    pub product_distance: f64,
    /// Whether every difference shows on the strongest beam, which with fresh feedback gives the order Nt·Nr.
    pub is_full: bool,
    /// The constellation that was searched. It is a smaller one than was asked for if that has too many differences.
    pub constellation: Constellation,
}

impl CustomPrecoder {
    /// Takes the `entries` of a matrix row by row, and scales them by one factor to unit power for each stream.
    pub fn new(entries: &[Complex64]) -> Result<Self, Error> {
        let size = entries.len().isqrt();
        ensure!(
            size * size == entries.len() && SIZES.contains(&size),
            "a precoder must be 2x2, 3x3, 4x4 or 6x6, and this one has {} entries",
            entries.len()
        );
        // Each column, and then i times it, is a dispersion matrix.
        let place = |k: usize| (k % size, k / size / 2);
        let entry = |k: usize| (entries[place(k).0 * size + place(k).1], (k / size).is_multiple_of(2));
        let columns =
            (0..2 * entries.len()).map(entry).map(|(z, is_real)| if is_real { z } else { Complex64::new(-z.im, z.re) });
        let describe = |k: usize| format!("the precoder's entry in row {}, column {}", place(k).0, place(k).1);
        let dispersion = Dispersion::scaled(Origin::Precoder, [2 * size, size, 1], &Vec::from_iter(columns), describe)?;
        let rank = dispersion.rank_through(&DMatrix::identity(size, size)) / 2;
        ensure!(rank == size, "the precoder is singular: its rank is {rank}, so it cannot carry {size} streams");
        Ok(Self(dispersion))
    }

    /// The precoder that `dispersion` was made from, if there is one.
    pub fn of(dispersion: Dispersion) -> Option<Self> {
        (dispersion.0.origin == Origin::Precoder).then_some(Self(dispersion))
    }

    /// S.
    pub fn size(&self) -> usize {
        self.0.shape()[1]
    }

    /// An entry, as it was scaled.
    pub fn entry(&self, row: usize, column: usize) -> Complex32 {
        self.0.0.threads.generator[row][column]
    }

    /// Whether each row is one phase times real numbers. QAM's real and imaginary parts are then decoded apart, which for
    /// two streams takes O(√M).
    pub fn is_real(&self) -> bool {
        self.0.0.threads.is_real
    }

    /// By exhaustive search, which takes up to a tenth of a second.
    pub fn diversity(&self, constellation: Constellation) -> Diversity {
        // Under a real matrix, no difference is worse than its real part.
        let is_real = self.is_real() && !constellation.is_hex();
        let smaller =
            |other: &&Constellation| other.is_hex() == constellation.is_hex() && other.size() <= constellation.size();
        let mut searches =
            Constellation::ALL.iter().rev().filter(smaller).map(|&other| (other, differences(other, is_real)));
        let is_few = |(other, steps): &(Constellation, Vec<Complex64>)| {
            other.size() == 4
                || (steps.len() as f64).powi(self.size() as i32) <= MOST_DIFFERENCES[usize::from(is_real)] as f64
        };
        let (constellation, steps) = searches.find(is_few).unwrap_or_default();
        let mut found = Diversity { product_distance: f64::INFINITY, is_full: true, constellation };
        self.search(&steps, 0, [(Complex64::ZERO, 0.0); MAX_ANTENNAS], &mut found);
        found
    }

    /// Tries all `steps` from this `column` on. `rows` are the sums so far, each with the sizes of its terms.
    fn search(
        &self,
        steps: &[Complex64],
        column: usize,
        rows: [(Complex64, f64); MAX_ANTENNAS],
        found: &mut Diversity,
    ) {
        if column < self.size() {
            for step in steps {
                let add = |row: usize| {
                    let term = widen(self.entry(row, column)) * step;
                    (rows[row].0 + term, rows[row].1 + term.l1_norm())
                };
                self.search(steps, column + 1, std::array::from_fn(add), found);
            }
        } else if rows.iter().any(|row| row.1 > 0.0) {
            let power =
                |&(sum, sizes): &(Complex64, f64)| if sum.l1_norm() > VANISHING * sizes { sum.norm_sqr() } else { 0.0 };
            found.product_distance =
                found.product_distance.min(rows[..self.size()].iter().map(power).product::<f64>().sqrt());
            found.is_full &= power(&rows[0]) > 0.0;
        }
    }
}

/// The distinct differences of two points, zero included, where neighbours are 1 apart.
fn differences(constellation: Constellation, is_real: bool) -> Vec<Complex64> {
    let points: Vec<Complex64> = (0..constellation.size()).map(|label| widen(constellation.point(label))).collect();
    let unit = points[1..].iter().map(|point| (point - points[0]).norm()).fold(f64::INFINITY, f64::min);
    // Whole numbers of half steps across and of rows up, which takes out the points' rounding.
    let row = if constellation.is_hex() { 0.75f64.sqrt() } else { 1.0 };
    let on_grid = |z: Complex64| ((2.0 * z.re / unit).round() as i32, (z.im / unit / row).round() as i32);
    let mut grid: Vec<(i32, i32)> = points.iter().flat_map(|a| points.iter().map(move |b| on_grid(a - b))).collect();
    grid.retain(|&(_, up)| up == 0 || !is_real);
    grid.sort_unstable();
    grid.dedup();
    grid.into_iter().map(|(across, up)| Complex64::new(f64::from(across) / 2.0, f64::from(up) * row)).collect()
}
