//! 95 % intervals for error rates whose errors come in bursts.

use statrs::distribution::{Beta, ContinuousCDF, Gamma, StudentsT};

/// The interval of `errors / trials`, where `errors` has this `variance` and comes in bursts of about `burst`.
///
/// It is a gamma interval, after Fay and Feuer: exact for a Poisson count, never below zero, and with room above for one
/// burst more than was seen. With no errors that is an upper bound of 3.7 bursts.
pub fn interval(errors: f64, variance: f64, burst: f64, trials: f64) -> (f64, f64) {
    let quantile = |mean: f64, variance: f64, probability: f64, deviations: f64| {
        let shape = mean * mean / variance;
        match Gamma::new(shape, 1.0) {
            Ok(gamma) if (0.05..1e4).contains(&shape) => gamma.inverse_cdf(probability) * variance / mean,
            _ => (mean + deviations * variance.sqrt()).max(0.0),
        }
    };
    if trials == 0.0 {
        return (0.0, 1.0);
    }
    let (low, high) =
        (quantile(errors, variance, 0.025, -1.96), quantile(errors + burst, variance + burst * burst, 0.975, 1.96));
    (low.min(errors) / trials, (high.max(errors) / trials).min(1.0))
}

/// The interval over `draws` independent draws, whose errors have this sum and sum of squares.
pub fn interval_of_draws(sum: u64, sum_of_squares: u64, draws: u64, trials: u64) -> (f64, f64) {
    let burst = if sum > 0 { sum_of_squares as f64 / sum as f64 } else { unseen_burst(draws, trials) };
    let (sum, squares, draws) = (sum as f64, sum_of_squares as f64, draws.max(1) as f64);
    // A handful of draws says too little about their scatter to narrow the interval.
    let variance = if draws < 30.0 { squares } else { (squares - sum * sum / draws).max(0.0) };
    interval(sum, variance, burst, trials as f64)
}

/// The exact interval of the share of this many independent `trials` that were `bad`, after Clopper and Pearson.
pub fn binomial_interval(bad: u64, trials: u64) -> (f64, f64) {
    let (bad, good) = (bad as f64, trials.saturating_sub(bad) as f64);
    let quantile = |a: f64, b: f64, probability: f64| Beta::new(a, b).ok().map(|beta| beta.inverse_cdf(probability));
    if bad + good > 1e4 {
        // That is then as good, and needs no iteration on huge counts.
        return interval(bad, bad * good / (bad + good), 1.0, bad + good);
    }
    (quantile(bad, good + 1.0, 0.025).unwrap_or(0.0), quantile(bad + 1.0, good, 0.975).unwrap_or(1.0))
}

/// With no burst to go by, assume the worst that a wrong decision averages: half of the draw.
pub fn unseen_burst(draws: u64, trials: u64) -> f64 {
    (trials as f64 / draws.max(1) as f64 / 2.0).max(1.0)
}

/// This many wrong frames, or as many errors as a frame has bits, have shown what the deepest fades do.
const MANY_WRONG_FRAMES: f64 = 200.0;
/// The share of a frame's bits that are wrong in the fades which cause most errors.
const DEEP_FADE: f64 = 0.05;
/// A Poisson count that was 0 has a mean below this, at 97.5 %.
const UNSEEN_EVENTS: f64 = 3.7;

/// The errors of a fade deeper than any that was met, in frames of the given length.
///
/// Most errors come from the rare deepest fades, so a few wrong frames are usually mild ones, and their scatter says too
/// little. The allowance falls as more are seen. Its form is empirical: `scripts/coverage.py` measures what it covers.
pub fn unseen_fade(wrong_frames: u64, errors: u64, frame_bits: f64) -> f64 {
    let share = (1.0 + wrong_frames as f64).recip() - (1.0 + MANY_WRONG_FRAMES).recip();
    if errors > 0 && (errors as f64) < frame_bits { frame_bits * share.clamp(0.0, DEEP_FADE) } else { 0.0 }
}

