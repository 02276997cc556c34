//! Taking one board's CFO out of its samples.
//!
//! The board's DC and its IQ image go first. Both lie symmetrically about its own centre, and once that has been moved, the
//! receiver could no longer tell them for what they are. The image is found blindly: an OFDM signal has E[x²] = 0, and
//! x + w·x* has about 2w·E[|x|²] (Anttila, Valkama and Renfors, "Circularity-based I/Q imbalance compensation", 2008).

use num_complex::{Complex32, Complex64};

use crate::simd::*;
use crate::sync::{DcTracker, moments};

/// The samples in the average that gives the image.
const MEMORY: f64 = 2e6;
/// The pilots and the preamble give the signal some E[x²] of its own. That has averaged out once the CFO has turned it this many times.
const LEAST_TURNS: f64 = 10.0;
/// In squared standard deviations: an image that is worth removing.
const SIGNIFICANT: f64 = 12.0;
/// The oscillator is stepped by multiplying, and set afresh after this many samples, before rounding errors add up.
const RUN: usize = 16 * LANES;

#[derive(Clone, Debug, Default)]
pub(super) struct Mixer {
    dc: DcTracker,
    /// Fading sums of x² and of |x|², without DC, and the samples in them.
    squares: Complex64,
    energy: f64,
    samples: f64,
    /// A position in the stream, and the oscillator's phase there in cycles.
    anchor: (f64, f64),
    cfo: f64,
}

impl Mixer {
    /// Changes the CFO, in cycles per sample, from a `position` on, with no jump of the phase.
    pub fn retune(&mut self, position: f64, cfo: f64) {
        (self.anchor, self.cfo) = ((position, self.phase_at(position)), cfo);
    }

    fn phase_at(&self, position: f64) -> f64 {
        let cycles = self.anchor.1 + self.cfo * (position - self.anchor.0);
        cycles - cycles.floor()
    }

    /// The w in x + w·x*.
    fn image(&self) -> Complex32 {
        let ratio = self.squares / self.energy;
        let is_known =
            self.cfo.abs() * self.samples > LEAST_TURNS && ratio.norm_sqr() * self.samples > 2.0 * SIGNIFICANT;
        // A signal without I or Q has no inverse, and is left for the diagnosis.
        let image = if is_known && ratio.norm_sqr() < 0.5 {
            ratio / (1.0 + (1.0 - ratio.norm_sqr()).sqrt())
        } else {
            Complex64::ZERO
        };
        Complex32::new(image.re as f32, image.im as f32)
    }

    /// Replaces `output` with `input`, mixed down. That holds whole groups of samples, from the position `first` on.
    pub fn run(&mut self, input: &[Complex32], first: i64, output: &mut Vec<Complex32>) {
        output.resize(input.len(), Complex32::ZERO);
        let image = -self.image();
        let (squares, energy) = vectorised!(simd => {
            self.dc = self.dc.with(moments(simd, input), input.len());
            let (dc, image) = (Cx::splat(simd, self.dc.offset()), Cx::splat(simd, image));
            let (ramp, mut squares, mut energy) = (lane_numbers(simd) * -self.cfo as f32, Cx::zero(simd), splat(simd, 0.0));
            let step = phasor(splat(simd, (-self.cfo * LANES as f64).fract() as f32));
            for (run, (input, output)) in input.chunks(RUN).zip(output.chunks_mut(RUN)).enumerate() {
                let mut tone = phasor(ramp - self.phase_at((first + (run * RUN) as i64) as f64) as f32);
                for (input, output) in input.chunks_exact(LANES).zip(output.chunks_exact_mut(LANES)) {
                    let samples = Cx::from_samples(simd, input) - dc;
                    (squares, energy) = (samples.mul_add(samples, squares), energy + samples.power());
                    (samples.conj().mul_add(image, samples) * tone).to_samples(output);
                    tone = tone * step;
                }
            }
            (squares.sum(), energy.reduce_sum())
        });
        let kept = (1.0 - input.len() as f64 / MEMORY).max(0.0);
        self.squares = self.squares * kept + Complex64::new(squares.re.into(), squares.im.into());
        (self.energy, self.samples) =
            (self.energy * kept + f64::from(energy), self.samples * kept + input.len() as f64);
    }
}
