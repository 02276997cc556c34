//! A spur's complex amplitude through a frame, as straight pieces.
//!
//! One piece is the rule. A spur that drifts needs more, and one that comes or goes needs a break, so a piece is split
//! for as long as that explains more than noise would. Earlier frames count as the start of the first piece: a steady
//! spur is thereby averaged over many of them.

use std::f64::consts::TAU;
use std::ops::{Add, Range, Sub};

use num_complex::Complex64;

use crate::MAX_PORTS;

/// The evidence, in nats for each antenna, that a split or a piece must show.
const SPLIT_NATS: f64 = 7.0;
const PIECE_NATS: f64 = 4.0;
/// What is asked beyond that, as noise has many places at which to feign either.
const LEAST_NATS: f64 = 6.0;
const MAX_PIECES: usize = 16;
/// A long stretch is first tried at this many places.
const COARSE_PLACES: usize = 12;

/// The sums of a weighted straight-line fit of z against t.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sums {
    w: f64,
    wt: f64,
    wtt: f64,
    wz: Complex64,
    wtz: Complex64,
}

/// One for each antenna.
pub(super) type Fit = [Sums; MAX_PORTS];

impl Sums {
    /// One measurement, whose `weight` is the inverse of its variance.
    pub fn point(time: f64, value: Complex64, weight: f64) -> Self {
        Self { w: weight, wt: weight * time, wtt: weight * time * time, wz: value * weight, wtz: value * weight * time }
    }

    fn from_line(w: f64, centre: f64, spread: f64, mean: Complex64, slope: Complex64) -> Self {
        let point = Self::point(centre, mean, w);
        Self { wtt: point.wtt + spread, wtz: point.wtz + slope * spread, ..point }
    }

    /// The centre in time, the weight of the slope, the value at the centre, and the slope.
    fn line(&self) -> (f64, f64, Complex64, Complex64) {
        let inverse = self.w.max(1e-100).recip();
        let (centre, mean) = (self.wt * inverse, self.wz * inverse);
        // A single point has no slope.
        let spread = (self.wtt - self.wt * centre).max(0.1 * self.w).max(1e-100);
        (centre, spread, mean, (self.wtz - self.wz * centre) / spread)
    }

    pub fn at(&self, time: f64) -> Complex64 {
        let (centre, _, mean, slope) = self.line();
        mean + slope * (time - centre)
    }

    /// The log-likelihood ratio of the line against no spur.
    fn evidence(&self) -> f64 {
        let (_, spread, mean, slope) = self.line();
        self.w * mean.norm_sqr() + spread * slope.norm_sqr()
    }

    /// The same line with `shift` as the origin of time, after rotating by `cycles` at that origin and by −`rate` cycles in
    /// each unit of time, and with its weight cut to a `share`.
    pub fn moved(&self, shift: f64, cycles: f64, rate: f64, share: f64) -> Self {
        let (centre, spread, mean, slope) = self.line();
        let rotation = Complex64::cis(TAU * (cycles - rate * (centre - shift)));
        let slope = slope - mean * Complex64::new(0.0, TAU * rate);
        Self::from_line(self.w * share, centre - shift, spread * share, mean * rotation, slope * rotation)
    }
}

impl Add for Sums {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let Self { w, wt, wtt, wz, wtz } = other;
        Self { w: self.w + w, wt: self.wt + wt, wtt: self.wtt + wtt, wz: self.wz + wz, wtz: self.wtz + wtz }
    }
}

impl Sub for Sums {
    type Output = Self;
    fn sub(self, Self { w, wt, wtt, wz, wtz }: Self) -> Self {
        self + Self { w: -w, wt: -wt, wtt: -wtt, wz: -wz, wtz: -wtz }
    }
}

/// Entry 0 is the past, and entry k + 1 is the frame's symbol k, at time k.
#[derive(Clone, Debug)]
pub(super) struct Envelope {
    antennas: usize,
    /// For each antenna, the sums of the entries before each.
    running: Vec<Vec<Sums>>,
    pieces: Vec<Range<usize>>,
}

