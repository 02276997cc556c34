//! 95 % intervals for error rates whose errors come in bursts.

use statrs::distribution::{ContinuousCDF, Gamma, StudentsT};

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
    let (sum, squares, draws) = (sum as f64, sum_of_squares as f64, draws.max(1) as f64);
    // With no burst to go by, assume the worst that a wrong decision averages: half of the draw.
    let burst = if sum > 0.0 { squares / sum } else { (trials as f64 / draws / 2.0).max(1.0) };
    // A handful of draws says too little about their scatter to narrow the interval.
    let variance = if draws < 30.0 { squares } else { (squares - sum * sum / draws).max(0.0) };
    interval(sum, variance, burst, trials as f64)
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
    }

    /// The share of wrong bits, if there were any bits.
    pub fn rate(&self) -> Option<f64> {
        (self.bits > 0).then(|| self.errors as f64 / self.bits as f64)
    }

    /// Its 95 % interval.
    pub fn interval(&self) -> (f64, f64) {
        let (errors, bits) = (self.errors as f64, self.bits as f64);
        if self.errors == 0 {
            return interval_of_draws(0, 0, self.frames, self.bits);
        }
        let batches = &self.batches[..self.frames.div_ceil(1 << self.doublings) as usize];
        let count = batches.len() as f64;
        let excess: Vec<f64> = batches.iter().map(|batch| batch.1 - batch.0 * errors / bits).collect();
        let scatter: f64 = excess.iter().map(|x| x * x).sum();
        // Batches that are still shorter than a fade resemble their neighbours, and count for fewer.
        let likeness = (excess.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>() / scatter.max(1e-9) + 1.0 / count)
            .clamp(0.0, 0.9);
        let stretch = (1.0 + likeness) / (1.0 - likeness);
        let Ok(student) = StudentsT::new(0.0, 1.0, (count / stretch - 1.0).max(2.0)) else { return (0.0, 1.0) };
        let variance = if count > 1.0 { scatter * count / (count - 1.0) * stretch } else { errors * errors };
        let variance = variance * (student.inverse_cdf(0.975) / 1.96).powi(2);
        interval(errors, variance, excess.into_iter().fold((variance / errors).max(1.0), f64::max), bits)
    }
}

#[cfg(test)]
mod tests {
    use gcmb_blocks::Random;

    use super::*;

    #[test]
    fn single_errors_give_the_exact_poisson_interval() {
        let (low, high) = interval(10.0, 10.0, 1.0, 1e3);
        assert!((low - 4.795e-3).abs() < 1e-5 && (high - 18.39e-3).abs() < 1e-5, "{low} {high}");
        assert!((interval(0.0, 0.0, 1.0, 1e3).1 - 3.689e-3).abs() < 1e-5);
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
