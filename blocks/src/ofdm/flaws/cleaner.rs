//! The corrections that work on samples: exchanged I and Q, the receive chains' images, and spurs.
//!
//! The input stays as it came. What the receiver is about to look at is cleaned into a copy, and again if it has learnt
//! better meanwhile. A sample's value never depends on the range that was asked for.

use std::ops::Range;

use num_complex::Complex32;

use crate::MAX_ANTENNAS;
use crate::ofdm::window::Window;
use crate::simd::*;

/// The image filter reaches this many samples to either side.
pub(in crate::ofdm) const REACH: usize = 6;
pub(super) const TAPS: usize = 2 * REACH + 1;

/// A spur, as it is expected to go on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tone {
    /// Turns a sample.
    pub frequency: f64,
    /// Where it has these amplitudes.
    pub origin: i64,
    pub amplitudes: [Complex32; MAX_ANTENNAS],
}

/// A chain's image, as a filter on the conjugate of its samples, oldest sample first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Image {
    #[default]
    None,
    Flat(Complex32),
    Shaped([Complex32; TAPS]),
}

#[derive(Clone, Debug)]
pub(in crate::ofdm) struct Cleaner {
    /// The chains whose I and Q are exchanged.
    pub mirrored: [bool; MAX_ANTENNAS],
    /// Another mirroring that is being tried. It is applied last, so that all else that is known still holds.
    pub on_trial: Option<[bool; MAX_ANTENNAS]>,
    pub(super) images: [Image; MAX_ANTENNAS],
    pub(super) tones: Vec<Tone>,
    pub(super) cleaned: Window,
    /// One antenna's real and imaginary parts, for the filter.
    parts: [Vec<f32>; 2],
}

impl Cleaner {
    /// A cleaner that changes nothing yet, with room for `capacity` samples.
    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self {
            mirrored: Default::default(),
            on_trial: None,
            images: Default::default(),
            tones: Vec::with_capacity(super::MAX_SPURS),
            cleaned: Window::new(antennas, capacity),
            parts: std::array::from_fn(|_| Vec::with_capacity(capacity)),
        }
    }

    pub fn is_active(&self) -> bool {
        self.mirrored.contains(&true)
            || self.on_trial.is_some()
            || !self.tones.is_empty()
            || self.images.iter().any(|image| *image != Image::None)
    }

    /// The samples after a range that must have come before it can be cleaned.
    pub fn lookahead(&self) -> i64 {
        if self.images.iter().any(|image| matches!(image, Image::Shaped(_))) { REACH as i64 } else { 0 }
    }

    /// Makes [`Self::view`] hold `range` of `raw`.
    pub fn clean(&mut self, raw: &Window, range: Range<i64>) {
        if self.is_active() {
            vectorised!(simd => self.clean_with(simd, raw, range));
        }
    }

    /// The range that was last cleaned, or `raw` itself if there is nothing to correct.
    pub fn view<'a>(&'a self, raw: &'a Window) -> &'a Window {
        if self.is_active() { &self.cleaned } else { raw }
    }

    #[inline(always)]
    fn clean_with<S: Simd>(&mut self, simd: S, raw: &Window, range: Range<i64>) {
        let first = range.start - range.start.rem_euclid(LANES as i64);
        let length = ((range.end - first) as usize).next_multiple_of(LANES);
        self.cleaned.cover(first..first + length as i64);
        for (antenna, line) in self.cleaned.lines.iter_mut().enumerate() {
            let (image, [re, im]) = (&self.images[antenna], &mut self.parts);
            // The filter reads a group before and after. What has not come yet is zero, and lies outside the range.
            let available = ((raw.end() - first) as usize).min(length + LANES) + LANES;
            let (whole, rest) = raw.slice(antenna, first - LANES as i64, available).as_chunks::<LANES>();
            let mut last = [Complex32::ZERO; LANES];
            last[..rest.len()].copy_from_slice(rest);
            re.resize(length + 2 * LANES, 0.0);
            im.resize(length + 2 * LANES, 0.0);
            let sign = if self.mirrored[antenna] { -1.0 } else { 1.0 };
            for (chunk, (re, im)) in re.chunks_exact_mut(LANES).zip(im.chunks_exact_mut(LANES)).enumerate() {
                let samples = Cx::from_samples(simd, whole.get(chunk).unwrap_or(&last));
                samples.re.store_slice(re);
                (samples.im * sign).store_slice(im);
            }
            for (chunk, samples) in line.chunks_exact_mut(LANES).enumerate() {
                let span = (chunk + 1) * LANES - REACH..(chunk + 2) * LANES + REACH;
                without_image(simd, image, &re[span.clone()], &im[span]).to_samples(samples);
            }
        }
        for Tone { frequency, origin, amplitudes } in &self.tones {
            let oscillator = Oscillator::new(simd, *frequency);
            for offset in (0..length).step_by(LANES) {
                let tone = oscillator.at(first + offset as i64 - origin);
                for (line, &amplitude) in self.cleaned.lines.iter_mut().zip(amplitudes) {
                    let samples = &mut line[offset..][..LANES];
                    tone.mul_add(Cx::splat(simd, -amplitude), Cx::from_samples(simd, samples)).to_samples(samples);
                }
            }
        }
        for ((line, trial), known) in
            self.cleaned.lines.iter_mut().zip(self.on_trial.into_iter().flatten()).zip(self.mirrored)
        {
            line.iter_mut().filter(|_| trial != known).for_each(|sample| *sample = sample.conj());
        }
    }
}

/// The 16 samples in the middle of `re` and `im`, which reach [`REACH`] further on either side.
#[inline(always)]
fn without_image<S: Simd>(simd: S, image: &Image, re: &[f32], im: &[f32]) -> Cx<S> {
    let (re, im) = (&re[..LANES + 2 * REACH], &im[..LANES + 2 * REACH]);
    let centre = load(simd, re, im, REACH);
    match image {
        Image::None => centre,
        Image::Flat(gain) => Cx::splat(simd, -gain).mul_add(centre.conj(), centre),
        Image::Shaped(taps) => {
            // Two sums, so that neither waits for the other.
            let mut sums = [Cx::zero(simd); 2];
            for (k, &tap) in taps.iter().enumerate() {
                sums[k % 2] = Cx::splat(simd, tap).mul_add(load(simd, re, im, k).conj(), sums[k % 2]);
            }
            centre - sums[0] - sums[1]
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, re: &[f32], im: &[f32], first: usize) -> Cx<S> {
    Cx { re: Real::from_slice(simd, &re[first..][..LANES]), im: Real::from_slice(simd, &im[first..][..LANES]) }
}
