//! Elementary functions across lanes, accurate to a few units in the last place.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};

use super::*;

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> Real<S> {
    Real::splat(simd, value)
}

/// 0, 1, … 15.
#[inline(always)]
pub(crate) fn lane_numbers<S: Simd>(simd: S) -> Real<S> {
    Real::load_array(simd, [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.])
}

/// Coefficients run from the highest power to the constant.
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(x: Real<S>, coefficients: [f32; N]) -> Real<S> {
    let mut sum = splat(x.simd, coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// e^(2πi·cycles), from the series of the half angle.
#[inline(always)]
pub(crate) fn phasor<S: Simd>(cycles: Real<S>) -> Cx<S> {
    let half = (cycles - cycles.round_ties_even()) * PI;
    let square = half * half;
    let sin = half * polynomial(square, [-1. / 39_916_800., 1. / 362_880., -1. / 5040., 1. / 120., -1. / 6., 1.]);
    let cos = polynomial(square, [-1. / 3_628_800., 1. / 40_320., -1. / 720., 1. / 24., -0.5, 1.]);
    Cx { re: (sin * -2.0).mul_add(sin, 1.0), im: sin * cos * 2.0 }
}

/// The natural logarithm of a positive, normal number.
#[inline(always)]
pub(crate) fn ln<S: Simd>(x: Real<S>) -> Real<S> {
    let bits: i32x16<S> = x.bitcast();
    let exponent = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa: Real<S> = (bits - (exponent << 23)).bitcast();
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    exponent.to_float::<Real<S>>().mul_add(LN_2, s * polynomial(s * s, [2. / 7., 2. / 5., 2. / 3., 2.]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_match_the_standard_library() {
        for path in SimdPath::available() {
            for step in 1..4000 {
                let x = step as f32 * 1.37e-3;
                let (rotation, log) = path
                    .with(|| vectorised!(simd => (phasor(splat(simd, x - 2.0)).sum() / 16.0, ln(splat(simd, x))[0])))
                    .unwrap();
                let angle = f64::from(x - 2.0) * std::f64::consts::TAU;
                assert!((f64::from(rotation.re) - angle.cos()).hypot(f64::from(rotation.im) - angle.sin()) < 2e-6);
                assert!((log - x.ln()).abs() < 1e-6);
            }
        }
    }
}
