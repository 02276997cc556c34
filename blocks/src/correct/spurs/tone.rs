//! A spur's tone in the samples: adding it, and measuring it. Both work on the samples as they lie.

use std::ops::Range;

use num_complex::Complex32;

use crate::MAX_PORTS;
use crate::correct::correction::Stretch;
use crate::frame::Format;
use crate::simd::*;
use crate::sync::Window;

/// A spur, as it is expected to go on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tone {
    /// Cycles per sample.
    pub frequency: f64,
    /// Where it has these amplitudes.
    pub origin: i64,
    pub amplitudes: [Complex32; MAX_PORTS],
}

/// An amplitude at the start of a range, and its change with each sample.
pub(super) type Line = [Complex32; 2];

impl Tone {
    /// Adds a tone of this frequency and origin to a `range` of whole groups of `samples`, with a `line` for each antenna. The
    /// amplitude stays the same within a group. Returns the energy that it added.
    #[inline(always)]
    pub fn add<S: Simd>(&self, simd: S, lines: &[Line], range: Range<i64>, samples: &mut Window) -> f32 {
        let (oscillator, mut shape, mut power) =
            (Oscillator::new(simd, self.frequency), Factors::default(), splat(simd, 0.0));
        shape.set(oscillator.at(0));
        for first in range.clone().step_by(LANES * LANES) {
            let groups = LANES.min((range.end - first) as usize / LANES);
            let phases = oscillator.at_each(std::array::from_fn(|group| first + (group * LANES) as i64 - self.origin));
            let times =
                lane_numbers(simd).mul_add(LANES as f32, (first - range.start) as f32 + (LANES - 1) as f32 / 2.0);
            for (antenna, &[start, slope]) in lines[..samples.antennas()].iter().enumerate() {
                let (amplitudes, mut scales) =
                    (Cx::splat(simd, start) + Cx::splat(simd, slope).scale(times), Lanes::default());
                power += lane_numbers(simd).simd_lt(groups as f32).select(amplitudes.power(), splat(simd, 0.0));
                scales.store(amplitudes * phases);
                let sums = samples.slice_mut(antenna, first, groups * LANES).as_chunks_mut().0;
                for (group, sums) in sums.iter_mut().take(LANES).enumerate() {
                    shape.add_to(simd, scales.get(group), sums);
                }
            }
        }
        power.reduce_sum() * LANES as f32
    }
}

/// Measures a tone's amplitude in each FFT window, where only the nearest subcarriers get in the way.
#[derive(Clone, Debug)]
pub(super) struct WindowProbe {
    format: Format,
    /// The tone through one window.
    shape: Vec<Factors>,
    /// Where each window starts, and what takes the tone's phase there out.
    starts: Vec<i64>,
    phases: Vec<Lanes>,
    /// What a constant of 1 would measure in a window that starts at the origin.
    leak_of_dc: Complex32,
}

impl WindowProbe {
    pub fn new(format: &Format, symbols: usize) -> Self {
        Self {
            format: *format,
            shape: vec![Factors::default(); format.fft_size() / LANES],
            starts: Vec::with_capacity(symbols),
            phases: Vec::with_capacity(symbols.div_ceil(LANES)),
            leak_of_dc: Complex32::ZERO,
        }
    }

    /// Prepares for a `tone` in the symbols of a `stretch`.
    #[inline(always)]
    pub fn aim<S: Simd>(&mut self, simd: S, tone: &Tone, stretch: &Stretch) {
        let (oscillator, mut sum) = (Oscillator::new(simd, tone.frequency), Cx::zero(simd));
        for (group, shape) in self.shape.iter_mut().enumerate() {
            let values = oscillator.at((group * LANES) as i64);
            shape.set(values);
            sum = sum + values;
        }
        self.leak_of_dc = sum.sum().conj() / self.format.fft_size() as f32;
        self.starts.clear();
        self.starts.extend((0..stretch.symbols).map(|symbol| stretch.location.window(&self.format, symbol).0));
        self.phases.resize(stretch.symbols.div_ceil(LANES), Lanes::default());
        for (starts, phases) in self.starts.chunks(LANES).zip(&mut self.phases) {
            phases.store(oscillator.at_each(std::array::from_fn(|k| tone.origin - starts.get(k).unwrap_or(&0))));
        }
    }

    /// Fills the first of each two `measured` with one antenna's amplitude in a window. DC is left out.
    #[inline(always)]
    pub fn measure<S: Simd>(&self, simd: S, samples: &Window, antenna: usize, measured: &mut Vec<[Complex32; 2]>) {
        let (size, mut total) = (self.format.fft_size(), splat(simd, 0.0));
        measured.clear();
        for &start in &self.starts {
            let (mut sum, mut own) = (Cx::zero(simd), splat(simd, 0.0));
            for (samples, shape) in samples.slice(antenna, start, size).as_chunks().0.iter().zip(&self.shape) {
                let [low, high]: &[[f32; LANES]; 2] = bytemuck::cast_ref(samples);
                sum = shape.correlate(simd, samples, sum);
                own += Real::load_array_ref(simd, low) + Real::load_array_ref(simd, high);
            }
            total += own;
            measured.push([sum.sum() / size as f32, Complex32::ZERO]);
        }
        let [re, im] = [pairs(simd, 1.0, 0.0), pairs(simd, 0.0, 1.0)];
        let sum = Complex32::new((total * re).reduce_sum(), (total * im).reduce_sum());
        let from_dc = sum / (size * self.starts.len()) as f32 * self.leak_of_dc;
        for (symbol, [amplitude, _]) in measured.iter_mut().enumerate() {
            *amplitude = (*amplitude - from_dc) * self.phases[symbol / LANES].get(symbol % LANES);
        }
    }
}
