//! Decision-directed channel tracking: decided codewords serve as pilots on every subcarrier.
//!
//! ```text
//! y(s) = diag(r(s)) · H(s) · diag(t(s)) · x(s)
//! ```
//!
//! H(s) fades smoothly in time and frequency. The phases r(s) and t(s) of the chains may jump from symbol to symbol.
//!
//! The first pass goes forwards in blocks of a few symbols: it predicts H from its level and slope, decides, fits the
//! phases of each symbol, and measures H. The second lays a smooth line through those measurements, which now has the
//! later ones to go by too, and fits the phases again. Deciding is most of the work, so unless the channel
//! changes fast, every other block is passed over.
//!
//! With more transmit antennas than streams, the payload shows H only along the beams. That is all that decoding needs.

use std::ops::Range;

use num_complex::Complex32;

use super::chain_phases::{ChainPhases, PhaseEquations, rotate};
use super::forecast::Forecast;
use super::kalman::Dynamics;
use super::knots::Knots;
use super::moving::MovingFrame;
use super::reception::Reception;
use super::remodulator::Remodulator;
use super::smoother::Smoother;
use crate::code::Code;
use crate::detect::Observation;
use crate::frame::{Format, Frame, Layout, PREAMBLE_SYMBOLS, SEGMENT};
use crate::simd::*;
use crate::{MAX_PORTS, Matrices};

/// The cube of a decision's margin over the noise at which wrong decisions hide half the power of an error in the channel.
const HALF_HIDDEN: f32 = 40.0;
/// A chain's phase follows its measurement fully only where the signal is this many times the noise.
const PHASE_DOUBT: f32 = 50.0;
/// The least share of the change that the pilots show which is taken to be fading, and not the chains' phases.
const LEAST_FADING_SHARE: f32 = 0.02;
/// Tracking is trusted if it leaves no more unexplained than this many times the noise, plus the change that the pilots show.
const SUSPECT: f32 = 1.2;
/// Otherwise the channel of the head must leave this many times as much, since wrong decisions blur both figures.
const CLEAR_WIN: f32 = 1.6;

/// Tracks the channel through a payload. It keeps nothing from one frame to the next, so each thread may have its own.
#[derive(Clone, Debug)]
pub struct ChannelTracker {
    smoother: Smoother,
    remodulator: Remodulator,
    is_diagonal: bool,
    /// The OFDM symbols in a stretch of the present frame, over which the channel is taken to stand still.
    stretch: usize,
    head_symbols: usize,
    /// The weights of each subcarrier and row: as the real part that of its error, and as the imaginary part that of its signal.
    trust: Matrices,
    level: Matrices,
    slope: Matrices,
    /// H as it was measured in the head and in each block.
    knots: Knots,
    phases: Vec<ChainPhases>,
    decided: Vec<Range<usize>>,
    /// The decided codewords, what the antennas sent for them, and what that leaves unexplained.
    codewords: Matrices,
    sent: Matrices,
    residual: Matrices,
    /// H for each stretch.
    paths: Matrices,
    innovation: Matrices,
    /// For one block, and for the whole frame. A buffer that keeps its size need not be filled as it grows.
    block_work: [Matrices; 5],
    work: Matrices,
}

impl ChannelTracker {
    /// For frames of `format`.
    pub fn new(format: &Format) -> Self {
        let (streams, tx_ports, symbols) = (format.streams(), format.tx_ports(), format.data_symbols());
        let shaped = |columns: usize| Matrices::new(format.carriers(), format.rx_ports(), columns);
        let widest = tx_ports.max(streams);
        let room = |symbols: usize| {
            Matrices::with_room(format.carriers(), format.rx_ports().max(widest), symbols * widest / streams)
        };
        Self {
            smoother: Smoother::new(format),
            remodulator: Remodulator::new(format, 4_usize.next_multiple_of(streams)),
            is_diagonal: format.layout() == Layout::Subbands,
            stretch: streams,
            head_symbols: format.head_symbols(),
            trust: shaped(1),
            level: shaped(tx_ports),
            slope: shaped(tx_ports),
            knots: Knots::new(format),
            decided: Vec::with_capacity(symbols),
            phases: Vec::with_capacity(symbols),
            codewords: room(symbols),
            sent: room(symbols),
            residual: room(symbols),
            paths: room(symbols),
            innovation: shaped(tx_ports),
            block_work: std::array::from_fn(|_| room(streams.max(4))),
            work: room(symbols),
        }
    }

