//! Following a frame that is too weak for one board to decode. Its place and its CFO are nearly known, and its pilots and its
//! sounding are the same in every frame, so they can be summed coherently far below the SNR that a header needs.

use std::f32::consts::TAU;

use crate::Complex32;
use crate::frame::{Format, Frame, Training};
use crate::sync::{Demodulator, Location, MeanDelay, Window};

/// The two halves of the pilots must correlate this many standard deviations above what noise gives.
const SIGNIFICANCE: f32 = 2.5;
/// The delay is measured over this share of a header's range, and so more finely.
const FINENESS: usize = 4;

/// What a frame says against the place and the CFO at which it was expected, each with its variance.
#[derive(Clone, Copy, Debug)]
pub(super) struct Residuals {
    /// In samples.
    pub delay: (f64, f64),
    /// In cycles per sample.
    pub cfo: (f64, f64),
}

#[derive(Clone)]
pub(super) struct BlindTracker {
    format: Format,
    demodulator: Demodulator,
    training: Training,
    mean_delay: MeanDelay,
    frame: Frame,
}

impl BlindTracker {
    /// For a `format` with one receive antenna.
    pub fn new(format: &Format) -> Self {
        let (demodulator, training, mean_delay) =
            (Demodulator::new(format), Training::new(format), MeanDelay::finer(format, FINENESS));
        Self { format: *format, demodulator, training, mean_delay, frame: Frame::default() }
    }

    /// Measures the frame of this many `samples` that should begin at `arrival` in `input`, unless nothing shows that it is there.
    pub fn measure(&mut self, input: &Window, arrival: f64, samples: usize, cfo: f64, sfo: f64) -> Option<Residuals> {
        let Self { format, demodulator, training, mean_delay, frame } = self;
        // The FFT windows lie where a receiver would put them.
        let early = 0.35 * format.cyclic_prefix() as f64;
        let location = Location { start: (arrival - early).round() as i64, cfo, sfo: sfo as f32 };
        let symbols = (samples - format.preamble_samples()) / format.symbol_samples();
        if location.start < input.first || location.end(format, symbols) > input.end() {
            return None;
        }
        demodulator.transform(input, &location, symbols - format.head_symbols(), frame);
        demodulator.keep();
        let (pilots, half) = (&demodulator.pilots, symbols / 2);
        let (mut turn, mut power) = (Complex32::ZERO, 0.0);
        for (pilot, frequency) in pilots.frequencies.iter().enumerate() {
            let mut sums = [Complex32::ZERO; 2];
            for symbol in 0..2 * half {
                let value =
                    pilots.values.get(symbol, 0, pilot) * Complex32::cis(-TAU * frequency * pilots.lateness[symbol]);
                (sums[symbol / half], power) = (sums[symbol / half] + value, power + value.norm_sqr());
            }
            turn += sums[1] * sums[0].conj();
        }
        let (count, length) = (pilots.frequencies.len() as f32, half as f32);
        let (power, signal) = (power / (2.0 * length * count), turn.norm() / (length * length * count));
        if signal * length * count.sqrt() <= SIGNIFICANCE * power {
            return None;
        }
        let (snr, radians) = (
            f64::from(signal / (power - signal).max(0.01 * power)),
            f64::from(TAU) * (half * format.symbol_samples()) as f64,
        );
        let of_turn = (1.0 + 0.5 / (snr * half as f64)) / (snr * f64::from(length * count));
        demodulator.derotate(frame);
        frame.noise_variance = power;
        training.least_squares(&frame.head, format.sounding_symbols(), &mut frame.sounded);
        let delay = location.start as f64 + f64::from(mean_delay.around(frame, early as f32)) - arrival;
        // Without the header, the channel is known a third as well.
        let of_delay = MeanDelay::variance(snr / 3.0) / FINENESS as f64;
        delay.is_finite().then_some(Residuals {
            delay: (delay, of_delay),
            cfo: (f64::from(turn.arg()) / radians, of_turn / radians.powi(2)),
        })
    }
}