/// The interval of a `ratio` of two error rates, whose logarithm has this `variance`. An unseen fade would add a share of
/// its errors to the one `above` the line, and another to the one `below`.
pub fn ratio_interval(ratio: f64, variance: f64, above: f64, below: f64) -> (f64, f64) {
    let reach = (1.96 * variance.sqrt()).exp();
    (ratio / reach / (1.0 + UNSEEN_EVENTS * below), ratio * reach * (1.0 + UNSEEN_EVENTS * above))
}

/// The value that a `share` of the finite `values` lie below. NaN if there are none.
pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    values.sort_unstable_by(f64::total_cmp);
    values.get((share * values.len() as f64) as usize).copied().unwrap_or(f64::NAN)
}

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

const BATCHES: usize = 32;

/// The errors of a run of frames, in 16 to 32 batches of equal length. Batches grow with the run, so they come to span
/// whole fades, and the scatter between them measures what the fading leaves uncertain.
#[derive(Clone, Debug, Default)]
pub struct ErrorHistory {
    /// Bits and errors.
    batches: [(f64, f64); BATCHES],
    doublings: u32,
    /// Frames counted.
    pub frames: u64,
    /// Their bits.
    pub bits: u64,
    /// The wrong ones.
    pub errors: u64,
    pub(crate) wrong_frames: u64,
}

impl ErrorHistory {
    /// Takes a frame.
    pub fn add(&mut self, bits: u64, errors: u64) {
        if (self.frames >> self.doublings) as usize == BATCHES {
            let pair = |k: usize| {
                self.batches.get(2 * k..2 * k + 2).map_or((0.0, 0.0), |two| (two[0].0 + two[1].0, two[0].1 + two[1].1))
            };
            self.batches = std::array::from_fn(pair);
            self.doublings += 1;
        }
        let batch = &mut self.batches[(self.frames >> self.doublings) as usize];
        *batch = (batch.0 + bits as f64, batch.1 + errors as f64);
        self.frames += 1;
        self.bits += bits;
        self.errors += errors;
        self.wrong_frames += u64::from(errors > 0);
    }

    /// The share of wrong bits, if there were any bits.
    pub fn rate(&self) -> Option<f64> {
        (self.bits > 0).then(|| self.errors as f64 / self.bits as f64)
    }

    /// Its 95 % interval.
    pub fn interval(&self) -> (f64, f64) {
        let (variance, burst) = self.scatter();
        let fade = unseen_fade(self.wrong_frames, self.errors, self.bits as f64 / self.frames.max(1) as f64);
        interval(self.errors as f64, variance, burst + fade, self.bits as f64)
    }

    /// The variance of the errors, and the size of a burst of them, for [`interval`].
    pub(crate) fn scatter(&self) -> (f64, f64) {
        let errors = self.errors as f64;
        if self.errors == 0 {
            return (0.0, unseen_burst(self.frames, self.bits));
        }
        let excess = self.excess();
        let variance = variance_of_sum(&excess).unwrap_or(errors * errors * (STUDENT_OF_TWO / 1.96).powi(2));
        (variance, excess.into_iter().fold((variance / errors).max(1.0), f64::max))
    }

    /// The variance of the logarithm of its rate over that of an `other`, whose frames met the same channels one by one.
    /// What the fading does to both drops out.
    pub(crate) fn variance_of_ratio(&self, other: &Self) -> Option<f64> {
        let differences = self
            .excess()
            .into_iter()
            .zip(other.excess())
            .map(|(a, b)| a / self.errors as f64 - b / other.errors as f64);
        variance_of_sum(&differences.collect::<Vec<f64>>())
            .filter(|variance| variance.is_finite() && self.frames == other.frames)
    }

    /// The errors of each batch beyond its share.
    fn excess(&self) -> Vec<f64> {
        let batches = &self.batches[..self.frames.div_ceil(1 << self.doublings) as usize];
        batches.iter().map(|batch| batch.1 - batch.0 * self.errors as f64 / self.bits as f64).collect()
    }
}

/// Student's t at 97.5 % with two degrees of freedom, the fewest that are assumed.
const STUDENT_OF_TWO: f64 = 4.302_652_729_749_464;

