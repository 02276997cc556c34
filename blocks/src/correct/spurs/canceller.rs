//! Following the known spurs, and subtracting them.
//!
//! Each spur is first subtracted as it is expected to go on. What is left of it is then measured in every symbol, in the
//! prefixes and in the samples themselves, and an [`Envelope`] through those measurements is subtracted too.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::envelope::{Envelope, Fit, Sums};
use super::finder::Finder;
use super::in_head::HeadProbe;
use super::prefixes::Prefixes;
use super::tone::{Tone, WindowProbe};
use crate::MAX_PORTS;
use crate::correct::correction::{Pass, Stretch};
use crate::correct::impairments::MAX_SPURS;
use crate::frame::{Format, Frame};
use crate::linalg::{narrow, quantile, widen};
use crate::simd::*;
use crate::sync::Window;

/// Symbols over which a steady spur is averaged.
const MEMORY_SYMBOLS: f64 = 3000.0;
/// Fits without a spur after which it is forgotten, and with it before it is reported.
const PATIENCE: u32 = 200;
const CONFIRMATIONS: u32 = 3;
/// Over this many times the inverse of its length, a prefix tells two tones apart.
const ALIAS_REACH: f64 = 1.5;
/// How far the two measurements may differ, over their variance.
const DISAGREEMENT: f64 = 12.0;
/// The frequency error within a prefix counts once its weight is this many times the square of half the symbol rate. Each
/// fit keeps this share of the earlier ones.
const SURE_TILT: f32 = 10.0;
const TILT_MEMORY: f32 = 0.97;
/// The most that one fit changes a frequency, in cycles per symbol. An envelope that rotates faster is no straight line.
const MOST_RETUNING: f64 = 0.05;
/// The prefixes hardly see a tone whose response has less than this power. A false split would then lose a past that takes
/// many frames to learn again, so a split needs this many times the evidence.
const BLIND: f32 = 0.05;
const BLIND_CAUTION: f64 = 2.0;
/// The sightings over which a spur's reported power is averaged.
const POWER_SIGHTINGS: u32 = 256;

/// What is known of a spur. Its tone's origin is the origin of time.
#[derive(Clone, Copy, Debug, Default)]
struct Spur {
    tone: Tone,
    past: Fit,
    /// Whether the tone has yet to follow the latest fit.
    is_fitted: bool,
    /// The last piece of the latest fit, if the spur was on there.
    latest: Option<Fit>,
    /// Whether it is on a subcarrier, and that piece reaches back to the head; and what the head then says.
    needs_head: bool,
    in_head: Fit,
    /// By how much the latest fit would change the frequency.
    retuning: f64,
    /// The latest fit's mean power on an antenna, while the spur was on.
    power: f32,
    /// Sums that give the error in frequency within a prefix, which tells an alias from the real line.
    tilt: [f32; 2],
    mean_power: f32,
    sightings: u32,
    absences: u32,
    is_seen_in_frames: bool,
}

impl Spur {
    /// Sets the tone to the latest fit at `symbol`, and cuts the weight of the past to a `share`.
    fn expect(&mut self, format: &Format, symbol: usize, share: f64) {
        self.tone.amplitudes = self.latest.unwrap_or_default().map(|sums| narrow(sums.at(symbol as f64)));
        self.shift(format, self.tone.origin + (symbol * format.symbol_samples()) as i64, self.retuning, share);
        self.is_fitted = false;
    }

    /// Moves the origin, changes the frequency from there on, and cuts the weight of the past to a `share`.
    fn shift(&mut self, format: &Format, origin: i64, retuning: f64, share: f64) {
        let Tone { frequency, amplitudes, .. } = self.tone;
        let (samples, period) = ((origin - self.tone.origin) as f64, format.symbol_samples() as f64);
        let cycles = (frequency * samples).fract();
        for sums in &mut self.past[..format.rx_antennas()] {
            *sums = sums.moved(samples / period, cycles, retuning * period, share);
        }
        let rotation = narrow(Complex64::cis(TAU * cycles));
        self.tone = Tone { frequency: frequency + retuning, origin, amplitudes: amplitudes.map(|z| z * rotation) };
    }
}

#[derive(Clone)]
pub(super) struct Canceller {
    format: Format,
    spurs: Vec<Spur>,
    prefixes: Prefixes,
    finder: Finder,
    probe: HeadProbe,
    windows: WindowProbe,
    envelope: Envelope,
    /// For each antenna and symbol, what is left of a spur in the samples and in the prefix.
    measured: Vec<Vec<[Complex32; 2]>>,
    derotated: Vec<Lanes>,
    steps: Vec<f32>,
}

