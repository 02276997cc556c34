//! Measuring the precoder of a frame that has precoded training.
//!
//! A few training symbols leave an error in H·V̂ that would cost 2 dB, and H·V̂ need not be smooth across subcarriers. Three
//! steps win most of that back, and each goes only as far as the measurement bears it out:
//!
//! 1. The estimate is smoothed between its jumps, which suits a V̂ that neighbouring subcarriers share or nearly so.
//! 2. Each column is shrunk towards the channel's own beam (James and Stein), which suits a V̂ near V.
//! 3. The payload is decided on that estimate, and then serves as training for a second one.

use super::piecewise::{PiecewiseSmoother, VARIANCE_LEFT};
use super::remodulator::Remodulator;
use crate::Matrices;
use crate::detect::Observation;
use crate::fec::CodeRate;
use crate::frame::{Format, Frame, precoded_training};
use crate::linalg::{Svd, inner_product};
use crate::precode::Precoder;
use crate::simd::*;

/// Some decisions are wrong, so this many decided symbols count as one of training.
const DECIDED_PER_KNOWN: f32 = 4.0;
/// FEC works where many decisions are wrong, and each pass then removes only a part of the error.
const CODED_PASSES: usize = 3;
/// A subcarrier whose distance from the beam is more than this many times the band's mean is an exception, and is shrunk less.
const OUTLIER: f32 = 4.0;

/// Finds a V̂ for which H·V̂ is what a frame's precoded training and payload show. With more transmit than receive antennas, that is
/// only the part of the transmitter's precoder which reaches the receiver.
#[derive(Clone, Debug)]
pub struct PrecoderEstimator {
    pattern: Matrices,
    smoother: PiecewiseSmoother,
    remodulator: Remodulator,
    /// The training and any decided codewords after it, and what the antennas got for them.
    sent: Matrices,
    received: Matrices,
    /// The whitened H·V̂.
    beams: Matrices,
    training: [Matrices; 2],
    payload: Matrices,
    work: [Matrices; 4],
    precoder: Precoder,
}

impl PrecoderEstimator {
    /// For frames of `format`.
    pub fn new(format: &Format) -> Self {
        let [sent, received, beams, payload] = Default::default();
        Self {
            pattern: precoded_training(format),
            smoother: PiecewiseSmoother::new(format),
            remodulator: Remodulator::new(format, format.data_symbols()),
            sent,
            received,
            beams,
            training: Default::default(),
            payload,
            work: Default::default(),
            precoder: Precoder::for_streams(format.carriers(), format.tx_ports(), format.streams()),
        }
    }

    /// The precoder of a `frame` with training, given the `svd` of its whitened H.
    ///
    /// # Panics
    /// If the frame has no precoded training.
    pub fn estimate(&mut self, frame: &Frame, svd: &Svd) -> &Precoder {
        let (code, known, [pattern, training]) =
            (&frame.header.mode.code, frame.header.training_symbols(), &mut self.training);
        assert!(known > 0, "the frame has no precoded training");
        pattern.columns_of(&self.pattern, 0..known);
        training.copy_from(frame.whitened(&frame.training, &mut self.work[0]));
        self.sent.copy_from(pattern);
        self.received.copy_from(training);
        self.fit(frame, svd);

        // The channel's change must stay well below the noise over the symbols that are taken as one measurement.
        let steady = (frame.noise_variance / (4.0 * frame.ageing_variance).max(1e-20)).sqrt().min(1.0);
        let decided = ((steady * (frame.data.columns() / code.stretch()) as f32) as usize).max(1) * code.stretch();
        self.work[0].columns_of(&frame.data, 0..decided);
        let [part, whitened, ..] = &mut self.work;
        self.payload.copy_from(frame.whitened(part, whitened));
        for _ in 0..if frame.header.mode.rate == CodeRate::Uncoded { 1 } else { CODED_PASSES } {
            let ([pattern, training], noise_variance) = (&self.training, frame.noise_variance);
            let observation =
                Observation { channel: &self.beams, received: &self.payload, noise_variance, ratios: &[] };
            self.sent.side_by_side(pattern, self.remodulator.decide(code, &observation));
            self.received.side_by_side(training, &self.payload);
            self.fit(frame, svd);
        }
        self.take_out_channel(svd, frame.noise_variance / (known + decided) as f32);
        &self.precoder
    }

