//! Resampling by a ratio that is within a few hundred ppm of 1, from any fraction of a sample on.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::polyphase::{AHEAD, BLOCK, Phase, TAPS, accumulate, phase, to_samples};
use crate::simd::*;

/// Rounding to the nearest of this many fractions leaves an error that is 67 dB down.
const FRACTIONS: usize = 1024;
/// The samples that are read before the first position, and after the last.
pub(crate) const MARGINS: [usize; 2] = [AHEAD, AHEAD + BLOCK + 2];

static BANK: LazyLock<Vec<Phase>> = LazyLock::new(|| {
    (0..=FRACTIONS).map(|fraction| phase(1.0, 1.0 - AHEAD as f64 - fraction as f64 / FRACTIONS as f64, 1.0)).collect()
});

/// Appends `count` values of `input` to `output`: those at the positions `first` + n·(1 + `drift`). A block of outputs shares
/// one set of taps, since the clocks move apart by less than a hundredth of a sample within it.
pub(crate) fn resample(input: &[Complex32], first: f64, drift: f64, count: usize, output: &mut Vec<Complex32>) {
    let (bank, start) = (&BANK[..], output.len());
    output.resize(start + count.next_multiple_of(BLOCK), Complex32::ZERO);
    vectorised!(simd => {
        for (index, block) in output[start..].as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
            let position = first + (index * BLOCK) as f64 + drift * (index * BLOCK + BLOCK / 2) as f64;
            let taps = &bank[((position - position.floor()) * FRACTIONS as f64 + 0.5) as usize];
            let mut sums = [splat(simd, 0.0); _];
            accumulate(simd, taps, &input[position as usize + 1 - TAPS / 2..], &mut sums);
            *block = to_samples(sums);
        }
    });
    output.truncate(start + count);
}