impl Canceller {
    pub fn new(format: &Format) -> Self {
        let symbols = (format.head_symbols() + format.data_symbols()).max(Stretch::IDLE_SYMBOLS);
        let prefixes = Prefixes::new(format, symbols);
        Self {
            format: *format,
            spurs: Vec::with_capacity(MAX_SPURS),
            finder: Finder::new(format),
            probe: HeadProbe::new(format),
            windows: WindowProbe::new(format, symbols),
            envelope: Envelope::new(format.rx_antennas(), symbols),
            measured: (0..format.rx_antennas()).map(|_| Vec::with_capacity(symbols)).collect(),
            derotated: Vec::with_capacity(symbols * prefixes.groups),
            steps: Vec::with_capacity(symbols),
            prefixes,
        }
    }

    pub fn is_active(&self) -> bool {
        !self.spurs.is_empty()
    }

    pub fn forget(&mut self) {
        self.spurs.clear();
    }

    pub fn follow(&mut self, leader: &Self) {
        self.spurs.clone_from(&leader.spurs);
    }

    pub fn forget_newest(&mut self) {
        self.spurs.pop();
    }

    /// The frequency of each spur that has been seen often enough, and its power on an antenna.
    pub fn confirmed(&self) -> impl Iterator<Item = (f32, f32)> {
        let seen = self.spurs.iter().filter(|spur| spur.sightings >= CONFIRMATIONS);
        seen.map(|spur| (spur.tone.frequency as f32, spur.mean_power))
    }

    /// Subtracts each spur as it is expected to go on.
    pub fn subtract_expected(&self, samples: &mut Window) {
        for Spur { tone, .. } in &self.spurs {
            let lines = tone.amplitudes.map(|amplitude| [-amplitude, Complex32::ZERO]);
            vectorised!(simd => tone.add(simd, &lines, samples.first..samples.end(), samples));
        }
    }

    /// Subtracts the spurs as they are in this `stretch`. Returns the power by which that differs from what was expected.
    pub fn fit_and_subtract(&mut self, samples: &mut Window, stretch: &Stretch) -> f32 {
        // Another pass over the same stretch expects what the last one found.
        for spur in self.spurs.iter_mut().filter(|spur| spur.is_fitted) {
            spur.expect(&self.format, stretch.symbols / 2, 1.0);
        }
        self.subtract_expected(samples);
        let mut removed = 0.0;
        for index in 0..self.spurs.len() {
            // Time starts in the middle of the first symbol.
            let origin = stretch.location.window(&self.format, 0).0 + self.format.fft_size() as i64 / 2;
            self.spurs[index].shift(&self.format, origin, 0.0, 1.0);
            let tone = self.spurs[index].tone;
            // The prefixes cannot tell tones apart that are a few times the symbol rate away from each other.
            let is_alias = |Spur { tone: other, .. }: &Spur| {
                let apart = (other.frequency - tone.frequency) * self.format.symbol_samples() as f64;
                (0.5..ALIAS_REACH * self.format.symbol_samples() as f64 / self.format.cyclic_prefix() as f64)
                    .contains(&apart.abs())
                    && (apart - apart.round()).abs() * (stretch.symbols as f64) < 1.0
            };
            let stretch = &Stretch { is_frame: stretch.is_frame && !self.spurs.iter().any(is_alias), ..*stretch };
            removed += vectorised!(simd => {
                self.take_prefixes(simd, samples, stretch);
                self.measure(simd, index, &tone, samples, stretch);
                self.fit(index, &tone);
                self.subtract(simd, &tone, samples, stretch)
            });
        }
        removed
    }

    /// How strongly the prefixes of a frame show a tone: their [`Prefixes::resemblance`].
    pub fn in_prefixes(&mut self, samples: &Window, stretch: &Stretch) -> f32 {
        vectorised!(simd => {
            self.take_prefixes(simd, samples, stretch);
            self.prefixes.resemblance(simd)
        })
    }

    /// Looks for one more spur in a stretch, and returns whether it found one.
    pub fn find(&mut self, samples: &Window, stretch: &Stretch) -> bool {
        if self.spurs.len() == MAX_SPURS {
            let Some(absent) = self.spurs.iter().position(|spur| spur.absences > 0) else { return false };
            self.spurs.remove(absent);
        }
        let location = &stretch.location;
        vectorised!(simd => self.take_prefixes(simd, samples, stretch));
        let range = location.window(&self.format, 0).0..location.end(&self.format, stretch.symbols);
        // DC has its own tracker, and the transmitter's carrier lies on the empty subcarrier.
        let harmless = [0.0, location.cfo];
        let known = self.spurs.iter().map(|spur| spur.tone.frequency).chain(harmless);
        let Some(frequency) = self.finder.find(samples, range.clone(), &self.prefixes, known) else { return false };
        self.spurs.push(Spur { tone: Tone { frequency, origin: range.start, ..Tone::default() }, ..Spur::default() });
        true
    }

