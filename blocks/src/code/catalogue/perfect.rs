//! The perfect codes of Oggier, Rekaya, Belfiore and Viterbo, computed from their algebra. The Golden code is the 2×2 one.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::design::Design;
use crate::code::dispersion::Dispersion;
use crate::code::threads::threaded_entry;

const I: Complex64 = Complex64::I;
/// e^(2πi/3).
const J: Complex64 = Complex64::new(-0.5, 0.866_025_403_784_438_6);

pub const GOLDEN: Design = Design { sizes: &[2], ..Design::new(perfect) };
pub const FOR_BEAMS: Design = Design::new(perfect).over_beams();
/// Without beams, the codes of 3 and 6 streams have full diversity only with HEX.
pub const OPEN_LOOP: Design = Design {
    carries: |size, points| !points.is_pair() && points.is_hex() == size.is_multiple_of(3),
    ..Design::new(perfect)
};

fn perfect(size: usize, is_hex: bool) -> Dispersion {
    let (cosine, root5) = (|turn: f64| move |k: f64| 2.0 * (turn * k).cos(), 5f64.sqrt());
    match size {
        2 => {
            from_field([(1.0 + root5) / 2.0, (1.0 - root5) / 2.0], 5.0, I, |t| [1.0, t].map(|b| (1.0 + I - I * t) * b))
        }
        3 => from_field([1., 2., 4.].map(cosine(2.0 * PI / 7.0)), 7.0, J, |t| {
            [1.0 + J + t, -1.0 - 2.0 * J + J * t * t, -1.0 - 2.0 * J + (1.0 + J) * (t + t * t)]
        }),
        4 => from_field([1., 2., 4., 8.].map(cosine(2.0 * PI / 15.0)), 15.0, I, |t| {
            let cubic = t.powi(3) - 3.0 * t;
            [1.0, t, cubic, cubic + t * t - 1.0].map(|b| (1.0 - 3.0 * I + I * t * t) * b)
        }),
        // An orthonormal basis of the ideal (3 + j, θ).
        _ if is_hex => from_field([1., 5., 25., 13., 9., 17.].map(cosine(PI / 14.0)), 14.0, -J, |t| {
            [
                t.into(),
                t * t - 3.0 - J,
                (t.powi(3) - 3.0 * t).into(),
                t.powi(4) - 5.0 * t * t + 4.0 - J,
                t.powi(4) - 4.0 * t * t + 3.0 + J,
                (t.powi(5) - 5.0 * t.powi(3) + 5.0 * t).into(),
            ]
        }),
        // The full-diversity rotation of Z⁶ from the field of 2cos(2π/13), which lets six beams carry square QAM.
        _ => from_field([1., 3., 5., 7., 9., 11.], 13.0, -J, |odd| {
            [1., 3., 5., 7., 9., 11.].map(cosine(odd * PI / 26.0)).map(Complex64::from)
        }),
    }
}

/// Row k of the generator is `basis` at the k-th conjugate of θ, over √`norm`.
fn from_field<const S: usize>(
    conjugates: [f64; S],
    norm: f64,
    corner: Complex64,
    basis: impl Fn(f64) -> [Complex64; S],
) -> Dispersion {
    let generator = conjugates.map(|conjugate| basis(conjugate).map(|entry| entry / norm.sqrt()));
    Dispersion::of_encoder([S * S, S, S], |symbols, stream, slot| {
        threaded_entry(&generator[stream], corner, symbols, stream, slot)
    })
}
