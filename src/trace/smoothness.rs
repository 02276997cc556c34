//! How alike the neighbours along an axis of an array are.

use num_complex::Complex64;

use super::array::Array;

/// Of a large array, only about this many pairs of neighbours are looked at.
const PAIRS: usize = 1 << 18;
const SMOOTH: f64 = 0.8;
/// The variance of the logarithm of a Rayleigh-fading gain's size, π²/24.
const RAYLEIGH_SPREAD: f64 = 0.41;

/// Its two measures are 1 for equal neighbours, and about 0 for unrelated ones.
#[derive(Clone, Copy, Debug)]
pub struct Smoothness {
    /// Of the complex values, apart from one steady turn of their phase.
    pub coherent: f64,
    /// That turn, in radians.
    pub turn: f64,
    /// Of their sizes, which a phase or a delay for each packet leaves alone.
    of_sizes: f64,
}

/// The places of pairs of neighbours along an axis. They are spread by a prime step, which no axis's stride divides.
fn neighbours(array: &Array, axis: usize) -> impl Iterator<Item = (usize, usize)> {
    let (stride, size, count) = (array.strides()[axis], array.shape[axis], array.values.len());
    let step = if count > PAIRS { 1_000_003 } else { 1 };
    let places = (0..count.min(PAIRS)).map(move |k| k * step % count);
    places.filter(move |place| place / stride % size > 0).map(move |place| (place - stride, place))
}

impl Smoothness {
    pub fn along(array: &Array, axis: usize) -> Self {
        // Padding is as smooth as can be, and says nothing.
        let is_measured = |value: &Complex64| value.is_finite() && *value != Complex64::ZERO;
        let pairs = neighbours(array, axis).map(|(a, b)| [array.values[a], array.values[b]]);
        let (mut turn, mut steps, mut levels, mut squares, mut count) = (Complex64::ZERO, 0.0, 0.0, 0.0, 1e-9);
        // In phases and logarithms, so that a few loud values count no more than the others.
        for [a, b] in pairs.filter(|pair| pair.iter().all(is_measured)) {
            let (before, after) = (a.norm().ln(), b.norm().ln());
            turn += Complex64::cis(b.arg() - a.arg());
            (steps, levels, squares) = (steps + (after - before).powi(2), levels + after, squares + after * after);
            count += 1.0;
        }
        // A loss for each user or packet spreads the levels further, but does not make the antennas any more alike.
        let spread = (squares / count - (levels / count).powi(2)).clamp(1e-9, RAYLEIGH_SPREAD);
        Self { coherent: turn.norm() / count, turn: turn.arg(), of_sizes: 1.0 - steps / count / (2.0 * spread) }
    }

    pub fn is_smooth(&self) -> bool {
        self.coherent.max(self.of_sizes) > SMOOTH
    }

    /// Takes a real array's axis of length 2 for the two parts. Returns how steadily those then turn along a long axis.
    pub fn turn_of_pairs(array: &Array, parts: usize) -> f64 {
        let stride = array.strides()[parts];
        let value = |place: usize| Complex64::new(array.values[place].re, array.values[place + stride].re);
        let along = |axis: usize| {
            let pairs = neighbours(array, axis).filter(|pair| (pair.0 / stride).is_multiple_of(2));
            let products = pairs.map(|(a, b)| value(b) * value(a).conj()).filter(|product| product.is_finite());
            let (turn, size) = products.fold((0.0, f64::MIN_POSITIVE), |sum, one| (sum.0 + one.im, sum.1 + one.norm()));
            turn.abs() / size
        };
        (0..array.shape.len()).filter(|&axis| array.shape[axis] > 8).map(along).fold(0.0, f64::max)
    }
}
