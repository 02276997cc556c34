//! Measuring what the receiver is up against, for the summary and the diagnosis. Nothing is decoded with it.

use std::f32::consts::{PI, TAU};

use num_complex::Complex32;

use super::impairments::{Impairments, Ratio};
use crate::Matrices;
use crate::frame::{Format, Frame, TRANSMIT_RMS};
use crate::sync::{Location, Pilots};

/// The most symbols of a frame that are looked at, and the short lag among them.
const SYMBOLS: usize = 64;
const LAG: usize = 4;
/// A change grows in proportion to time for up to this many cycles of the Doppler shift.
const LINEAR_CYCLES: f32 = 0.1;
/// Over the noise: a subcarrier that a neighbour has, and a pilot whose phase can be read.
const NEIGHBOUR: f32 = 8.0;
const CLEAR_PILOT: f32 = 40.0;
/// Phase noise is reported from this many standard deviations on. Deep fades give the measure long tails.
const SURE_WANDER: f32 = 7.0;
/// Frames are garbled by noise of this share of the signal that is this many times the preamble's. Whatever does that can feign
/// fading, phase noise and echoes, so those are then reported only if they can account for a share of it.
const GARBLED: [f32; 2] = [0.03, 2.0];
const ACCOUNTS: f32 = 0.1;

#[derive(Clone, Debug, Default)]
pub(super) struct Survey {
    format: Format,
    /// The squared rate of change of the pilots' magnitudes, over their power. It is taken over three lags.
    speed_over_lag: Ratio,
    speed_over_half_frame: Ratio,
    speed_between_frames: Ratio,
    /// What noise alone gives over half a frame.
    speed_by_chance: Ratio,
    /// The symbols in the last two lags.
    spans: [f32; 2],
    pilots_seen: f32,
    /// Of the last frame: where it was, and each pilot's mean magnitude at the antenna with its variance.
    pub last_start: Option<i64>,
    last_pilots: Vec<(f32, f32)>,
    carrier_offset: f32,
    /// The squared second difference of the pilots' phases: what oscillators add, and what noise and fading give.
    phase_wander: Ratio,
    wander_by_chance: Ratio,
    /// The sums of the pilots' weights in those two, and of their squares. A few strong pilots can outweigh all others.
    wander_weights: (f32, f32),
    /// The correlation of H on these pairs of subcarriers, which are 1/64 of the sample rate apart.
    coherence: Ratio,
    pairs: Vec<(usize, usize)>,
    noise: Ratio,
    noise_floor: Ratio,
    colour: Ratio,
    interference: Ratio,
    ageing: Ratio,
    /// The signal's power in a sample, at the antenna.
    signal: Ratio,
}

impl Survey {
    pub fn new(format: &Format) -> Self {
        Self {
            format: *format,
            last_pilots: vec![(0.0, 0.0); format.pilot_subcarriers().count() * format.rx_antennas()],
            pairs: format.carrier_pairs(format.fft_size() / 64),
            ..Self::default()
        }
    }

    /// Takes the levels of a frame.
    pub fn note_levels(&mut self, frame: &Frame) {
        let (colour, signal, at_antenna) = (frame.noise_colour, frame.signal_power(), frame.gain.powi(-2));
        self.signal.add(signal * at_antenna * TRANSMIT_RMS.powi(2), 1.0);
        self.noise.add(frame.head_noise * at_antenna, signal * at_antenna);
        self.noise_floor.add(frame.noise_floor * at_antenna, signal * at_antenna);
        self.carrier_offset = frame.carrier_offset - frame.carrier_offset.round();
        self.colour.add(colour, 1.0);
        self.interference.add(if colour > 0.0 { colour - level_colour(&frame.covariance) } else { 0.0 }, 1.0);
        self.ageing.add(frame.ageing_variance * at_antenna, signal * at_antenna);
    }

