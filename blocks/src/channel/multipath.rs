//! Fading paths as a time-varying MIMO filter.
//!
//! The paths are evaluated at *knots*, about 0.05 rad of fading apart. The taps move from knot to knot in a straight
//! line, in steps that stay about 60 dB below the signal until the Doppler shift passes 10⁻⁵ of the sample rate.

use std::ops::Range;

use num_complex::Complex32;

use super::Fading;
use super::filtering::{BLOCK, Line, load_vector};
use super::overlap_save::OverlapSave;
use crate::resample::interpolation_tap;
use crate::simd::*;
use crate::{Error, ensure};

/// Taps that interpolate one path's delay.
pub(super) const SPREAD: usize = 16;
/// The delay of an undelayed path. One block after a frame's first sample goes in, the frame before has come out, and
/// only the start of the preamble has met the old channel.
const LATENCY: isize = 24;
pub(super) const MAX_TAPS: usize = 2048;
const KNOT_RADIANS: f64 = 0.05;
const STEP_RADIANS: f64 = 0.002;

#[derive(Clone, Debug)]
pub(super) struct Multipath {
    pub fading: Fading,
    sample_rate: f64,
    /// Each path's first tap and its weights from there.
    kernels: Vec<(usize, Vec<f32>)>,
    length: usize,
    /// The delay of the first tap.
    pub lead: usize,
    /// The tap on which an undelayed path lies.
    pub undelayed: f32,
    /// The sample of each frame at which `at_head` is taken from the taps.
    pub head_sample: usize,
    pub at_head: Vec<Complex32>,
    /// By receiver, transmitter, then delay: in use, at the last knot, and at the next.
    taps: Vec<Complex32>,
    knots: [Vec<Complex32>; 2],
    /// Samples between the knots and between steps, and samples since the last knot and the last step.
    knot_samples: usize,
    step_samples: usize,
    since_knot: usize,
    since_step: usize,
    is_static: bool,
    /// How far `taps` are between the knots, unless a new knot has come since the last step.
    share: Option<f32>,
    by_fft: Option<OverlapSave>,
    /// Whether that has the present knots.
    has_spectra: bool,
    /// Each transmitter's recent samples, then the new ones.
    inputs: Vec<Line>,
}

