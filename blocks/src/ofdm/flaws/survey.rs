//! Measuring what the receiver is up against, for the summary and the diagnosis. Nothing is decoded with it.

use std::f32::consts::{PI, TAU};

use num_complex::Complex32;

use super::MAX_SPURS;
use crate::ofdm::demodulator::Location;
use crate::ofdm::{Format, Frame};
use crate::{MAX_ANTENNAS, Matrices};

/// The frames that an average holds.
const MEMORY: f32 = 512.0;
/// The most symbols of a frame that are looked at, and the short lag among them.
const SYMBOLS: usize = 64;
const LAG: usize = 4;
/// A change grows in proportion to time for up to this many turns of the Doppler shift.
const LINEAR_TURNS: f32 = 0.1;

/// What a [`Receiver`](crate::ofdm::Receiver) has measured of the boards and the room, over the last few thousand frames.
///
/// Frequencies are in turns a sample, times in samples, and powers are ratios to the received signal's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Impairments {
    /// The largest Doppler shift of the Jakes spectrum that fades as fast.
    pub doppler: Option<f32>,
    /// The carrier offset of the last frame.
    pub carrier_offset: f32,
    /// The RMS delay spread.
    pub delay_spread: Option<f32>,
    /// The linewidth of the oscillators at both ends together; 0 if noise could feign it.
    pub linewidth: Option<f32>,
    /// Each receive chain's image, before it is corrected.
    pub rx_images: Option<[f32; MAX_ANTENNAS]>,
    /// Each transmit chain's.
    pub tx_images: Option<[f32; MAX_ANTENNAS]>,
    /// Whether I and Q are exchanged, on any chain.
    pub mirrored: Option<bool>,
    /// The frequency and the power of each spur.
    pub spurs: [Option<(f32, f32)>; MAX_SPURS],
    /// The noise on the subcarriers, with all that echoes and distortion add to it.
    pub noise: f32,
    /// The noise alone.
    pub noise_floor: f32,
    /// The noise's mean power over its geometric mean across antennas and subcarriers: 1 if it is white.
    pub noise_unevenness: f32,
    /// The same with each antenna's own level taken out, which leaves what others send.
    pub interference: f32,
    /// What the channel's change within a frame would add to the noise, if it were not followed.
    pub ageing: f32,
    /// The share of symbols that bursts have hit.
    pub burst_share: f32,
    /// The bursts' power, averaged over all symbols.
    pub burst_power: f32,
}

/// A ratio of two sums that forget.
#[derive(Clone, Copy, Debug, Default)]
struct Ratio(f32, f32);

impl Ratio {
    fn add(&mut self, part: f32, whole: f32) {
        let kept = 1.0 - MEMORY.recip();
        if part.is_finite() && whole.is_finite() {
            *self = Self(self.0 * kept + part, self.1 * kept + whole);
        }
    }