    /// Measures the spurs that need it in the head of the `frame` that was fitted last.
    pub fn probe_head(&mut self, pass: &mut Pass, frame: &Frame) {
        for spur in self.spurs.iter_mut().filter(|spur| spur.needs_head && spur.is_fitted) {
            if let Some(subtracted) = &spur.latest {
                spur.in_head = self.probe.measure(spur.tone.frequency, spur.tone.origin, subtracted, pass, frame);
            }
        }
    }

    /// Makes the last fit part of the past.
    pub fn commit(&mut self, stretch: &Stretch) {
        for index in (0..self.spurs.len()).rev() {
            let (older, [spur, ..]) = self.spurs.split_at_mut(index) else { continue };
            // The stretch in which a spur was found was picked for showing it, and so is no evidence for the next.
            spur.past = spur.latest.filter(|_| spur.sightings > 0).unwrap_or_default();
            let in_head = std::mem::take(&mut spur.in_head);
            for fit in [Some(&mut spur.past), spur.latest.as_mut()].into_iter().flatten() {
                fit.iter_mut().zip(in_head).for_each(|(sums, point)| *sums = *sums + point);
            }
            (spur.sightings, spur.absences) = if spur.power > 0.0 {
                (spur.sightings.saturating_add(1), 0)
            } else {
                (spur.sightings, spur.absences + 1)
            };
            if spur.power > 0.0 {
                spur.mean_power += (spur.power - spur.mean_power) / spur.sightings.min(POWER_SIGHTINGS) as f32;
                spur.is_seen_in_frames |= stretch.is_frame;
            }
            // A tone that ends before the frames begin is no spur of theirs, and would at times be fitted to their payload.
            let is_proven = spur.sightings >= CONFIRMATIONS && (spur.is_seen_in_frames || !stretch.is_frame);
            let half_a_symbol_rate = std::f32::consts::PI / self.format.symbol_samples() as f32;
            let is_alias = spur.tilt[1] * half_a_symbol_rate.powi(2) > SURE_TILT
                && spur.tilt[0].abs() > half_a_symbol_rate * spur.tilt[1];
            let resolution = ((stretch.symbols * self.format.symbol_samples()) as f64).recip();
            let is_double = older.iter().any(|older| (older.tone.frequency - spur.tone.frequency).abs() < resolution);
            if is_alias || is_double || spur.absences > if is_proven { PATIENCE } else { 1 } {
                self.spurs.remove(index);
            } else {
                let share = (-(stretch.symbols as f64) / MEMORY_SYMBOLS).exp();
                spur.expect(&self.format, stretch.symbols - 1, share);
            }
        }
    }