    /// Takes the channel of a frame at `location`, and its `pilots` before any correction.
    pub fn note_channel(&mut self, frame: &Frame, location: &Location, pilots: &Pilots) {
        let (frequencies, pilots) = (&pilots.frequencies, &pilots.as_received);
        let (channel, at_antenna, start) = (&frame.sounded, frame.gain.powi(-2), location.start);
        let (mut correlation, mut power) = (Complex32::ZERO, 0.0);
        for row in 0..channel.rows() {
            let noise =
                |&(lower, upper): &(usize, usize)| (frame.noise_at(lower, row) + frame.noise_at(upper, row)) / 2.0;
            let least = self.pairs.iter().map(noise).fold(f32::INFINITY, f32::min);
            // A neighbour's signal is not smooth across subcarriers, and would pass for echoes.
            for pair in self.pairs.iter().filter(|pair| noise(pair) <= NEIGHBOUR * least) {
                for column in 0..channel.columns() {
                    let (lower, upper) = (channel.get(pair.0, row, column), channel.get(pair.1, row, column));
                    correlation += lower * upper.conj();
                    power += (lower.norm_sqr() + upper.norm_sqr()) / 2.0 - noise(pair) * frame.sounded_share;
                }
            }
        }
        self.coherence.add(correlation.norm() * at_antenna, power * at_antenna);

        let count = (frame.head.columns() + frame.data.columns()).min(SYMBOLS);
        let elapsed =
            self.last_start.replace(start).map(|last| (start - last) as f32 / self.format.symbol_samples() as f32);
        for index in (0..self.last_pilots.len()).step_by(self.format.fft_size() / 64 / 2 * 2 + 1) {
            let mut values = [Complex32::ZERO; SYMBOLS];
            // A burst may graze the symbols beside those that it was seen in.
            let spared = |symbol: &usize| {
                frame.symbol_weights.iter().take(symbol + 2).skip(symbol.saturating_sub(1)).all(|&weight| weight == 1.0)
            };
            for symbol in (0..count).filter(spared) {
                values[symbol] = pilots.get(symbol, index % pilots.rows(), index / pilots.rows()) / frame.gain;
            }
            // The FFT window follows the clock in whole samples.
            let frequency = frequencies[index / pilots.rows()];
            for (symbol, value) in values[..count].iter_mut().enumerate().filter(|_| location.sfo != 0.0) {
                *value *= Complex32::cis(-TAU * frequency * location.window(&self.format, symbol).1);
            }
            self.note_pilot(index, &values[..count], elapsed);
        }
    }

    /// One pilot through a frame; zero where a burst hit it. `elapsed` symbols have passed since the last frame noted.
    fn note_pilot(&mut self, index: usize, values: &[Complex32], elapsed: Option<f32>) {
        // A Rayleigh magnitude moves at π·doppler times its RMS, whatever the oscillators do.
        let mut magnitudes = [0.0; SYMBOLS];
        magnitudes.iter_mut().zip(values).for_each(|(magnitude, value)| *magnitude = value.norm_sqr().sqrt());
        let magnitudes = &magnitudes[..values.len()];
        let change = |lag: usize| {
            let pairs = magnitudes.iter().zip(&magnitudes[lag..]).filter(|(early, late)| **early * **late > 0.0);
            mean(pairs.map(|(early, late)| (late - early).powi(2))).0
        };
        let level = |magnitudes: &[f32]| mean(magnitudes.iter().copied().filter(|&magnitude| magnitude > 0.0));
        let (noise, (magnitude, count), half) = (change(1) / 2.0, level(magnitudes), values.len() / 2);
        let (power, early, late) = (magnitude * magnitude, level(&magnitudes[..half]), level(&magnitudes[half..]));
        let by_chance = noise * (early.1.recip() + late.1.recip()) / (half * half) as f32;
        self.speed_over_lag.add((change(LAG) - 2.0 * noise) / (LAG * LAG - 1) as f32, power);
        self.speed_over_half_frame.add(((late.0 - early.0) / half as f32).powi(2) - by_chance, power);
        self.speed_by_chance.add(by_chance, power);
        self.pilots_seen = (self.pilots_seen + 1.0).min(Ratio::MEMORY);
        let last = std::mem::replace(&mut self.last_pilots[index], (magnitude, noise / count));
        if let Some(elapsed) = elapsed {
            self.speed_between_frames
                .add((magnitude - last.0).powi(2) - last.1 - noise / count, power * elapsed * elapsed);
            self.spans = [half as f32, elapsed];
        }

        // Noise and fading bend a pilot's logarithm alike in both parts. Oscillators bend only its phase.
        if power > CLEAR_PILOT * noise {
            let bend = |run: &[Complex32]| (run[0] * run[2 * LAG] / (run[LAG] * run[LAG])).ln();
            let bends = values.windows(2 * LAG + 1).step_by(LAG).map(bend).filter(|bend| bend.is_finite());
            let (sum, count) = bends.fold((Complex32::ZERO, 0.0), |(sum, count), bend| {
                (sum + Complex32::new(bend.re * bend.re, bend.im * bend.im), count + 1.0)
            });
            self.phase_wander.add(power * (sum.im - sum.re) / count, power);
            self.wander_by_chance.add(power * sum.re / count, power);
            let ((weights, squares), kept) = (self.wander_weights, 1.0 - Ratio::MEMORY.recip());
            self.wander_weights = (weights * kept + power, squares * kept * kept + power * power);
        }
    }