/// Of batches that deviate so from their mean, widened for being few. `None` for a single one.
fn variance_of_sum(excess: &[f64]) -> Option<f64> {
    let (count, scatter) = (excess.len() as f64, excess.iter().map(|x| x * x).sum::<f64>());
    // Batches that are still shorter than a fade resemble their neighbours, and count for fewer.
    let neighbours: f64 = excess.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let likeness = (neighbours / scatter.max(f64::MIN_POSITIVE) + 1.0 / count).clamp(0.0, 0.9);
    let stretch = (1.0 + likeness) / (1.0 - likeness);
    let student = StudentsT::new(0.0, 1.0, (count / stretch - 1.0).max(2.0)).ok().filter(|_| count > 1.0)?;
    Some(scatter * count / (count - 1.0) * stretch * (student.inverse_cdf(0.975) / 1.96).powi(2))
}

#[cfg(test)]
mod tests {
    use gcmb_blocks::Random;

    use super::*;

    #[test]
    fn a_share_of_frames_has_the_tabulated_interval() {
        for (bad, trials, right) in [(0, 100, (0.0, 0.0362)), (100, 100, (0.9638, 1.0)), (10, 50, (0.1003, 0.3372))] {
            let (low, high) = binomial_interval(bad, trials);
            assert!((low - right.0).abs() + (high - right.1).abs() < 2e-4, "{low} {high}");
        }
    }

    #[test]
    fn single_errors_give_the_exact_poisson_interval() {
        let (low, high) = interval(10.0, 10.0, 1.0, 1e3);
        assert!((low - 4.795e-3).abs() < 1e-5 && (high - 18.39e-3).abs() < 1e-5, "{low} {high}");
        assert!((interval(0.0, 0.0, 1.0, 1e3).1 - 3.689e-3).abs() < 1e-5);
    }

    #[test]
    fn a_paired_interval_covers_the_ratio_and_is_narrower_than_either_rates() {
        let mut random = Random::new(2);
        let covers = |_: &usize| {
            let mut histories: [ErrorHistory; 2] = Default::default();
            for _ in 0..2000 {
                let fade = f64::from(random.gaussian().norm_sqr()).powi(3) * 20.0;
                for (history, factor) in histories.iter_mut().zip([3.0, 1.0]) {
                    history.add(10_000, (fade * factor * (0.8 + 0.4 * random.uniform()) + random.uniform()) as u64);
                }
            }
            let ([a, b], (low, high)) = (&histories, histories[0].interval());
            let reach = 1.96 * a.variance_of_ratio(b).unwrap().sqrt();
            assert!(reach < (high / low).ln() / 4.0);
            (a.errors as f64 / b.errors as f64 / 3.0).ln().abs() < reach
        };
        let covered = (0..400).filter(covers).count();
        assert!((368..400).contains(&covered), "{covered} of 400");
    }

    /// As on a flat channel of diversity 4: a frame's errors fall steeply with its gain, whose small values are rare.
    #[test]
    fn the_interval_covers_errors_that_come_from_a_few_rare_fades() {
        let mut random = Random::new(3);
        let mut errors = || {
            let gain: f32 = (0..4).map(|_| random.gaussian().norm_sqr()).sum();
            (6000.0 * (-12.0 * f64::from(gain)).exp() + random.uniform()) as u64
        };
        let truth = 6000.0 / 13f64.powi(4) / 20_000.0;
        for frames in [100, 500, 5000] {
            let covers = |_: &usize| {
                let mut history = ErrorHistory::default();
                (0..frames).for_each(|_| history.add(20_000, errors()));
                (history.interval().0..history.interval().1).contains(&truth)
            };
            let covered = (0..300).filter(covers).count();
            assert!(covered >= 279, "{covered} of 300 with {frames} frames");
        }
    }

    #[test]
    fn the_interval_covers_errors_that_come_in_long_bursts() {
        let mut random = Random::new(1);
        let covers = |_: &usize| {
            let (mut history, mut level) = (ErrorHistory::default(), 0.0);
            for frame in 0..5000 {
                if frame % 50 == 0 {
                    level = f64::from(random.gaussian().norm_sqr()).powi(2) * 50.0;
                }
                history.add(10_000, level.round() as u64);
            }
            let (low, high) = history.interval();
            assert!(high < 20.0 * low + 0.2, "uselessly wide");
            (low..high).contains(&0.01)
        };
        let covered = (0..400).filter(covers).count();
        assert!(covered >= 372, "{covered} of 400");
    }
}
