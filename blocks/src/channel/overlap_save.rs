//! The multipath filter by FFT, which is cheaper wherever the taps hold still for some hundred samples.

use std::fmt::{self, Debug};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::filtering::{BLOCK, Line};
use crate::simd::*;

/// Fewer taps are cheaper one by one.
const LEAST_TAPS: usize = 12;

#[derive(Clone)]
pub(super) struct OverlapSave {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    length: usize,
    /// The spectra of the taps at two knots, and in between: by receiver, transmitter, then bin.
    knots: [Vec<Lanes>; 2],
    spectra: Vec<Lanes>,
    /// How far between the knots `spectra` are, unless they are of earlier knots.
    share: Option<f32>,
    /// Each transmitter's spectrum.
    inputs: Vec<Lanes>,
    work: [Aligned; 3],
}

// A plan never changes, so a panic cannot leave it half done. The public `Emulator` has these traits through this.
impl UnwindSafe for OverlapSave {}
impl RefUnwindSafe for OverlapSave {}

impl Debug for OverlapSave {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "overlap-save of {} taps", self.length)
    }
}

impl OverlapSave {
    /// For filters of `length` taps, unless they are too short to gain from it.
    pub fn new(tx_antennas: usize, rx_antennas: usize, length: usize) -> Option<Self> {
        let (size, mut planner) = ((4 * length).next_power_of_two().max(256), FftPlanner::new());
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let scratch = forward.get_outofplace_scratch_len().max(inverse.get_outofplace_scratch_len());
        let spectra = vec![Lanes::default(); rx_antennas * tx_antennas * size / LANES];
        (length >= LEAST_TAPS).then(|| Self {
            forward,
            inverse,
            length,
            knots: [spectra.clone(), spectra.clone()],
            spectra,
            share: None,
            inputs: vec![Lanes::default(); tx_antennas * size / LANES],
            work: [size, size, scratch].map(Aligned::new),
        })
    }

    /// The most samples that one transform gives.
    pub fn hop(&self) -> usize {
        (self.forward.len() + 1 - self.length) / BLOCK * BLOCK
    }

    /// Takes the taps at the two knots.
    pub fn set_knots(&mut self, knots: &[Vec<Complex32>; 2]) {
        let (size, [samples, spectrum, scratch]) = (self.forward.len(), &mut self.work);
        for (spectra, taps) in self.knots.iter_mut().zip(knots) {
            for (cells, taps) in spectra.chunks_exact_mut(size / LANES).zip(taps.chunks_exact(self.length)) {
                samples.fill(Complex32::ZERO);
                samples.iter_mut().zip(taps).for_each(|(sample, tap)| *sample = tap / size as f32);
                self.forward.process_outofplace_with_scratch(samples, spectrum, scratch);
                vectorised!(simd => split(simd, spectrum, cells));
            }
        }
        self.share = None;
    }

    /// Filters the samples in `range`, at most a hop, with the taps a `share` of the way between the knots. They go to
    /// `outputs` from `position` on.
    #[inline(always)]
    pub fn filter<S: Simd>(
        &mut self,
        simd: S,
        share: f32,
        (lines, range): (&[Line], Range<usize>),
        outputs: &mut [Line],
        position: usize,
    ) {
        if self.share.replace(share) != Some(share) {
            for (cell, (from, to)) in self.spectra.iter_mut().zip(self.knots[0].iter().zip(&self.knots[1])) {
                cell.store(from.load(simd).scale(1.0 - share) + to.load(simd).scale(share));
            }
        }
        let (groups, [samples, spectrum, scratch]) = (self.forward.len() / LANES, &mut self.work);
        let needed = (range.len() + self.length - 1).next_multiple_of(LANES);
        for (line, cells) in lines.iter().zip(self.inputs.chunks_exact_mut(groups)) {
            for (chunk, samples) in samples[..needed].chunks_exact_mut(LANES).enumerate() {
                line.load(simd, range.start + chunk * LANES).to_samples(samples);
            }
            samples[needed..].fill(Complex32::ZERO);
            self.forward.process_outofplace_with_scratch(samples, spectrum, scratch);
            split(simd, spectrum, cells);
        }
        for (output, responses) in outputs.iter_mut().zip(self.spectra.chunks_exact(self.inputs.len())) {
            for (group, spectrum) in spectrum.chunks_exact_mut(LANES).enumerate() {
                let (mut sum, mut cell) = (Cx::zero(simd), group);
                while cell < responses.len().min(self.inputs.len()) {
                    sum = self.inputs[cell].load(simd).mul_add(responses[cell].load(simd), sum);
                    cell += groups;
                }
                sum.to_samples(spectrum);
            }
            self.inverse.process_outofplace_with_scratch(spectrum, samples, scratch);
            for (chunk, samples) in samples[self.length - 1..][..range.len()].chunks_exact(LANES).enumerate() {
                output.store(position + chunk * LANES, Cx::from_samples(simd, samples));
            }
        }
    }
}

#[inline(always)]
fn split<S: Simd>(simd: S, samples: &[Complex32], cells: &mut [Lanes]) {
    for (cell, samples) in cells.iter_mut().zip(samples.chunks_exact(LANES)) {
        cell.store(Cx::from_samples(simd, samples));
    }
}