    /// The OFDM symbols that are decided at a time.
    fn block_symbols(&self) -> usize {
        if self.stretch <= 2 { 4 } else { self.stretch }
    }

    /// Fills `reception` with the payload of a frame and its time-varying channel.
    pub fn track(&mut self, moving: &MovingFrame, reception: &mut Reception) {
        self.run(moving, reception, None);
    }

    /// [`Self::track`], which may also teach a `forecast`. Returns false if the channel of the head explains the payload
    /// better than the tracked one, and so was kept.
    pub(super) fn run(
        &mut self,
        start: &MovingFrame,
        reception: &mut Reception,
        forecast: Option<&mut Forecast>,
    ) -> bool {
        start.receive_unweighted(reception);
        self.follow(start, reception, forecast);
        let noise =
            self.decided.iter().map(|block| power_in(&self.residual, &start.frame, block, &mut self.block_work[0]));
        let noise = noise.sum::<f32>() / self.decided.len() as f32;
        let is_trusted = noise < SUSPECT * start.frame.head_noise + start.frame.ageing_variance;
        let is_better = is_trusted || self.beats_the_head(start, reception, noise);
        if is_better {
            self.describe(start, noise.max(start.frame.head_noise), reception);
        }
        reception.weight_symbols(&start.frame);
        is_better
    }

    /// Whether the channel of the head explains the last block, which is the farthest from it, far worse than tracking does.
    /// Tracking leaves this much `noise` on average.
    fn beats_the_head(
        &mut self,
        MovingFrame { frame, ratios, beams, .. }: &MovingFrame,
        still: &Reception,
        noise: f32,
    ) -> bool {
        let (Some(block), [part, received, ..]) = (self.decided.last(), &mut self.block_work) else { return false };
        received.columns_of(&still.data, block.clone());
        part.columns_of(&self.residual, block.clone());
        let observation = Observation { channel: beams, received, noise_variance: frame.head_noise, ratios };
        CLEAR_WIN * part.mean_power().max(noise) < self.remodulator.unexplained(&frame.header.mode.code, &observation)
    }

    /// Fills `paths` with the whitened H of each stretch, side by side, and `residual` with what that leaves unexplained.
    fn follow(&mut self, start: &MovingFrame, still: &Reception, mut forecast: Option<&mut Forecast>) {
        let (frame, code, tx_ports) = (&start.frame, &start.frame.header.mode.code, start.channel.columns());
        let size = code.stretch();
        self.stretch = size;
        self.set_trust(start);
        let columns = frame.data.columns();
        // The pilots cannot tell fading from the chains' phases. The last frames can.
        let (power, span) = (start.channel.mean_power().max(1e-20), (self.head_symbols + columns) as f32);
        let by_pilots = 4.0 * frame.ageing_variance / (code.size() as f32 * power * span * span);
        let dynamics = Dynamics {
            noise: frame.head_noise.max(1e-12) / power * start.shape.order as f32 / SEGMENT as f32,
            speed: start.fading.unwrap_or(by_pilots).max(LEAST_FADING_SHARE * by_pilots),
        };
        self.go_forwards(start, &dynamics, still);
        self.paths.reshape(start.channel.carriers() * columns / size, start.channel.rows(), tx_ports);
        let least_reach = 2.0 * self.block_symbols() as f32;
        self.knots.smooth(&dynamics, least_reach, [columns / size, size], &mut self.paths);
        self.paths.regroup(columns / size * tx_ports);
        if let Some(forecast) = &mut forecast {
            forecast.stretch_symbols = size;
            forecast.note_fading(&self.paths, power);
        }
        self.paths.regroup(tx_ports);
        // Where nothing was decided, all that came is residual.
        self.residual.copy_from(&frame.data);
        for index in 0..self.decided.len() {
            vectorised!(simd => match [start.channel.rows(), start.channel.columns()] {
                [2, 2] => self.fit_phases::<_, 2, false>(simd, [2, 2], frame, self.decided[index].clone()),
                ports @ [..=4, ..=4] => self.fit_phases::<_, 4, false>(simd, ports, frame, self.decided[index].clone()),
                ports => self.fit_phases::<_, MAX_PORTS, false>(simd, ports, frame, self.decided[index].clone()),
            });
        }
        self.paths.regroup(columns / size * tx_ports);
        rotate(&mut self.paths, tx_ports, self.phases[size / 2..].iter().step_by(size));
        // The report on this frame will be as old as the one that this frame followed.
        let ahead = f32::from(frame.header.report_age)
            * (PREAMBLE_SYMBOLS + self.head_symbols + frame.header.body_symbols()) as f32;
        forecast.into_iter().for_each(|forecast| forecast.predict(&self.paths, power, ahead));
        if let Some(whitening) = frame.whitening() {
            for matrices in [&mut self.paths, &mut self.residual] {
                Matrices::multiply(whitening, matrices, &mut self.work);
                std::mem::swap(matrices, &mut self.work);
            }
        }
    }

