use super::{Decimator, Interpolator};
use crate::known::{decibels, tone};
use crate::{Complex32, SimdPath};

/// The power of the difference from `expected`, away from the ends.
fn error_db(samples: &[Complex32], expected: impl Fn(usize) -> Complex32) -> f32 {
    let middle = samples.len() / 4..3 * samples.len() / 4;
    decibels(middle.clone().map(|n| (samples[n] - expected(n)).norm_sqr()).sum::<f32>() / middle.len() as f32)
}

fn interpolated(factor: usize, shift: f64, slow: &[Complex32], chunk: usize) -> Vec<Complex32> {
    let (mut interpolator, mut part, mut fast) = (Interpolator::new(factor, shift), Vec::new(), Vec::new());
    for slow in slow.chunks(chunk) {
        interpolator.run(slow, &mut part);
        fast.extend(&part);
    }
    interpolator.finish(&mut part);
    [fast, part].concat()
}

fn decimated(factor: usize, shift: f64, fast: &[Complex32], chunk: usize) -> Vec<Complex32> {
    let (mut decimator, mut part, mut slow) = (Decimator::new(factor, shift), Vec::new(), Vec::new());
    for fast in fast.chunks(chunk) {
        fast.clone_into(&mut part);
        decimator.run(&mut part);
        slow.extend(&part);
    }
    decimator.finish(&mut part);
    [slow, part].concat()
}

#[test]
fn a_tone_in_the_band_comes_out_as_the_same_tone_at_the_other_rate() {
    for path in SimdPath::available() {
        let check = |(factor, shift, chunk): (usize, f64, usize)| {
            for frequency in [-0.41, 0.0, 0.123, 0.41] {
                let (at_slow, at_fast) = (|n| tone(frequency, n), |n| tone(frequency / factor as f64 + shift, n));
                let slow: Vec<_> = (0..700).map(at_slow).collect();
                let fast: Vec<_> = (0..700 * factor).map(at_fast).collect();
                let (up, down) = (interpolated(factor, shift, &slow, chunk), decimated(factor, shift, &fast, chunk));
                assert_eq!((up.len(), down.len()), (fast.len(), slow.len()));
                let errors = [error_db(&up, at_fast), error_db(&down, at_slow)];
                assert!(errors.iter().all(|&db| db < -62.0), "{path} {factor} {frequency}: {errors:?}");
            }
        };
        path.with(|| [(1, 0.0, 50), (2, 0.0, 1), (3, 0.22, 7), (4, -0.17, 333), (16, 0.04, 9999)].map(check)).unwrap();
    }
}

#[test]
fn what_would_fold_onto_a_subcarrier_does_not() {
    for factor in [2, 3, 8] {
        for frequency in [0.594, -0.667, 0.99] {
            let fast: Vec<_> = (0..500 * factor).map(|n| tone(frequency / factor as f64, n)).collect();
            let left_db = error_db(&decimated(factor, 0.0, &fast, 100), |_| Complex32::ZERO);
            assert!(left_db < -65.0, "{factor} {frequency}: {left_db}");
        }
    }
}
