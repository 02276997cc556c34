//! What the emulator's filters share.

use num_complex::Complex32;

use crate::simd::*;

/// Samples of one antenna with real and imaginary parts apart, for filtering.
#[derive(Clone, Debug, Default)]
pub(super) struct Line {
    re: Vec<f32>,
    im: Vec<f32>,
}

/// Filters produce this many samples at once, with one set of taps.
pub(super) const BLOCK: usize = 2 * LANES;

impl Line {
    pub fn len(&self) -> usize {
        self.re.len()
    }

    /// Adds `samples`, scaled, from its start on.
    pub fn add(&mut self, samples: &[Complex32], scale: f32) {
        for ((re, im), sample) in self.re.iter_mut().zip(&mut self.im).zip(samples) {
            (*re, *im) = (*re + scale * sample.re, *im + scale * sample.im);
        }
    }

    pub fn resize(&mut self, length: usize) {
        self.re.resize(length, 0.0);
        self.im.resize(length, 0.0);
    }

    /// Overwrites it from `first` on with `count` samples of `other`, and keeps a block of room after them.
    pub fn put(&mut self, first: usize, other: &Self, count: usize) {
        self.resize(self.len().max(first + count + BLOCK));
        self.re[first..][..count].copy_from_slice(&other.re[..count]);
        self.im[first..][..count].copy_from_slice(&other.im[..count]);
    }

    /// Moves `range` to the front, and keeps the length.
    pub fn shift_down(&mut self, range: std::ops::Range<usize>) {
        self.re.copy_within(range.clone(), 0);
        self.im.copy_within(range, 0);
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S, first: usize) -> Cx<S> {
        Cx {
            re: Real::from_slice(simd, &self.re[first..][..LANES]),
            im: Real::from_slice(simd, &self.im[first..][..LANES]),
        }
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, first: usize, values: Cx<S>) {
        values.re.store_slice(&mut self.re[first..][..LANES]);
        values.im.store_slice(&mut self.im[first..][..LANES]);
    }

    /// The `width` samples that start at each of `count` positions from `first` on.
    #[inline(always)]
    pub fn windows(&self, first: usize, count: usize, width: usize) -> impl Iterator<Item = (&[f32], &[f32])> {
        let span = first..first + count + width - 1;
        self.re[span.clone()].windows(width).zip(self.im[span].windows(width))
    }
}

/// One vector of a window.
#[inline(always)]
pub(super) fn load_vector<S: Simd>(simd: S, (re, im): (&[f32], &[f32]), vector: usize) -> Cx<S> {
    let first = vector * LANES;
    Cx { re: Real::from_slice(simd, &re[first..][..LANES]), im: Real::from_slice(simd, &im[first..][..LANES]) }
}