    fn set_trust(&mut self, MovingFrame { frame, gains, .. }: &MovingFrame) {
        let (code, rx_ports) = (&frame.header.mode.code, frame.data.rows());
        let per_point = 3.0 / (code.constellation().size() - 1) as f32;
        for row in 0..rx_ports {
            let noise = |carrier: usize| frame.noise_at(carrier, row).max(1e-20);
            let least = (0..self.trust.carriers()).map(noise).fold(f32::INFINITY, f32::min);
            for carrier in 0..self.trust.carriers() {
                self.trust.set(carrier, row, 0, Complex32::new(0.0, (2.0 * least / noise(carrier)).min(1.0)));
            }
        }
        let (boost, root) =
            (code.size() as f32 / code.streams() as f32 / frame.head_noise.max(1e-12), (code.streams() as f32).recip());
        for (carrier, gains) in gains.chunks_exact(code.streams()).enumerate() {
            let product: f32 = gains.iter().map(|gain| (1.0 + boost * gain * gain).min(1e6)).product();
            // The squared distance to a decision's edge, over the noise. Wrong decisions hide a share of any error in
            // the channel, and this is near what they leave.
            let margin = (per_point * (if root == 0.5 { product.sqrt() } else { product.powf(root) } - 1.0)).powi(3);
            let seen = (margin / (margin + HALF_HIDDEN)).sqrt();
            for row in 0..rx_ports {
                let by_noise = self.trust.get(carrier, row, 0).im;
                self.trust.set(carrier, row, 0, Complex32::new(seen, 0.25 + 0.75 * seen) * by_noise);
            }
        }
    }

