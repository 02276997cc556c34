//! The simple schemes that the perfect codes are compared with.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::design::Design;
use crate::code::dispersion::Dispersion;

pub const IDENTITY: Design =
    Design::new(|size, _| Dispersion::of_encoder([size, size, 1], |symbols, stream, _| symbols[stream]));

/// Plain SVD, whose two beams may each have a constellation of their own.
pub const EACH_BEAM: Design = Design {
    carries: |size, points| (IDENTITY.carries)(size, points) || (size == 2 && points.is_pair()),
    ..IDENTITY.over_beams()
};

pub const ONE_BEAM: Design = Design {
    carries: |_, points| !points.is_pair() && !points.is_hex(),
    ..Design::new(|size, _| {
        Dispersion::of_encoder([1, size, 1], |symbols, stream, _| {
            symbols[0] * f64::from(stream == 0) * (size as f64).sqrt()
        })
    })
    .over_beams()
};

/// Row k of FPMB's precoder holds the powers of exp(iπ(p + 2k/S)), over √S.
pub const VANDERMONDE: Design = Design::new(|size, _| {
    let p = 1.0 / (size * if size.is_multiple_of(3) { 3 } else { 2 }) as f64;
    Dispersion::of_encoder([size, size, 1], |symbols, stream, _| {
        let angle = PI * (p + 2.0 * stream as f64 / size as f64);
        (0..size).map(|k| Complex64::cis(angle * k as f64) / (size as f64).sqrt() * symbols[k]).sum()
    })
});

pub const ALAMOUTI: Design = Design { sizes: &[2], ..Design::new(|_, _| Dispersion::of_encoder([2, 2, 2], alamouti)) };

/// An entry of Alamouti's codeword: the antennas send a and b, and then −b* and a*.
pub fn alamouti(symbols: &[Complex64], stream: usize, slot: usize) -> Complex64 {
    let (a, b) = (symbols[0], symbols[1]);
    [[a, -b.conj()], [b, a.conj()]][stream][slot]
}
