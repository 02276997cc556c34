//! Brings the link's samples to a recording's higher rate.

use gcmb_blocks::Complex32;
use gcmb_blocks::resample::Interpolator;

pub struct Oversampler {
    pub factor: usize,
    /// One for each channel, and what they gave last.
    interpolators: Vec<Interpolator>,
    fast: Vec<Vec<Complex32>>,
}

impl Oversampler {
    pub fn new(factor: usize) -> Self {
        Self { factor, interpolators: Vec::new(), fast: Vec::new() }
    }

    pub fn run<'a>(&'a mut self, channels: &'a [Vec<Complex32>]) -> &'a [Vec<Complex32>] {
        if self.factor == 1 {
            return channels;
        }
        self.interpolators.resize_with(channels.len(), || Interpolator::new(self.factor, 0.0));
        self.fast.resize_with(channels.len(), Vec::new);
        for ((interpolator, slow), fast) in self.interpolators.iter_mut().zip(channels).zip(&mut self.fast) {
            interpolator.run(slow, fast);
        }
        &self.fast
    }

    /// What is still in the filters, if there are any.
    pub fn finish(&mut self) -> Option<&[Vec<Complex32>]> {
        self.interpolators.iter_mut().zip(&mut self.fast).for_each(|(interpolator, fast)| interpolator.finish(fast));
        (!self.fast.is_empty()).then_some(&self.fast)
    }
}