    fn go_forwards(&mut self, start: &MovingFrame, dynamics: &Dynamics, whole: &Reception) {
        let (MovingFrame { frame, precoder, ratios, .. }, code) = (start, &start.frame.header.mode.code);
        let (carriers, tx_ports, columns) = (frame.data.carriers(), start.channel.columns(), frame.data.columns());
        self.sent.reshape(carriers, tx_ports, columns);
        let block_symbols = self.block_symbols();
        self.codewords.reshape(carriers, code.size(), columns);
        self.codewords.clear();
        self.decided.clear();
        self.level.copy_from(&start.channel);
        self.slope.clear();
        self.phases.clear();
        self.phases.resize(columns, ChainPhases::ZERO);
        let mut time = -(self.head_symbols as f32 + 1.0) / 2.0;
        let mut gains = dynamics.gains(self.head_symbols as f32);
        self.knots.begin(&start.channel, 1 + columns.div_ceil(block_symbols));
        self.knots.push(&start.channel, time, self.head_symbols as f32);
        let (blocks, stride) =
            (columns.div_ceil(block_symbols), if start.motion.is_some_and(|motion| motion.is_fast) { 1 } else { 2 });
        // The last block is never passed over.
        for first in ((blocks - 1) % stride * block_symbols..columns).step_by(stride * block_symbols) {
            let block = first..columns.min(first + block_symbols);
            let (gap, before) = (self.decided.last().map_or(0, |last| last.end)..first, first.saturating_sub(1));
            let earlier = self.phases[gap.start.saturating_sub(1)];
            self.phases[gap.clone()].fill(earlier);
            self.decided.push(block.clone());
            let (length, [rotated, whitened, beams, received, sent]) = (block.len() as f32, &mut self.block_work);
            let elapsed = first as f32 + (length - 1.0) / 2.0 - time;
            time += elapsed;
            self.level.blend(1.0, elapsed, &self.slope);

            rotated.copy_from(&self.level);
            rotate(rotated, tx_ports, self.phases[before..].iter().take(1));
            Matrices::multiply(frame.whitened(rotated, whitened), precoder, beams);
            received.columns_of(&whole.data, block.clone());
            let observation = Observation { channel: beams, received, noise_variance: frame.head_noise, ratios };
            let codewords = self.remodulator.decide(code, &observation);
            self.codewords.put_columns(first, codewords);
            Matrices::multiply(precoder, codewords, sent);
            self.sent.put_columns(first, sent);

            self.innovation.clear();
            vectorised!(simd => match [start.channel.rows(), start.channel.columns()] {
                [2, 2] => self.fit_phases::<_, 2, true>(simd, [2, 2], frame, block.clone()),
                ports @ [..=4, ..=4] => self.fit_phases::<_, 4, true>(simd, ports, frame, block.clone()),
                ports => self.fit_phases::<_, MAX_PORTS, true>(simd, ports, frame, block.clone()),
            });
            let later = self.phases[first];
            self.phases[gap.start + gap.len() / 2..gap.end].fill(later);
            if self.is_diagonal {
                self.innovation.keep_diagonal();
            }
            self.smoother.project(&mut self.innovation, start.shape);
            self.innovation.scale((length * concentration(code)).recip());
            self.block_work[0].copy_from(&self.level);
            self.block_work[0].blend(1.0, 1.0, &self.innovation);
            self.knots.push(&self.block_work[0], time, length);
            let (to_level, to_slope) = gains.next(elapsed, length);
            self.level.blend(1.0, to_level, &self.innovation);
            self.slope.blend(1.0, to_slope, &self.innovation);
        }
    }

    /// Corrects the phases of each of the `symbols`, by the `level` or by their stretch's `paths`. Going
    /// `FORWARDS`, it takes the former, starts from the symbol before and adds to the innovation; otherwise it fills the
    /// residual. It has room for `N` antennas on each side.
    #[inline(always)]
    fn fit_phases<S: Simd, const N: usize, const FORWARDS: bool>(
        &mut self,
        simd: S,
        [rx_ports, tx_ports]: [usize; 2],
        frame: &Frame,
        symbols: Range<usize>,
    ) {
        let zero = splat(simd, 0.0);
        let (channel, runs) =
            if FORWARDS { (&self.level, 1) } else { (&self.paths, frame.data.columns() / self.stretch) };
        for symbol in symbols {
            let weight = frame.symbol_weights.get(self.head_symbols + symbol).copied().unwrap_or(1.0);
            let mut phases = self.phases[if FORWARDS { symbol.saturating_sub(1) } else { symbol }];
            let matrix = if FORWARDS { 0 } else { symbol / self.stretch };
            let mut sums = [[Cx { re: zero, im: zero }; N]; N];
            let mut shared = [[zero; N]; N];
            for group in 0..self.sent.groups() {
                let (paths, sent) = (
                    channel.group(group * runs + matrix),
                    self.sent_by_chains::<_, N>(simd, tx_ports, group, symbol, &phases),
                );
                for row in 0..rx_ports {
                    let (mut parts, mut model) = (sent, Cx::zero(simd));
                    for column in 0..tx_ports {
                        parts[column] = paths[column * rx_ports + row].load(simd) * sent[column];
                        model = model + parts[column];
                    }
                    let error = frame.data.at(group, row, symbol).load(simd)
                        * Cx::splat(simd, phases.receive[row].conj())
                        - model;
                    let trust = self.trust.at(group, row, 0).load(simd);
                    let (error, model) = (error.scale(trust.re), model.scale(trust.im));
                    for column in 0..tx_ports {
                        let (part, sum) = (parts[column], &mut sums[row][column]);
                        sum.im = part.re.mul_add(error.im, (-part.im).mul_add(error.re, sum.im));
                        sum.re = part.re.mul_add(model.re, part.im.mul_add(model.im, sum.re));
                        let part = part.scale(trust.im);
                        for (sum, other) in shared[column].iter_mut().zip(&parts[..column]) {
                            *sum = part.re.mul_add(other.re, part.im.mul_add(other.im, *sum));
                        }
                    }
                }
            }
            let mut equations = PhaseEquations::default();
            for column in 0..tx_ports {
                for row in 0..rx_ports {
                    equations.paths[row][column] = sums[row][column].sum();
                }
                for other in 0..column {
                    equations.shared[column][other] = shared[column][other].reduce_sum();
                }
            }
            phases.correct([rx_ports, tx_ports], &equations, PHASE_DOUBT * frame.head_noise / weight.powi(2) + 1e-12);
            self.phases[symbol] = phases;
            for group in 0..self.sent.groups() {
                let (paths, sent) = (
                    channel.group(group * runs + matrix),
                    self.sent_by_chains::<_, N>(simd, tx_ports, group, symbol, &phases),
                );
                for row in 0..rx_ports {
                    let rotation = Cx::splat(simd, phases.receive[row]);
                    let mut error = frame.data.at(group, row, symbol).load(simd) * rotation.conj();
                    for column in 0..tx_ports {
                        error = (-sent[column]).mul_add(paths[column * rx_ports + row].load(simd), error);
                    }
                    if !FORWARDS {
                        self.residual.at_mut(group, row, symbol).store(error * rotation);
                        continue;
                    }
                    let error = error.scale(self.trust.at(group, row, 0).load(simd).re * weight);
                    for column in 0..tx_ports {
                        let cell = self.innovation.at_mut(group, row, column);
                        cell.store(error.mul_add(sent[column].conj(), cell.load(simd)));
                    }
                }
            }
        }
    }

