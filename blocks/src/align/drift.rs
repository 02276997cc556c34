//! A Kalman filter for a quantity that changes at a nearly steady rate: a stream's delay, or its CFO.

/// No two crystals are this far apart.
pub(super) const MOST_SFO: f64 = 300e-6;
/// A measurement that is this many standard deviations from the expected is an outlier.
const GATE: f64 = 4.0;

/// Time is in samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct Drift {
    pub value: f64,
    pub rate: f64,
    /// The value's variance, its covariance with the rate, and the rate's variance.
    covariance: [f64; 3],
    /// What each sample adds to the two variances.
    wander: [f64; 2],
    /// Of the value, in a row.
    outliers: u32,
}

impl Drift {
    /// At 0, with these standard `deviations` of the value and the rate, which `wander` by as much in a number of `samples`.
    pub fn new(deviations: [f64; 2], wander: [f64; 2], samples: f64) -> Self {
        let (covariance, wander) =
            ([deviations[0].powi(2), 0.0, deviations[1].powi(2)], wander.map(|x| x * x / samples));
        Self { value: 0.0, rate: 0.0, covariance, wander, outliers: 0 }
    }

    pub fn advance(&mut self, time: f64) {
        let [of_value, joint, of_rate] = self.covariance;
        self.value += self.rate * time;
        self.covariance = [
            of_value + time * (2.0 * joint + time * of_rate + self.wander[0]),
            joint + time * of_rate,
            of_rate + time * self.wander[1],
        ];
    }

    /// Takes a `value` that owes nothing to the last one, and is known to within this `variance`. The rate stays.
    pub fn jump_to(&mut self, value: f64, variance: f64) {
        (self.value, self.covariance, self.outliers) = (value, [variance, 0.0, self.covariance[2]], 0);
    }

    /// Takes a measured `value`. Outliers are passed over until `patience` of them have come in a row, which is a jump.
    /// A jump may also mean that the rate is wrong, so that becomes uncertain by this much `doubt`.
    pub fn measure(&mut self, value: f64, variance: f64, patience: u32, doubt: f64) {
        let (error, [of_value, joint, _]) = (value - self.value, self.covariance);
        if error * error < GATE * GATE * (of_value + variance) {
            self.outliers = 0;
            return self.correct(error, [of_value, joint], of_value + variance);
        }
        self.outliers += 1;
        if self.outliers >= patience {
            self.jump_to(value, variance);
            self.covariance[2] += doubt * doubt;
        }
    }

    /// Takes the value's measured `error`. An outlier counts as if it lay at the gate.
    pub fn nudge(&mut self, error: f64, variance: f64) {
        let [of_value, joint, _] = self.covariance;
        let limit = GATE * (of_value + variance).sqrt();
        self.correct(error.clamp(-limit, limit), [of_value, joint], of_value + variance);
    }

    /// Takes a measured `rate`. An outlier counts as if it lay at the gate.
    pub fn measure_rate(&mut self, rate: f64, variance: f64) {
        let [_, joint, of_rate] = self.covariance;
        let limit = GATE * (of_rate + variance).sqrt();
        self.correct((rate - self.rate).clamp(-limit, limit), [joint, of_rate], of_rate + variance);
    }

    /// For an `error` of this `variance`, which has these covariances with the value and with the rate.
    fn correct(&mut self, error: f64, [with_value, with_rate]: [f64; 2], variance: f64) {
        self.value += with_value / variance * error;
        self.rate += with_rate / variance * error;
        let explained = [with_value * with_value, with_value * with_rate, with_rate * with_rate];
        self.covariance.iter_mut().zip(explained).for_each(|(entry, explained)| *entry -= explained / variance);
    }
}