impl Multipath {
    /// An `is_static` channel changes only when it is redrawn.
    pub fn new(
        fading: Fading,
        tx_antennas: usize,
        rx_antennas: usize,
        sample_rate: f64,
        is_static: bool,
    ) -> Result<Self, Error> {
        let delays: Vec<f64> = fading.delays_s().iter().map(|delay| delay * sample_rate).collect();
        let (earliest, latest) =
            delays.iter().fold((0f64, 0f64), |(low, high), &delay| (low.min(delay), high.max(delay)));
        ensure!(
            latest - earliest < MAX_TAPS as f64,
            "the channel's echoes last {:.0} samples; the limit is {MAX_TAPS}",
            latest - earliest
        );
        let (before, width) = if earliest == latest { (0, 1) } else { (SPREAD as isize / 2 - 1, SPREAD) };
        let origin = earliest.floor() as isize - before;
        let kernel = |&delay: &f64| {
            let first = delay.floor() as isize - before;
            let weights = (first..).take(width).map(|tap| interpolation_tap(tap as f64 - delay, SPREAD as f64, 4.0));
            ((first - origin) as usize, weights.collect())
        };
        let length = (latest.floor() - earliest.floor()) as usize + width;
        let taps = vec![Complex32::ZERO; rx_antennas * tx_antennas * length];
        let mut multipath = Self {
            fading,
            sample_rate,
            kernels: delays.iter().map(kernel).collect(),
            length,
            lead: (LATENCY + origin).max(0) as usize,
            undelayed: -origin as f32,
            head_sample: 0,
            at_head: taps.clone(),
            knots: [taps.clone(), taps.clone()],
            taps,
            knot_samples: 0,
            step_samples: 0,
            since_knot: 0,
            since_step: 0,
            is_static,
            share: None,
            by_fft: OverlapSave::new(tx_antennas, rx_antennas, length),
            has_spectra: false,
            inputs: vec![Line::default(); tx_antennas],
        };
        if is_static {
            multipath.fading.draw();
        }
        multipath.jump_to_knot();
        Ok(multipath)
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// Appends the filtered `count` samples of `input` to `outputs`, from position `filled` on. An empty input is
    /// silence. With `redraw` a new channel takes over after one block. `middle` receives the taps half way.
    pub fn filter(
        &mut self,
        input: &[Vec<Complex32>],
        count: usize,
        redraw: bool,
        outputs: &mut [Line],
        filled: usize,
        middle: &mut Vec<Complex32>,
    ) {
        let history = self.lead + self.length - 1;
        let padded = count.next_multiple_of(BLOCK);
        self.inputs.iter_mut().for_each(|line| line.resize(line.len().max(history + padded + LANES)));
        outputs.iter_mut().for_each(|line| line.resize(line.len().max(filled + padded + BLOCK)));
        vectorised!(simd => {
            for (antenna, line) in self.inputs.iter_mut().enumerate() {
                let (whole, rest) = input.get(antenna).map_or(&[][..], Vec::as_slice).as_chunks::<LANES>();
                let mut last = [Complex32::ZERO; LANES];
                last[..rest.len()].copy_from_slice(rest);
                for chunk in 0..padded / LANES {
                    line.store(history + chunk * LANES, Cx::from_samples(simd, whole.get(chunk).unwrap_or(&last)));
                }
            }
        });
        // The blocks from here on share their taps, and are still to be filtered.
        let mut pending = 0;
        for first in (0..count).step_by(BLOCK) {
            let (jumps, step) = (redraw && first == BLOCK, BLOCK.min(count - first));
            if jumps
                || (!self.is_static && (self.since_knot >= self.knot_samples || self.since_step >= self.step_samples))
            {
                self.filter_run(std::mem::replace(&mut pending, first)..first, outputs, filled);
            }
            if jumps {
                if self.is_static {
                    self.fading.draw()
                } else {
                    self.fading.jump()
                }
                self.jump_to_knot();
                self.since_knot = self.knot_samples;
            } else if !self.is_static {
                self.fade(step);
            }
            if first == self.head_sample / BLOCK * BLOCK {
                self.at_head.clone_from(&self.taps);
            }
            if first == count / 2 / BLOCK * BLOCK {
                middle.clone_from(&self.taps);
            }
        }
        self.filter_run(pending..padded, outputs, filled);
        self.inputs.iter_mut().for_each(|line| line.shift_down(count..count + history));
    }

    /// Filters whole blocks with the present taps.
    fn filter_run(&mut self, mut run: Range<usize>, outputs: &mut [Line], filled: usize) {
        vectorised!(simd => {
            while let Some((by_fft, share)) = self.by_fft.as_mut().zip(self.share)
                && 2 * run.len() >= by_fft.hop()
            {
                if !std::mem::replace(&mut self.has_spectra, true) {
                    by_fft.set_knots(&self.knots);
                }
                let hop = run.start..run.end.min(run.start + by_fft.hop());
                run.start = hop.end;
                by_fft.filter(simd, share, (&self.inputs, hop.clone()), outputs, filled + hop.start);
            }
            for first in run.step_by(BLOCK) {
                self.filter_block(simd, first, outputs, filled + first);
            }
        });
    }

    #[inline(always)]
    fn filter_block<S: Simd>(&self, simd: S, first: usize, outputs: &mut [Line], position: usize) {
        // Only AVX-512 has the registers for a whole block's sums.
        if S::f32s::LEN == LANES {
            return self.filter_vectors::<S, 2>(simd, first, outputs, position);
        }
        for half in [0, LANES] {
            self.filter_vectors::<S, 1>(simd, first + half, outputs, position + half);
        }
    }

    #[inline(always)]
    fn filter_vectors<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
        outputs: &mut [Line],
        position: usize,
    ) {
        let row = self.inputs.len() * self.length;
        // Two receivers at a time share each load of the input. An odd one is simply done twice.
        for top in (0..outputs.len()).step_by(2) {
            let bottom = (top + 1).min(outputs.len() - 1);
            let mut sums = [[Cx::zero(simd); VECTORS]; 2];
            for (transmitter, line) in self.inputs.iter().enumerate() {
                let upper = &self.taps[top * row + transmitter * self.length..][..self.length];
                let lower = &self.taps[bottom * row + transmitter * self.length..][..self.length];
                for (window, (&upper, &lower)) in
                    line.windows(first, self.length, VECTORS * LANES).zip(upper.iter().zip(lower).rev())
                {
                    for vector in 0..VECTORS {
                        let samples = load_vector(simd, window, vector);
                        sums[0][vector] = samples.mul_add(Cx::splat(simd, upper), sums[0][vector]);
                        sums[1][vector] = samples.mul_add(Cx::splat(simd, lower), sums[1][vector]);
                    }
                }
            }
            for vector in 0..VECTORS {
                outputs[top].store(position + vector * LANES, sums[0][vector]);
                outputs[bottom].store(position + vector * LANES, sums[1][vector]);
            }
        }
    }