    #[inline(always)]
    fn take_prefixes<S: Simd>(&mut self, simd: S, samples: &Window, stretch: &Stretch) {
        match stretch.is_frame {
            true => self.prefixes.take(simd, samples, &stretch.location, stretch.symbols),
            false => self.prefixes.clear(),
        }
    }

    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, index: usize, tone: &Tone, samples: &Window, stretch: &Stretch) {
        let (groups, tilt) = (self.prefixes.groups, &mut self.spurs[index].tilt);
        *tilt = tilt.map(|sum| sum * TILT_MEMORY);
        self.windows.aim(simd, tone, stretch);
        for (antenna, measured) in self.measured.iter_mut().enumerate() {
            self.windows.measure(simd, samples, antenna, measured);
            if self.prefixes.starts.is_empty() {
                continue;
            }
            let weights = self.prefixes.derotate(simd, antenna, tone.frequency, tone.origin, &mut self.derotated);
            let [mut total, mut centre, mut spread] = [0.0; 3];
            for group in 0..groups {
                let place = lane_numbers(simd) + (group * LANES) as f32;
                total += weights[group].reduce_sum();
                centre += (weights[group] * place).reduce_sum();
                spread += (weights[group] * place * place).reduce_sum();
            }
            (centre, spread) = (centre / total, spread - centre * centre / total);
            let mut leaning = Cx::zero(simd);
            for (measured, cells) in measured.iter_mut().zip(self.derotated.chunks_exact(groups)) {
                let mut sum = Cx::zero(simd);
                for (group, cell) in cells.iter().enumerate() {
                    let weighted = cell.load(simd).scale(weights[group]);
                    sum = sum + weighted;
                    leaning = leaning + weighted.scale(lane_numbers(simd) + ((group * LANES) as f32 - centre));
                }
                measured[1] = sum.sum() / total;
            }
            let expected = tone.amplitudes[antenna] * self.prefixes.response(tone.frequency);
            tilt[0] += (leaning.sum() * expected.conj()).im;
            tilt[1] += expected.norm_sqr() * spread * self.prefixes.starts.len() as f32;
        }
    }

    /// Joins the two measurements, each by the inverse of its variance, and fits the envelope.
    fn fit(&mut self, index: usize, tone: &Tone) {
        let (response, with_prefix) = (self.prefixes.response(tone.frequency), self.prefixes.starts.len());
        for (antenna, measured) in self.measured.iter().enumerate() {
            let expected = tone.amplitudes[antenna];
            let mut weight = |kind: usize, count: usize| {
                self.steps.clear();
                self.steps.extend(measured[..count].windows(2).map(|pair| (pair[1][kind] - pair[0][kind]).norm_sqr()));
                // The median passes over a break. A few symbols give an unsure one, which must err on the large side.
                let variance =
                    quantile(&mut self.steps, 0.5) / (2.0 * std::f32::consts::LN_2) * (1.0 + 8.0 / count as f32);
                f64::from(variance.max(1e-9 * expected.norm_sqr()).max(1e-30)).recip()
            };
            let (direct, differenced) =
                (weight(0, measured.len()), if with_prefix > 0 { weight(1, with_prefix) } else { 0.0 });
            // The prefixes mistake a tone for another that is a multiple of the symbol rate away. The samples do not.
            let gap: Complex32 =
                measured[..with_prefix].iter().map(|[samples, prefix]| prefix - samples * response).sum();
            let by_chance = with_prefix as f64 * (f64::from(response.norm_sqr()) / direct + differenced.recip());
            let differenced = if f64::from(gap.norm_sqr()) > DISAGREEMENT * by_chance { 0.0 } else { differenced };
            let points = measured.iter().enumerate().map(|(symbol, &[in_samples, in_prefix])| {
                let differenced = if symbol < with_prefix { differenced } else { 0.0 };
                let weight = direct + differenced * f64::from(response.norm_sqr());
                let left = widen(in_samples) * direct + widen(in_prefix * response.conj()) * differenced;
                (widen(expected) + left / weight, weight)
            });
            self.envelope.load(antenna, self.spurs[index].past[antenna], points);
        }
        let is_blind = with_prefix > 0 && response.norm_sqr() < BLIND;
        self.envelope.split(if is_blind { BLIND_CAUTION } else { 1.0 });
        let (spur, mut energy, mut symbols_on) = (&mut self.spurs[index], 0.0, 0);
        for (symbols, fit) in self.envelope.pieces() {
            (spur.latest, spur.needs_head) = (fit, is_blind && symbols.start == 0);
            let power = |sums: &Sums| sums.at((symbols.start + symbols.end) as f64 / 2.0).norm_sqr() as f32;
            energy += fit.iter().flatten().map(power).sum::<f32>() * symbols.len() as f32;
            symbols_on += fit.map_or(0, |_| symbols.len());
        }
        spur.is_fitted = true;
        spur.power = energy / (symbols_on.max(1) * self.measured.len()) as f32;
        spur.retuning =
            self.envelope.rotation().clamp(-MOST_RETUNING, MOST_RETUNING) / self.format.symbol_samples() as f64;
    }

    /// Returns the mean power of what it subtracted.
    #[inline(always)]
    fn subtract<S: Simd>(&self, simd: S, tone: &Tone, samples: &mut Window, stretch: &Stretch) -> f32 {
        let period = self.format.symbol_samples() as i64;
        let (mut energy, first, end) = (0.0, samples.first, samples.end());
        // Pieces meet between groups of samples. The first takes the preamble along.
        let start_of = |symbol: usize| match symbol {
            0 => first,
            _ if symbol == stretch.symbols => end,
            _ => ((tone.origin + symbol as i64 * period - period / 2) & -(LANES as i64)).clamp(first, end),
        };
        for (symbols, fit) in self.envelope.pieces() {
            let bounds = [start_of(symbols.start), start_of(symbols.end)];
            let mut lines = [[Complex32::ZERO; 2]; MAX_PORTS];
            for (antenna, line) in lines[..samples.antennas()].iter_mut().enumerate() {
                let [from, to] = [bounds[0], bounds[0] + period].map(|position| {
                    fit.map_or(Complex32::ZERO, |fit| {
                        narrow(fit[antenna].at((position - tone.origin) as f64 / period as f64))
                    })
                });
                *line = [tone.amplitudes[antenna] - from, (from - to) / period as f32];
            }
            energy += tone.add(simd, &lines, bounds[0]..bounds[1], samples);
        }
        energy / ((end - first) as usize * samples.antennas()) as f32
    }
}
