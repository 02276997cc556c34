//! Delaying each antenna by whole samples.

use std::collections::VecDeque;

use num_complex::Complex32;

/// A delay line for each antenna.
#[derive(Clone, Debug)]
pub(crate) struct DelayLines(Vec<VecDeque<Complex32>>);

impl DelayLines {
    pub fn new(antennas: usize) -> Self {
        Self(vec![VecDeque::new(); antennas])
    }

    pub fn delays(&self) -> impl Iterator<Item = usize> + Clone {
        self.0.iter().map(VecDeque::len)
    }

    /// A longer delay begins with silence, and a shorter one loses the latest samples.
    pub fn set_delay(&mut self, antenna: usize, samples: usize) {
        self.0[antenna].resize(samples, Complex32::ZERO);
    }

    /// Replaces each antenna's samples with as many delayed ones.
    pub fn run(&mut self, antennas: &mut [Vec<Complex32>]) {
        for (line, samples) in self.0.iter_mut().zip(antennas).filter(|(line, _)| !line.is_empty()) {
            line.extend(&*samples);
            let (count, (front, back)) = (samples.len(), line.as_slices());
            let split = count.min(front.len());
            samples[..split].copy_from_slice(&front[..split]);
            samples[split..].copy_from_slice(&back[..count - split]);
            line.drain(..count);
        }
    }

    /// Replaces `antennas` with all that the lines hold.
    pub fn flush(&mut self, antennas: &mut Vec<Vec<Complex32>>) {
        antennas.clear();
        antennas.resize(self.0.len(), vec![Complex32::ZERO; self.delays().max().unwrap_or(0)]);
        self.run(antennas);
    }
}