    /// What the antennas sent in one symbol, with their chains' phases.
    #[inline(always)]
    fn sent_by_chains<S: Simd, const N: usize>(
        &self,
        simd: S,
        tx_ports: usize,
        group: usize,
        symbol: usize,
        phases: &ChainPhases,
    ) -> [Cx<S>; N] {
        let mut sent = [Cx::zero(simd); N];
        for column in 0..tx_ports {
            sent[column] = self.sent.at(group, column, symbol).load(simd) * Cx::splat(simd, phases.transmit[column]);
        }
        sent
    }

    /// The data of a stretch becomes its channel's share of the decided codewords, plus the residual. That takes out how
    /// the chains' phases differ within it.
    fn describe(
        &mut self,
        MovingFrame { frame, precoder, ratios, .. }: &MovingFrame,
        noise: f32,
        reception: &mut Reception,
    ) {
        let (tx_ports, stretches) = (precoder.rows(), frame.data.columns() / self.stretch);
        let (precoders, Reception { channel, noise_variance, course: varying, .. }) = (&mut self.work, reception);
        let (part, middle) = (&mut self.block_work[0], stretches / 2 * tx_ports);
        part.columns_of(&self.paths, middle..middle + tx_ports);
        Matrices::multiply(part, precoder, channel);
        self.paths.regroup(tx_ports);
        precoders.repeats_of(precoder, stretches);
        Matrices::multiply(&self.paths, precoders, &mut varying.channel);
        self.codewords.regroup(self.stretch);
        Matrices::multiply(&varying.channel, &self.codewords, &mut varying.data);
        varying.data.blend(1.0, 1.0, &self.residual);
        varying.set(stretches, noise, ratios);
        // From the middle, the channel changes half as far.
        *noise_variance = noise + frame.ageing_variance / 3.0;
    }
}

/// The mean power of a `block` of the `residual` of a `frame`, in which bursts count for as little as they do in decoding.
fn power_in(residual: &Matrices, frame: &Frame, block: &Range<usize>, part: &mut Matrices) -> f32 {
    part.columns_of(residual, block.clone());
    frame.symbol_weights().into_iter().for_each(|weights| part.scale_columns(|k| weights[block.start + k].sqrt()));
    part.mean_power()
}

/// How much more than its share of the power the strongest beam may carry. A measurement overshoots by that much.
fn concentration(code: &Code) -> f32 {
    if code.is_adaptive() { 1.5 } else { code.peak_power() }
}