    /// Brings the taps up to date for the next `samples` samples.
    #[inline(always)]
    fn fade(&mut self, samples: usize) {
        if self.since_knot >= self.knot_samples {
            let samples_for =
                |radians: f64| ((radians * self.sample_rate / self.fading.speed()) as usize).clamp(BLOCK, 1 << 15);
            self.since_knot -= self.knot_samples;
            (self.knot_samples, self.step_samples) = (samples_for(KNOT_RADIANS), samples_for(STEP_RADIANS));
            self.fading.advance(self.knot_samples as f64 / self.sample_rate);
            self.take_knot();
        }
        if self.since_step >= self.step_samples {
            let share = self.since_knot as f32 / self.knot_samples as f32;
            for (tap, (from, to)) in self.taps.iter_mut().zip(self.knots[0].iter().zip(&self.knots[1])) {
                *tap = from + (to - from) * share;
            }
            (self.since_step, self.share) = (0, Some(share));
        }
        self.since_knot += samples;
        self.since_step += samples;
    }

    fn jump_to_knot(&mut self) {
        self.take_knot();
        self.taps.clone_from(&self.knots[1]);
        self.share = Some(1.0);
    }

    /// Makes the fading's present gains the next knot.
    fn take_knot(&mut self) {
        (self.share, self.has_spectra) = (None, false);
        self.knots.swap(0, 1);
        self.knots[1].fill(Complex32::ZERO);
        let links = self.taps.len() / self.length;
        for ((first, weights), gains) in self.kernels.iter().zip(self.fading.gains().chunks_exact(links)) {
            for (taps, gain) in self.knots[1].chunks_exact_mut(self.length).zip(gains) {
                taps[*first..].iter_mut().zip(weights).for_each(|(tap, weight)| *tap += gain * weight);
            }
        }
    }
}

#[test]
fn the_fft_gives_what_the_taps_give_one_by_one() {
    let (settings, mut random) =
        (super::ChannelSettings { delay_spread_ns: 300.0, ..Default::default() }, crate::Random::new(1));
    let by_fft = Multipath::new(Fading::new(&settings, 3, 1).unwrap(), 3, 3, 20e6, false).unwrap();
    let mut filters = [Multipath { by_fft: None, ..by_fft.clone() }, by_fft];
    for (count, redraw) in [(4800, false), (4801, true), (77, false), (40_000, false)] {
        let input: Vec<Vec<Complex32>> = (0..3).map(|_| (0..count).map(|_| random.gaussian()).collect()).collect();
        let [direct, fast] = filters.each_mut().map(|filter| {
            let mut lines = vec![Line::default(); 3];
            filter.filter(&input, count, redraw, &mut lines, 0, &mut Vec::new());
            let sample = |k: usize| {
                vectorised!(simd => {
                    let Cx { re, im } = lines[k / count].load(simd, k % count);
                    Complex32::new(re[0], im[0])
                })
            };
            (0..3 * count).map(sample).collect::<Vec<_>>()
        });
        assert!(direct.iter().zip(&fast).all(|(a, b)| (a - b).norm() < 1e-4) && direct[70].norm() > 0.0);
    }
    assert!(filters[1].has_spectra);
}
