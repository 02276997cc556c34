//! Puncturing and bit interleaving, as one map from the encoder's output to a frame's bits.

use super::CodeRate;

/// Calls `visit(source, place)` for each bit that is sent, of the `sources` that the encoder gave.
///
/// Successive bits lie a fixed stride apart, near the golden section of the frame. That spreads any run of them evenly
/// over groups of subcarriers, codewords and label bits.
#[inline(always)]
pub(super) fn for_each_sent_bit(rate: CodeRate, sources: usize, places: usize, visit: impl FnMut(usize, usize)) {
    // A pattern of known length unrolls.
    match *rate.kept() {
        [a, b, c] => walk([a, b, c], rate, sources, places, visit),
        [a, b, c, d] => walk([a, b, c, d], rate, sources, places, visit),
        [a, b, c, d, e, f] => walk([a, b, c, d, e, f], rate, sources, places, visit),
        _ => walk([0, 1], rate, sources, places, visit),
    }
}

#[inline(always)]
fn walk<const KEPT: usize>(
    kept: [usize; KEPT],
    rate: CodeRate,
    sources: usize,
    places: usize,
    mut visit: impl FnMut(usize, usize),
) {
    let (stride, period) = (stride(places), 2 * rate.ratio().0);
    let wrap = |place: usize| place.min(place.wrapping_sub(places));
    let mut positions: [usize; KEPT] = std::array::from_fn(|k| k * stride % places);
    let leap = KEPT * stride % places;
    for first in (0..sources).step_by(period) {
        for (offset, place) in kept.iter().zip(&mut positions) {
            if first + offset < sources {
                visit(first + offset, *place);
            }
            *place = wrap(*place + leap);
        }
    }
}

/// The first number from 0.382·`places` on that shares no factor with it, and moves 7 lanes and to another label bit.
fn stride(places: usize) -> usize {
    coprime_from((places * 382 / 1000) & !63 | 23, 64, places)
}

/// The first number from `first` on, in these `steps`, that shares no factor with `places`; modulo those.
pub(super) fn coprime_from(first: usize, steps: usize, places: usize) -> usize {
    let gcd = |mut a: usize, mut b: usize| {
        while b != 0 {
            (a, b) = (b, a % b);
        }
        a
    };
    (first..).step_by(steps).find(|&stride| gcd(stride, places) == 1).unwrap_or(1) % places
}
