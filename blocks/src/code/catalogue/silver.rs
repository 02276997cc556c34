//! The Silver code: one Alamouti codeword plus a twisted second one. Its minimum |det|² is 1/7, against the Golden code's 1/5.

use num_complex::Complex64;

use super::baselines::alamouti;
use super::design::Design;
use crate::code::dispersion::Dispersion;

pub const SILVER: Design = Design { sizes: &[2], ..Design::new(|_, _| Dispersion::of_encoder([4, 2, 2], encode)) };

/// (Xa(s1, s2) + diag(1, −1)·Xa(U·(s3, s4))) / √2, where Xa is Alamouti's codeword.
fn encode(symbols: &[Complex64], stream: usize, slot: usize) -> Complex64 {
    let u = |re: f64, im: f64| Complex64::new(re, im) / 7f64.sqrt();
    let rotated =
        [u(1.0, 1.0) * symbols[2] + u(-1.0, 2.0) * symbols[3], u(1.0, 2.0) * symbols[2] + u(1.0, -1.0) * symbols[3]];
    (alamouti(symbols, stream, slot) + [1.0, -1.0][stream] * alamouti(&rotated, stream, slot)) / 2f64.sqrt()
}
