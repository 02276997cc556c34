//! How far a predicted effective SNR can be believed: the regression of the real one on it.
//!
//! With fresh feedback the slope is 1 and little is left over. With stale feedback the slope falls to 0, which leaves the
//! mean and the spread of the recent frames.

/// So little variance, in dB², says nothing about the slope, which is then taken to be 1.
const LEAST_VARIANCE: f32 = 0.02;
/// A prediction more standard deviations than this from the usual shows a new level, such as after a change of gain.
const UNUSUAL: f32 = 3.0;

/// Pairs that lie within one lag are much alike. With this many lags of them, the variance is taken to be twice what they show.
const FEW_LAGS: f32 = 8.0;

/// A step of the level makes one lag of predictions miss by more than this many standard deviations and decibels. Those say nothing
/// of the next, and are passed over: for up to this many lags at a time, and this share of all pairs, so that real fading is still learnt.
const SURPRISE: (f32, f32) = (4.0, 1.0);
const STEP_LAGS: f32 = 3.0;
const STEP_SHARE: f32 = 0.15;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Regression {
    /// The pairs that may still be passed over.
    credit: f32,
    pairs: f32,
    lag: f32,
    /// Of the predicted and of the real values.
    means: [f32; 2],
    variances: [f32; 2],
    covariance: f32,
}

impl Regression {
    /// Takes one more pair, whose prediction was `lag` frames old, and forgets over `memory` pairs.
    pub fn add(&mut self, predicted: f32, real: f32, lag: f32, memory: f32) {
        let (expected, variance) = self.expect(predicted);
        self.credit = (self.credit + STEP_SHARE).min(STEP_LAGS * (lag + 8.0));
        if self.credit >= 1.0 && (real - expected).abs() > SURPRISE.0 * variance.sqrt() + SURPRISE.1 {
            self.credit -= 1.0;
            return;
        }
        (self.pairs, self.lag) = ((self.pairs + 1.0).min(memory), lag);
        let (share, deviations) = (self.pairs.recip(), [predicted - self.means[0], real - self.means[1]]);
        for k in 0..2 {
            self.means[k] += share * deviations[k];
            self.variances[k] = (1.0 - share) * (self.variances[k] + share * deviations[k] * deviations[k]);
        }
        self.covariance = (1.0 - share) * (self.covariance + share * deviations[0] * deviations[1]);
    }

    /// The mean and the variance of what will come after this prediction.
    pub fn expect(&self, predicted: f32) -> (f32, f32) {
        let slope = ((self.covariance + LEAST_VARIANCE) / (self.variances[0] + LEAST_VARIANCE)).clamp(0.0, 1.0);
        let (deviation, limit) = (predicted - self.means[0], UNUSUAL * self.variances[0].sqrt());
        let usual = deviation.clamp(-limit, limit);
        let variance = self.variances[1] - 2.0 * slope * self.covariance + slope * slope * self.variances[0];
        (
            self.means[1] + slope * usual + (deviation - usual),
            variance.max(0.0) * (1.0 + FEW_LAGS * self.lag / self.pairs.max(1.0)),
        )
    }
}
