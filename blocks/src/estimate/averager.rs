//! Averaging H over frames, where the signal is weak and the channel slow.
//!
//! Each frame has a common phase and a timing of its own, so the average is first aligned to it. A scalar Kalman filter then
//! joins the two, with a process noise that is measured: what they differ by beyond their errors. On a fast channel, or
//! after a jump, that leaves the frame's own estimate.

use std::f32::consts::TAU;

use super::smoother::{Shape, Smoother};
use crate::frame::{Format, Frame, SEGMENT};
use crate::{Complex32, Matrices};

/// An estimate whose error is a smaller share of H than this comes from a signal strong enough to need no help.
const WORTHWHILE: f32 = 0.003;
/// A difference of this many times the expected one is a jump.
const JUMP: f32 = 3.0;
/// The frames over which the process noise is measured, and the least share that a new frame has in the average.
const CHANGE_FRAMES: f32 = 16.0;
const LEAST_GAIN: f32 = 0.15;

#[derive(Clone, Debug)]
pub(super) struct Averager {
    /// Each row's frequencies, in cycles per sample.
    frequencies: Vec<Vec<f32>>,
    /// The average of the least-squares estimates, and the same smoothed, in the scale of the last frame.
    raw: Matrices,
    smooth: Matrices,
    /// That frame's run, start and gain; `None` if there is no average.
    last: Option<(u16, i64, f32)>,
    /// The variance of the average, and that of the channel's change in a frame, each over the error of one frame.
    variance: f32,
    change: f32,
}

impl Averager {
    pub fn new(format: &Format) -> Self {
        let row = |port: usize| format.data_subcarriers(port).map(|k| k as f32 / format.fft_size() as f32).collect();
        let raw = Matrices::new(format.carriers(), format.rx_ports(), format.tx_ports());
        Self {
            frequencies: (0..format.rx_ports()).map(row).collect(),
            smooth: raw.clone(),
            raw,
            last: None,
            variance: 1.0,
            change: 1.0,
        }
    }

    /// Improves the `channel` that was estimated, with this `shape`, from `frame` alone.
    pub fn improve(&mut self, frame: &Frame, smoother: &Smoother, channel: &mut Matrices, shape: &mut Shape) {
        let raw_variance = frame.noise_variance * frame.sounded_share;
        let error = raw_variance * shape.order as f32 / SEGMENT as f32;
        let last = self.last.take().filter(|last| last.0 == frame.header.run_id);
        if !(error > WORTHWHILE * channel.mean_power() && frame.whitening().is_none()) {
            return;
        }
        self.last = Some((frame.header.run_id, frame.start, frame.gain));
        let gain = last.map_or(1.0, |(_, start, gain)| {
            let shift = (frame.start - start + frame.samples as i64 / 2).rem_euclid(frame.samples as i64)
                - frame.samples as i64 / 2;
            self.align(channel, shift as f32, frame.gain / gain);
            self.smooth.blend(1.0, -1.0, channel);
            self.kalman_gain(self.smooth.mean_power() / error)
        });
        self.variance = gain;
        if gain < 1.0 {
            self.raw.blend(1.0 - gain, gain, &frame.sounded);
            channel.copy_from(&self.raw);
            *shape = smoother.smooth(channel, gain * raw_variance);
        } else {
            self.raw.copy_from(&frame.sounded);
        }
        self.smooth.copy_from(channel);
    }

    /// Given the `difference` between the average and the new estimate, over that one's error.
    fn kalman_gain(&mut self, difference: f32) -> f32 {
        let limit = JUMP * (1.0 + self.variance + self.change.max(0.0));
        self.change += (difference.min(limit) - 1.0 - self.variance - self.change) / CHANGE_FRAMES;
        let doubt = self.variance + self.change.max(0.0);
        if difference < limit { (doubt / (doubt + 1.0)).max(LEAST_GAIN) } else { 1.0 }
    }

    /// Gives the average the phase and the timing of `channel`, which starts about `shift` samples later, and this `scale`.
    fn align(&mut self, channel: &Matrices, mut shift: f32, scale: f32) {
        let mut phase = 0.0;
        // Newton's method, on the correlation's phase across the band.
        for _ in 0..2 {
            let ([mut sum, mut moment], [mut weight, mut centre, mut spread]) = ([Complex32::ZERO; 2], [1e-30; 3]);
            for (row, frequencies) in self.frequencies.iter().enumerate() {
                for (carrier, &f) in frequencies.iter().enumerate() {
                    let pairs = (0..channel.columns())
                        .map(|column| (channel.get(carrier, row, column), self.smooth.get(carrier, row, column)));
                    let (product, power) = pairs.fold((Complex32::ZERO, 0.0), |(sum, power), (new, old)| {
                        (sum + new * old.conj(), power + old.norm_sqr())
                    });
                    let product = product * Complex32::cis(-TAU * f * shift);
                    (sum, moment) = (sum + product, moment + product * f);
                    (weight, centre, spread) = (weight + power, centre + power * f, spread + power * f * f);
                }
            }
            let (centre, spread) = (centre / weight, spread / weight - (centre / weight).powi(2));
            let step = ((moment / sum).im / (TAU * spread.max(1e-4))).clamp(-1.0, 1.0);
            (phase, shift) = (sum.arg() - TAU * centre * step, shift + step);
        }
        for (row, frequencies) in self.frequencies.iter().enumerate() {
            for (carrier, f) in frequencies.iter().enumerate() {
                let factor = Complex32::from_polar(scale, phase + TAU * f * shift);
                for (average, column) in (0..2 * channel.columns()).map(|k| (k % 2, k / 2)) {
                    let average = if average == 0 { &mut self.raw } else { &mut self.smooth };
                    average.set(carrier, row, column, average.get(carrier, row, column) * factor);
                }
            }
        }
    }
}