impl Envelope {
    pub fn new(antennas: usize, symbols: usize) -> Self {
        let running = (0..antennas).map(|_| Vec::with_capacity(symbols + 2)).collect();
        Self { antennas, running, pieces: Vec::with_capacity(MAX_PIECES) }
    }

    /// Takes one antenna's past, and its `(value, weight)` in each symbol.
    pub fn load(&mut self, antenna: usize, past: Sums, points: impl Iterator<Item = (Complex64, f64)>) {
        let (running, mut total) = (&mut self.running[antenna], past);
        running.clear();
        running.extend([Sums::default(), past]);
        running.extend(points.enumerate().map(|(time, (value, weight))| {
            total = total + Sums::point(time as f64, value, weight);
            total
        }));
    }

    /// Finds the pieces. A split must show `caution` times the usual evidence.
    pub fn split(&mut self, caution: f64) {
        self.pieces.clear();
        self.pieces.push(0..self.running[0].len() - 1);
        let mut index = 0;
        while index < self.pieces.len() && self.pieces.len() < MAX_PIECES {
            let piece = self.pieces[index].clone();
            let Some(place) = self.best_split(&piece, caution) else {
                index += 1;
                continue;
            };
            self.pieces[index].end = place;
            self.pieces.insert(index + 1, place..piece.end);
        }
    }

    fn best_split(&self, piece: &Range<usize>, caution: f64) -> Option<usize> {
        let gain = |place: usize| (self.evidence(piece.start..place) + self.evidence(place..piece.end), place);
        let best =
            |places: Range<usize>, step: usize| places.step_by(step).map(gain).max_by(|a, b| a.0.total_cmp(&b.0));
        let (mut places, whole) = (piece.start + 1..piece.end, self.evidence(piece.clone()));
        let needed = caution * (SPLIT_NATS * self.antennas as f64 + LEAST_NATS);
        loop {
            let step = places.len().div_ceil(COARSE_PLACES).max(1);
            let (evidence, place) = best(places.clone(), step).filter(|best| best.0 - whole > needed / 2.0)?;
            if step == 1 {
                return (evidence - whole > needed).then_some(place);
            }
            places = (place + 1).saturating_sub(step).max(places.start)..(place + step).min(places.end);
        }
    }

    fn sums(&self, antenna: usize, entries: &Range<usize>) -> Sums {
        self.running[antenna][entries.end] - self.running[antenna][entries.start]
    }

    fn evidence(&self, entries: Range<usize>) -> f64 {
        (0..self.antennas).map(|antenna| self.sums(antenna, &entries).evidence()).sum()
    }

    /// Each piece's symbols, and its fit if the spur is there.
    pub fn pieces(&self) -> impl Iterator<Item = (Range<usize>, Option<Fit>)> {
        self.pieces.iter().filter(|piece| piece.end > 1).map(|piece| {
            let is_on = self.evidence(piece.clone()) > PIECE_NATS * self.antennas as f64 + LEAST_NATS;
            let fit =
                |antenna: usize| if antenna < self.antennas { self.sums(antenna, piece) } else { Sums::default() };
            (piece.start.saturating_sub(1)..piece.end - 1, is_on.then(|| std::array::from_fn(fit)))
        })
    }

    /// How many cycles per symbol the spur gains on its model. Later pieces count for more.
    pub fn rotation(&self) -> f64 {
        let (mut phase_slope, mut weight) = (0.0, 1e-100);
        for fit in self.pieces().filter_map(|(_, fit)| fit) {
            (phase_slope, weight) = (phase_slope / 2.0, weight / 2.0);
            for (_, spread, mean, slope) in fit[..self.antennas].iter().map(Sums::line) {
                phase_slope += spread * (slope * mean.conj()).im;
                weight += spread * mean.norm_sqr();
            }
        }
        phase_slope / weight / TAU
    }
}
