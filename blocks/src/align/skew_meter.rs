//! The transmitters' skew, from their beacons.
//!
//! Beacon n of antenna a reaches board b at n frame times plus a's lateness plus b's delay. So any board that hears two antennas
//! gives their skew. Antennas that no board hears together do not disturb each other, and the aligner takes up their skew.

use super::drift::MOST_SFO;
use crate::MAX_PORTS;
use crate::frame::{Format, SkewNote};
use crate::receive::HeardBeacon;
use crate::sync::MeanDelay;

/// Before any beacon has shown it, a board's clock is taken to be within this much.
const USUAL_SFO: f64 = 50e-6;
/// A skew is known once its variance is this many squared samples. No beacon's timing has less than the second figure.
const KNOWN_VARIANCE: f64 = 0.3;
const LEAST_VARIANCE: f64 = 0.05;
/// A skew of at most this many samples is the error of the measurement.
const NEGLIGIBLE: f64 = 1.0;
/// Two antennas' CFOs differ if they are this many standard errors apart, and this many cycles per sample, over this many beacons each.
const SIGNIFICANCE: f64 = 6.0;
const LEAST_CFO: f64 = 4e-4;
const LEAST_BEACONS: f64 = 4.0;

/// What one board has heard of one antenna in a round. A beacon's *time* is its number of frame times, in samples, and its *origin*
/// is its arrival less its time. The origins lie on a line, whose slope is the board's clock offset.
#[derive(Clone, Copy, Debug, Default)]
struct Path {
    /// The latest beacon's time and origin.
    latest: (f64, f64),
    /// Over the latest beacons that agree, each weighted by its precision: their count, their weight, the mean time and origin,
    /// and about those means the sums of time² and of time × origin.
    count: u32,
    weight: f64,
    means: (f64, f64),
    moments: (f64, f64),
    /// The count of the CFOs, their sum, and the sum of their squares.
    cfos: [f64; 3],
}

impl Path {
    fn take(&mut self, heard: &HeardBeacon, time: f64, cyclic_prefix: f64) {
        let snr = f64::from(heard.power / heard.noise_variance - 1.0).max(0.3);
        let (variance, origin, elapsed) =
            (MeanDelay::variance(snr) + LEAST_VARIANCE, heard.arrival - time, time - self.latest.0);
        // The search may pass a beacon twice.
        if self.count > 0 && elapsed <= 0.0 {
            return;
        }
        if (origin - self.latest.1).abs() > cyclic_prefix / 2.0 + 4.0 * variance.sqrt() + MOST_SFO * elapsed {
            *self = Self { cfos: self.cfos, ..Self::default() };
        }
        (self.latest, self.count, self.weight) = ((time, origin), self.count + 1, self.weight + variance.recip());
        let (early, share) = (time - self.means.0, (variance * self.weight).recip());
        self.means = (self.means.0 + share * early, self.means.1 + share * (origin - self.means.1));
        self.moments.0 += early * (time - self.means.0) / variance;
        self.moments.1 += early * (origin - self.means.1) / variance;
        self.cfos.iter_mut().zip([1.0, heard.cfo, heard.cfo.powi(2)]).for_each(|(sum, term)| *sum += term);
    }

    /// The mean CFO, and the variance of that mean.
    fn cfo(&self) -> Option<(f64, f64)> {
        let [count, sum, squares] = self.cfos;
        (count >= LEAST_BEACONS).then(|| (sum / count, (squares / count - (sum / count).powi(2)) / (count - 1.0)))
    }
}

/// What one board has heard of a round.
#[derive(Clone, Copy, Debug, Default)]
struct Round {
    /// The run id and the round's number.
    name: (u16, u8),
    /// The position of the first beacon, and the number of the latest, counted on across its wrap.
    first: f64,
    number: i64,
    paths: [Path; MAX_PORTS],
}

impl Round {
    /// The transmitter's samples by which antenna `late` comes after antenna `early`, and their variance, once two beacons of each agree.
    fn skew(&self, early: usize, late: usize) -> Option<(f64, f64)> {
        let (early, late) = (&self.paths[early], &self.paths[late]);
        let spread = self.paths.iter().map(|path| path.moments.0).sum::<f64>() + USUAL_SFO.powi(-2);
        let (slope, apart) =
            (self.paths.iter().map(|path| path.moments.1).sum::<f64>() / spread, late.means.0 - early.means.0);
        let samples = (late.means.1 - early.means.1 - slope * apart) / (1.0 + slope);
        let variance = early.weight.recip() + late.weight.recip() + (apart.abs() + samples.abs()).powi(2) / spread;
        (early.count.min(late.count) >= 2).then_some((samples, variance))
    }
}

