//! A stretch of the sample stream.

use std::ops::Range;

use num_complex::Complex32;

use crate::simd::*;

/// Samples addressed by their position in the whole stream.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    pub lines: Vec<Vec<Complex32>>,
    /// The position of the first sample.
    pub first: i64,
}

impl Window {
    /// An empty window. `capacity` spares later growth.
    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self { lines: (0..antennas).map(|_| Vec::with_capacity(capacity)).collect(), first: 0 }
    }

    /// Whether on every antenna most samples of `range` equal the next, so that it holds no noise.
    pub fn is_flat(&self, range: Range<i64>) -> bool {
        let length = (range.end - range.start) as usize;
        (0..self.antennas()).all(|antenna| {
            let groups = self.slice(antenna, range.start, length).chunks_exact(LANES);
            groups.filter(|group| group[0] == group[1]).count() > length / LANES / 2
        })
    }

    pub fn antennas(&self) -> usize {
        self.lines.len()
    }

    /// The position after the last sample.
    pub fn end(&self) -> i64 {
        self.first + self.lines[0].len() as i64
    }

    /// Moves to `range`. The samples are then unspecified.
    pub fn cover(&mut self, range: Range<i64>) {
        self.first = range.start;
        self.lines.iter_mut().for_each(|line| line.resize((range.end - range.start) as usize, Complex32::ZERO));
    }

    /// Becomes `range` of `other`, with zeros for what that does not have yet.
    pub fn copy_from(&mut self, other: &Self, range: Range<i64>) {
        self.first = range.start;
        for (antenna, line) in self.lines.iter_mut().enumerate() {
            line.clear();
            line.extend_from_slice(other.slice(
                antenna,
                range.start,
                (range.end.min(other.end()) - range.start) as usize,
            ));
            line.resize((range.end - range.start) as usize, Complex32::ZERO);
        }
    }

    /// The mean power of the antennas within `range`.
    pub fn power(&self, range: Range<i64>) -> f32 {
        let samples = |antenna: usize| self.slice(antenna, range.start, (range.end - range.start) as usize);
        let moments = |antenna: usize| vectorised!(simd => moments(simd, samples(antenna)));
        (0..self.antennas()).map(moments).map(|(mean, variance)| mean.norm_sqr() + variance).sum::<f32>()
            / self.antennas() as f32
    }

    #[inline(always)]
    pub fn slice(&self, antenna: usize, start: i64, length: usize) -> &[Complex32] {
        &self.lines[antenna][(start - self.first) as usize..][..length]
    }

    #[inline(always)]
    pub fn slice_mut(&mut self, antenna: usize, start: i64, length: usize) -> &mut [Complex32] {
        &mut self.lines[antenna][(start - self.first) as usize..][..length]
    }
}

/// The mean and the variance of `samples`, less any odd ones at the end.
#[inline(always)]
pub(crate) fn moments<S: Simd>(simd: S, samples: &[Complex32]) -> (Complex32, f32) {
    let (mut sum, mut energy) = (Cx::zero(simd), splat(simd, 0.0));
    for chunk in samples.chunks_exact(LANES) {
        let values = Cx::from_samples(simd, chunk);
        sum = sum + values;
        energy += values.power();
    }
    let count = (samples.len() / LANES * LANES) as f32;
    let mean = sum.sum() / count;
    (mean, (energy.reduce_sum() / count - mean.norm_sqr()).max(0.0))
}