    /// In cycles per symbol. A longer lag is more exact, if it is short against the fading and agrees with the shorter.
    fn doppler(&self) -> Option<f32> {
        let doppler = |speed: f32| speed.max(0.0).sqrt() / PI;
        let (short, half) = (self.speed_over_lag.get()?, self.speed_over_half_frame.get()?);
        let doubt = 4.0 * self.speed_by_chance.get()? * (2.0 / self.pilots_seen).sqrt();
        let long =
            self.speed_between_frames.get().filter(|&long| long < 1.5 * half + doubt && long > 0.6 * half - doubt);
        Some(match long.filter(|&long| doppler(long) * self.spans[1] < LINEAR_CYCLES) {
            Some(long) => doppler(long),
            None if doppler(half) * self.spans[0] > LINEAR_CYCLES => doppler(short.max(half)),
            None => doppler(if half > doubt { half } else { 0.0 }),
        })
    }

    fn linewidth(&self) -> Option<f32> {
        let (bend, by_noise) = (self.phase_wander.get()?, self.wander_by_chance.get()?);
        // The FFT averages the phase over its window, which takes a little off each lag.
        let lag = (LAG as f32 - 0.4) * self.format.symbol_samples() as f32;
        let (weights, squares) = self.wander_weights;
        let pilots = (weights * weights / squares).min(Ratio::MEMORY);
        Some(if bend > SURE_WANDER * by_noise / pilots.sqrt() { bend / (2.0 * TAU * lag) } else { 0.0 })
    }

    pub fn signal_power(&self) -> Option<f32> {
        self.signal.get()
    }

    /// The images, the spurs, exchanged I and Q and the mishaps are left for their own modules.
    pub fn impairments(&self) -> Impairments {
        let symbol = self.format.symbol_samples() as f32;
        // An exponential profile gives the same coherence at this spread.
        let spread = |coherence: f32| (coherence.clamp(0.01, 1.0).powi(-2) - 1.0).sqrt() * 64.0 / TAU;
        let (noise, noise_floor) = (self.noise.get().unwrap_or(0.0), self.noise_floor.get().unwrap_or(0.0));
        let is_credible = |effect: f32| noise < GARBLED[0].max(GARBLED[1] * noise_floor) || effect > ACCOUNTS * noise;
        let (size, head) = (self.format.fft_size() as f32, self.format.head_symbols() as f32);
        Impairments {
            doppler: self
                .doppler()
                .filter(|cycles| is_credible((TAU * cycles * head).powi(2) / 24.0))
                .map(|cycles| cycles / symbol),
            carrier_offset: self.carrier_offset,
            delay_spread: self.coherence.get().map(spread).filter(|spread| is_credible(spread / size)),
            linewidth: self.linewidth().filter(|linewidth| is_credible(TAU * linewidth * size / 6.0)),
            noise,
            noise_floor,
            noise_unevenness: self.colour.get().unwrap_or(0.0).exp(),
            interference: self.interference.get().unwrap_or(0.0).exp(),
            ageing: self.ageing.get().unwrap_or(0.0),
            ..Impairments::default()
        }
    }
}

/// The part of the noise's colour that comes from the antennas' levels alone.
fn level_colour(covariance: &Matrices) -> f32 {
    let level =
        |row: usize| mean((0..covariance.carriers()).step_by(2).map(|carrier| covariance.get(carrier, row, row).re)).0;
    let levels = (0..covariance.rows()).map(level);
    mean(levels.clone()).0.ln() - mean(levels.map(f32::ln)).0
}

/// With the count. It is NaN for none, which a [`Ratio`] passes over.
fn mean(values: impl Iterator<Item = f32>) -> (f32, f32) {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (sum / count, count)
}