#[derive(Clone, Debug)]
pub(super) struct SkewMeter {
    format: Format,
    longest_delay: f64,
    /// By board.
    rounds: Vec<Round>,
    /// The round that was solved last, and each antenna's lateness in it.
    answer: Option<((u16, u8), [u32; MAX_PORTS])>,
    /// The largest difference between two antennas' CFOs, in cycles per sample, if the latest beacons show one.
    pub cfo_difference: Option<f64>,
}

impl SkewMeter {
    pub fn new(format: &Format, longest_delay: f64) -> Self {
        let rounds = vec![Round::default(); format.rx_antennas()];
        Self { format: *format, longest_delay, rounds, answer: None, cfo_difference: None }
    }

    /// Takes a beacon that a `board` has heard. If that solves its round, returns whether there is any skew.
    pub fn take(&mut self, board: usize, heard @ HeardBeacon { beacon, .. }: &HeardBeacon) -> Option<bool> {
        let (name, position, round) = ((beacon.run_id, beacon.round), heard.arrival, &mut self.rounds[board]);
        if round.name != name {
            *round = Round { name, first: position, number: beacon.number.into(), ..Round::default() };
        }
        round.number += i64::from(beacon.number.wrapping_sub(round.number as u16) as i16);
        let time = (round.number * self.format.frame_samples() as i64) as f64;
        let path = round.paths[..self.format.tx_antennas()].get_mut(usize::from(beacon.antenna))?;
        path.take(heard, time, self.format.cyclic_prefix() as f64);
        let has_waited = position - round.first > self.longest_delay;
        self.compare_cfos(board);
        if self.is_solved(name) {
            return None;
        }
        let lateness = self.solve(name, has_waited)?;
        self.answer = Some((name, lateness));
        Some(lateness.iter().any(|&samples| samples > 0))
    }

    /// Whether [`Self::notes`] are about the round of this `name`.
    pub fn is_solved(&self, name: (u16, u8)) -> bool {
        self.answer.is_some_and(|answer| answer.0 == name)
    }

    /// The report on the round that was solved last.
    pub fn notes(&self) -> impl Iterator<Item = SkewNote> + use<> {
        let antennas = self.format.tx_antennas();
        self.answer.into_iter().flat_map(move |((_, round), lateness)| {
            (0..).zip(lateness).take(antennas).map(move |(antenna, samples)| SkewNote::Lateness {
                round,
                antenna,
                samples,
            })
        })
    }

    /// Each antenna's lateness. Until it `has_waited` for the latest one that there can be, all must have been heard.
    fn solve(&self, name: (u16, u8), has_waited: bool) -> Option<[u32; MAX_PORTS]> {
        let (antennas, mut lateness) = (self.format.tx_antennas(), [None; MAX_PORTS]);
        // Over the boards that have heard both.
        let skew = |early: usize, late: usize| {
            let skews =
                self.rounds.iter().filter(|round| round.name == name).filter_map(|round| round.skew(early, late));
            let (sum, weight) = skews.fold((0.0, 0.0), |(sum, weight), (samples, variance)| {
                (sum + samples / variance, weight + variance.recip())
            });
            (weight * KNOWN_VARIANCE > 1.0 || (has_waited && weight > 0.0)).then(|| sum / weight)
        };
        while let Some(unknown) = lateness[..antennas].iter().position(Option::is_none) {
            let mut pairs = (0..antennas)
                .flat_map(|known| (0..antennas).map(move |new| (known, new)))
                .filter(|&(_, new)| lateness[new].is_none());
            let linked = pairs.find_map(|(known, new)| Some((new, lateness[known]? + skew(known, new)?)));
            let (antenna, samples) = linked.or((unknown == 0 || has_waited).then_some((unknown, 0.0)))?;
            lateness[antenna] = Some(samples);
        }
        let earliest = lateness.iter().flatten().copied().fold(0.0, f64::min);
        let after_earliest =
            |samples: Option<f64>| samples.map(|samples| samples - earliest).filter(|&samples| samples > NEGLIGIBLE);
        Some(lateness.map(|samples| after_earliest(samples).map_or(0, |samples| samples.round() as u32)))
    }

    fn compare_cfos(&mut self, board: usize) {
        let cfos = self.rounds[board].paths.iter().filter_map(Path::cfo);
        if cfos.clone().count() < 2 {
            return;
        }
        let pairs = cfos.clone().flat_map(|one| cfos.clone().map(move |other| (one.0 - other.0, one.1 + other.1)));
        let clear = pairs.filter(|&(difference, variance)| difference > LEAST_CFO.max(SIGNIFICANCE * variance.sqrt()));
        self.cfo_difference = clear.map(|pair| pair.0).reduce(f64::max);
    }
}
