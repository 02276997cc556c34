//! Each beam's symbol by itself, with any leak taken as noise: for plain SVD and for one beam.

use super::equaliser::Equaliser;
use crate::code::Code;
use crate::detect::answer::{Answer, nearest, put_llrs, with_levels};
use crate::modulation::put_levels;
use crate::simd::*;

pub(in crate::detect) fn detect(code: &Code, equaliser: &Equaliser, mut answer: Answer) {
    for (beam, constellation) in code.constellation().on_beams().into_iter().enumerate().take(code.streams()) {
        with_levels!(constellation, LEVELS => vectorised!(simd => run_beam::<_, LEVELS>(simd, code, beam, equaliser, &mut answer)));
    }
}

#[inline(always)]
fn run_beam<S: Simd, const LEVELS: usize>(
    simd: S,
    code: &Code,
    beam: usize,
    equaliser: &Equaliser,
    answer: &mut Answer,
) {
    let (size, constellations) = (code.size(), code.constellation().on_beams());
    let (axis, step) = (constellations[beam].axis(), code.bits(LANES, 1));
    let mut first = beam * constellations[0].bits() * LANES;
    for group in 0..equaliser.streams.groups() {
        let gain = Real::load_array_ref(simd, &equaliser.gains[size * group + beam]) * code.stream_power(beam).sqrt();
        let spacing = (gain * axis.step).max(1e-12);
        for column in equaliser.streams.group(group).chunks_exact(size) {
            let (symbol, mut position) = (column[beam].load(simd).scale(spacing.recip()), first);
            first += step;
            for part in [symbol.re, symbol.im] {
                let ideal = part + (LEVELS - 1) as f32 / 2.0;
                match answer {
                    Answer::Llrs(llrs) => {
                        let mut metrics = [ideal; LEVELS];
                        for level in 0..LEVELS {
                            metrics[level] = (ideal - level as f32) * (ideal - level as f32);
                        }
                        put_llrs(metrics, spacing * spacing, &mut llrs[position..]);
                    }
                    Answer::Bits(bytes) => {
                        put_levels(nearest::<S, LEVELS>(ideal), axis.bits(), &mut bytes[position / 8..]);
                    }
                }
                position += axis.bits() * LANES;
            }
        }
    }
}
