//! A look at a spur that lies on a subcarrier, where the prefixes are blind and the payload hides it.
//!
//! The head's symbols are known, so only noise is in the way there. The tone is demodulated as the head was, and the head's
//! residual is regressed on it.

use super::envelope::{Fit, Sums};
use crate::correct::correction::Pass;
use crate::frame::{Format, Frame};
use crate::linalg::widen;
use crate::simd::*;
use crate::sync::Window;
use crate::{Complex32, MAX_PORTS, Matrices};

/// So loud that the DC offset, which the demodulator takes off, does not matter.
const AMPLITUDE: f32 = 1e3;

#[derive(Clone)]
pub(super) struct HeadProbe {
    format: Format,
    tone: Window,
    demodulated: Frame,
    unexplained: Matrices,
}

impl HeadProbe {
    pub fn new(format: &Format) -> Self {
        let tone = Window::new(format.rx_antennas(), format.samples_with(0) + 2 * LANES);
        let shaped = Matrices::new(format.carriers(), format.rx_ports(), format.head_symbols());
        Self {
            format: *format,
            tone,
            demodulated: Frame { head: shaped.clone(), ..Frame::default() },
            unexplained: shaped,
        }
    }

    /// One point of the envelope of a tone that starts at `origin`, of which the line `subtracted` has been taken out.
    pub fn measure(&mut self, frequency: f64, origin: i64, subtracted: &Fit, pass: &mut Pass, frame: &Frame) -> Fit {
        let (location, symbols) = (&pass.stretch.location, self.format.head_symbols());
        let length = ((location.end(&self.format, symbols) - location.start) as usize).next_multiple_of(LANES);
        self.tone.cover(location.start..location.start + length as i64);
        let loudness = AMPLITUDE / frame.gain;
        vectorised!(simd => {
            let oscillator = Oscillator::new(simd, -frequency);
            for offset in (0..length).step_by(LANES) {
                let tone = oscillator.at(location.start + offset as i64 - origin).scale(loudness);
                for line in &mut self.tone.lines {
                    tone.to_samples(&mut line[offset..]);
                }
            }
        });
        pass.demodulator.conjugate_head(&self.tone, location, frame.gain, &mut self.demodulated);
        pass.head.residual_of(&self.demodulated.head, &mut self.unexplained);
        let mut sums = [(Complex32::ZERO, 1e-30); MAX_PORTS];
        for row in 0..self.format.rx_ports() {
            let (own, sum) = (
                pass.head.residual.row_correlation_with(&self.unexplained, row),
                &mut sums[self.format.antenna_of(row)],
            );
            *sum = (sum.0 + own.0, sum.1 + own.1);
        }
        let middle = (symbols - 1) as f64 / 2.0;
        std::array::from_fn(|antenna| {
            let ((correlation, energy), loudness) = (sums[antenna], f64::from(loudness));
            let weight = f64::from(energy / frame.head_noise.max(1e-12)) / (loudness * loudness);
            Sums::point(middle, subtracted[antenna].at(middle) + widen(correlation / energy) * loudness, weight)
        })
    }
}