    fn get(self) -> Option<f32> {
        (self.1 > 0.0).then(|| self.0 / self.1)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Survey {
    format: Format,
    /// The squared speed of the pilots' magnitudes over their power: over [`LAG`] symbols, over half a frame, and from
    /// one frame to another. Then what noise alone gives for the second.
    speeds: [Ratio; 4],
    /// The times that the last two of those take, and the pilots that they have seen.
    spans: [f32; 2],
    pilots_seen: f32,
    /// Of the last frame: where it was, and each pilot's mean magnitude at the antenna with its variance.
    pub last_start: Option<i64>,
    last_pilots: Vec<(f32, f32)>,
    pilot_frequencies: Vec<f32>,
    carrier_offset: f32,
    /// The bend of the pilots' phases beyond that of their magnitudes, and the latter.
    wander: [Ratio; 2],
    /// Of subcarriers 1/64 of the sample rate apart.
    coherence: Ratio,
    pairs: Vec<(usize, usize)>,
    noise: Ratio,
    noise_floor: Ratio,
    colour: Ratio,
    interference: Ratio,
    ageing: Ratio,
    burst_share: Ratio,
    burst_power: Ratio,
    /// The signal's power in a sample, at the antenna.
    signal: Ratio,
}

impl Survey {
    pub fn new(format: &Format) -> Self {
        let subcarriers: Vec<i32> = format.data_subcarriers(0).collect();
        let partner = |k: i32| subcarriers.binary_search(&(k + format.fft_size() as i32 / 64)).ok();
        let pairs = subcarriers.iter().enumerate().filter_map(|(carrier, &k)| Some((carrier, partner(k)?)));
        let (speeds, spans, pilots_seen, last_start, wander, coherence) = Default::default();
        let [noise, noise_floor, colour, interference, ageing, burst_share, burst_power, signal] = Default::default();
        Self {
            format: *format,
            speeds,
            spans,
            pilots_seen,
            last_start,
            last_pilots: vec![(0.0, 0.0); format.pilot_subcarriers().count() * format.antennas()],
            pilot_frequencies: format.pilot_subcarriers().map(|k| k as f32 / format.fft_size() as f32).collect(),
            carrier_offset: 0.0,
            wander,
            coherence,
            pairs: pairs.step_by(format.fft_size() / 64).collect(),
            noise,
            noise_floor,
            colour,
            interference,
            ageing,
            burst_share,
            burst_power,
            signal,
        }
    }

    /// Takes the levels of a frame, whose noise has this `colour`.
    pub fn note_levels(&mut self, frame: &Frame, colour: f32) {
        let signal =
            (frame.sounded.mean_power() - frame.head_noise * frame.sounded_share) * self.format.streams() as f32;
        let at_antenna = frame.gain.powi(-2);
        self.signal.add(signal * at_antenna * crate::ofdm::TRANSMIT_RMS.powi(2), 1.0);
        self.noise.add(frame.head_noise * at_antenna, signal * at_antenna);
        self.noise_floor.add(frame.noise_floor * at_antenna, signal * at_antenna);
        self.carrier_offset = frame.carrier_offset - frame.carrier_offset.round();
        self.colour.add(colour, 1.0);
        self.interference.add(if frame.is_coloured { colour - level_colour(&frame.covariance) } else { 0.0 }, 1.0);
        self.ageing.add(frame.ageing_variance * at_antenna, signal * at_antenna);
        let symbols = (frame.head.columns() + frame.data.columns()) as f32;
        let excess = frame.symbol_weights.iter().map(|weight| weight.recip() - 1.0).filter(|&excess| excess > 7.0);
        self.burst_share.add(excess.clone().count() as f32, symbols);
        self.burst_power.add(excess.sum::<f32>() / symbols * frame.head_noise * at_antenna, signal * at_antenna);
    }

    /// Takes the channel of a frame at `location`, and its `pilots` before any correction.
    pub fn note_channel(&mut self, frame: &Frame, location: &Location, pilots: &Matrices) {
        let (channel, at_antenna, start) = (&frame.sounded, frame.gain.powi(-2), location.start);
        let (mut correlation, mut power) = (Complex32::ZERO, 0.0);
        for row in 0..channel.rows() {
            let noise =
                |&(lower, upper): &(usize, usize)| (frame.noise_at(lower, row) + frame.noise_at(upper, row)) / 2.0;
            let least = self.pairs.iter().map(noise).fold(f32::INFINITY, f32::min);
            // A neighbour's signal is not smooth across subcarriers, and would pass for echoes.
            for pair in self.pairs.iter().filter(|pair| noise(pair) <= 8.0 * least) {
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
            let frequency = self.pilot_frequencies[index / pilots.rows()];
            for (symbol, value) in values[..count].iter_mut().enumerate().filter(|_| location.clock_offset != 0.0) {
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
        self.speeds[0].add((change(LAG) - 2.0 * noise) / (LAG * LAG - 1) as f32, power);
        self.speeds[1].add(((late.0 - early.0) / half as f32).powi(2) - by_chance, power);
        self.speeds[3].add(by_chance, power);
        self.pilots_seen = (self.pilots_seen + 1.0).min(MEMORY);
        let last = std::mem::replace(&mut self.last_pilots[index], (magnitude, noise / count));
        if let Some(elapsed) = elapsed {
            self.speeds[2].add((magnitude - last.0).powi(2) - last.1 - noise / count, power * elapsed * elapsed);
            self.spans = [half as f32, elapsed];
        }

        // Noise and fading bend a pilot's logarithm alike in both parts. Oscillators bend only its phase.
        if power > 40.0 * noise {
            let bend = |run: &[Complex32]| (run[0] * run[2 * LAG] / (run[LAG] * run[LAG])).ln();
            let bends = values.windows(2 * LAG + 1).step_by(LAG).map(bend).filter(|bend| bend.is_finite());
            let (sum, count) = bends.fold((Complex32::ZERO, 0.0), |(sum, count), bend| {
                (sum + Complex32::new(bend.re * bend.re, bend.im * bend.im), count + 1.0)
            });
            self.wander[0].add(power * (sum.im - sum.re) / count, power);
            self.wander[1].add(power * sum.re / count, power);
        }
    }

    /// In turns a symbol. A longer lag is more exact, if it is short against the fading and agrees with the shorter.
    fn doppler(&self) -> Option<f32> {
        let doppler = |speed: f32| speed.max(0.0).sqrt() / PI;
        let (short, half) = (self.speeds[0].get()?, self.speeds[1].get()?);
        let doubt = 4.0 * self.speeds[3].get()? * (2.0 / self.pilots_seen).sqrt();
        let long = self.speeds[2].get().filter(|&long| long < 1.5 * half + doubt && long > 0.6 * half - doubt);
        Some(match long.filter(|&long| doppler(long) * self.spans[1] < LINEAR_TURNS) {
            Some(long) => doppler(long),
            None if doppler(half) * self.spans[0] > LINEAR_TURNS => doppler(short.max(half)),
            None => doppler(if half > doubt { half } else { 0.0 }),
        })
    }

    fn linewidth(&self) -> Option<f32> {
        let (bend, by_noise) = (self.wander[0].get()?, self.wander[1].get()?);
        // The FFT averages the phase over its window, which takes a little off each lag.
        let lag = (LAG as f32 - 0.4) * self.format.symbol_samples() as f32;
        Some(if bend > 5.0 * by_noise / self.pilots_seen.sqrt() { bend / (2.0 * TAU * lag) } else { 0.0 })
    }

    /// `spurs` have their power at the antenna. The images and the mirroring are left for the caller.
    pub fn impairments(&self, spurs: impl Iterator<Item = (f32, f32)>) -> Impairments {
        let symbol = self.format.symbol_samples() as f32;
        let mut spurs = spurs.filter_map(|(frequency, power)| Some((frequency, power / self.signal.get()?)));
        // An exponential profile gives the same coherence at this spread.
        let spread = |coherence: f32| (coherence.clamp(0.01, 1.0).powi(-2) - 1.0).sqrt() * 64.0 / TAU;
        Impairments {
            doppler: self.doppler().map(|turns| turns / symbol),
            carrier_offset: self.carrier_offset,
            delay_spread: self.coherence.get().map(spread),
            linewidth: self.linewidth(),
            spurs: std::array::from_fn(|_| spurs.next()),
            noise: self.noise.get().unwrap_or(0.0),
            noise_floor: self.noise_floor.get().unwrap_or(0.0),
            noise_unevenness: self.colour.get().unwrap_or(0.0).exp(),
            interference: self.interference.get().unwrap_or(0.0).exp(),
            ageing: self.ageing.get().unwrap_or(0.0),
            burst_share: self.burst_share.get().unwrap_or(0.0),
            burst_power: self.burst_power.get().unwrap_or(0.0),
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