    /// Sets `beams` from `sent` and `received`.
    fn fit(&mut self, frame: &Frame, svd: &Svd) {
        let payload_weights = frame.symbol_weights.get(frame.head.columns()..).unwrap_or_default();
        let weight = |symbol: usize| frame.training_weights.iter().chain(payload_weights).nth(symbol).copied();
        if !frame.training_weights.is_empty() {
            for matrices in [&mut self.sent, &mut self.received] {
                matrices.scale_columns(|symbol| weight(symbol).unwrap_or(1.0).sqrt());
            }
        }
        // With a whitening W of X·Xᴴ, the least-squares fit is Y·Xᴴ·Wᴴ·W.
        let [gram, whitening, cross, half] = &mut self.work;
        Matrices::multiply_adjoint(&self.sent, &self.sent, gram);
        gram.add_to_diagonal(1e-4);
        whitening.whitening_of(gram);
        Matrices::multiply_adjoint(&self.received, &self.sent, cross);
        Matrices::multiply_adjoint(cross, whitening, half);
        Matrices::multiply(half, whitening, &mut self.beams);
        let (code, known) = (&frame.header.mode.code, frame.header.training_symbols());
        for column in 0..self.beams.columns() {
            let power = if code.is_one_beam() { f32::from(column == 0) * code.size() as f32 } else { 1.0 };
            let variance = frame.noise_variance
                / (known as f32 + power * (self.sent.columns() - known) as f32 / DECIDED_PER_KNOWN);
            self.smoother.smooth(&mut self.beams, column, variance);
            if column < svd.beams().columns() {
                self.shrink_towards(svd, column, VARIANCE_LEFT * variance);
            }
        }
    }

    /// Takes from a `column` as much of its distance from the channel's beam as errors of this `variance` would explain.
    fn shrink_towards(&mut self, svd: &Svd, column: usize, variance: f32) {
        let (Self { beams, work: [distances, ..], .. }, ideal) = (self, svd.beams());
        let (rows, groups) = (beams.rows(), beams.groups());
        // A beam's phase is free, which takes one of a column's real dimensions.
        let noise = variance * (rows as f32 - 0.5);
        distances.reshape(beams.carriers(), rows, 1);
        vectorised!(simd => {
            let mut total = splat(simd, 0.0);
            for group in 0..groups {
                let mut overlap = Cx::splat(simd, 1e-15.into());
                for row in 0..rows {
                    let beam = ideal.at(group, row, column).load(simd);
                    overlap = beam.conj().mul_add(beams.at(group, row, column).load(simd), overlap);
                }
                let phase = overlap.unit();
                for row in 0..rows {
                    let distance = beams.at(group, row, column).load(simd) - ideal.at(group, row, column).load(simd) * phase;
                    distances.at_mut(group, row, 0).store(distance);
                    total += distance.power();
                }
            }
            let usual = (total.reduce_sum() / beams.carriers() as f32).max(noise).max(1e-30);
            for group in 0..groups {
                let own = inner_product(simd, rows, distances.group(group), 0, 0).re;
                let share = (own * OUTLIER.recip()).max(usual).recip() * noise;
                for row in 0..rows {
                    let cell = beams.at_mut(group, row, column);
                    cell.store(cell.load(simd) - distances.at(group, row, 0).load(simd).scale(share));
                }
            }
        });
    }

    /// Sets the precoder to the MMSE solution of H·V̂ = `beams`, whose errors have this `variance`.
    fn take_out_channel(&mut self, svd: &Svd, variance: f32) {
        let ([adjoint, along, ..], tx_ports) = (&mut self.work, svd.v().rows());
        // Rounding leaves the beams that no receive antenna hears not quite zero.
        let floor = (variance * tx_ports as f32).max(1e-6 * svd.beams().mean_power()).max(1e-30);
        adjoint.adjoint_of(svd.beams());
        Matrices::multiply(adjoint, &self.beams, along);
        vectorised!(simd => {
            for group in 0..along.groups() {
                for beam in 0..tx_ports {
                    let value = Real::load_array_ref(simd, svd.values(group, beam));
                    for stream in 0..along.columns() {
                        let cell = along.at_mut(group, beam, stream);
                        cell.store(cell.load(simd).scale(value.mul_add(value, floor).recip()));
                    }
                }
            }
        });
        Matrices::multiply(svd.v(), along, self.precoder.v_mut());
    }
}
