//! The union bound on GCMB's BER, over Rayleigh fading with two antennas on one side and any number on the other.
//!
//! With m more antennas on the other side, the eigenvalues x ≥ y of HᴴH have a density in proportion to
//! (x − y)²·(x·y)^m·e^(−x−y) (Edelman, "Eigenvalues and condition numbers of random matrices", 1989). Craig's form of Q
//! needs only the mean of e^(−a·x − b·y), which with A = 1 + a and B = 2 + a + b is in proportion to
//!
//! ```text
//! Σk C(m, k) · (k + 2)! / A^(k+3) · (2m − k)! / B^(2m−k+1)
//! ```

use std::f64::consts::FRAC_PI_2;

use gcmb_blocks::detect::gcmb_union_bound;
use statrs::function::factorial::{ln_binomial, ln_factorial};

use super::Point;

const STEPS: usize = 32;

/// `None` with more than two antennas on both sides.
pub fn rayleigh_union_bound(&Point { code, array, snr_db, .. }: &Point) -> Option<f64> {
    let more = (array.tx.min(array.rx) == 2).then_some(array.tx.abs_diff(array.rx) as u64)?;
    let weight = |k: u64| (ln_binomial(more, k) + ln_factorial(k + 2) + ln_factorial(2 * more - k)).exp();
    let weights: Vec<f64> = (0..=more).map(weight).collect();
    let mean = |a: f64, b: f64| {
        let term =
            |(k, weight): (i32, &f64)| weight * (1.0 + a).powi(-k - 3) * (2.0 + a + b).powi(k - 1 - 2 * more as i32);
        (0..).zip(&weights).map(term).sum::<f64>()
    };
    let (noise_variance, whole) = (2.0 / 10f64.powf(snr_db / 10.0), mean(0.0, 0.0));
    let rates: [f64; STEPS] =
        std::array::from_fn(|k| 0.25 / noise_variance / (FRAC_PI_2 * (k as f64 + 0.5) / STEPS as f64).sin().powi(2));
    let pairwise = |a: f64, b: f64| rates.iter().map(|s| mean(s * a, s * b) / whole).sum::<f64>() / (2 * STEPS) as f64;
    Some(gcmb_union_bound(code.constellation(), pairwise))
}
