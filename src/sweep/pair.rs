//! A point beside the one that it is compared with, on the same fades.

use serde::{Deserialize, Serialize};

use crate::results::Total;
use crate::stats::{ErrorHistory, ratio_interval};

/// One count of two points that met the same fades for as many frames.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Paired {
    pub own: u64,
    pub reference: u64,
    /// Of the logarithm of their ratio.
    pub variance: Option<f64>,
}

impl Paired {
    pub fn of(own: &ErrorHistory, reference: &ErrorHistory) -> Self {
        Self { own: own.errors, reference: reference.errors, variance: own.variance_of_ratio(reference) }
    }

    /// The ratio and the ends of its 95 % interval. Where the counts `are_of_rare_events`, a few more of those may have been missed.
    pub fn ratio(&self, are_of_rare_events: bool) -> [Option<f64>; 3] {
        let ratio = Some(self.own as f64 / self.reference as f64).filter(|ratio| ratio.is_finite());
        let [above, below] = [self.own, self.reference].map(|count| f64::from(are_of_rare_events) / count as f64);
        let (low, high) =
            ratio.zip(self.variance).map(|(ratio, variance)| ratio_interval(ratio, variance, above, below)).unzip();
        [ratio, low, high]
    }
}

impl Total for Paired {
    fn add(&mut self, later: Self) {
        let earlier = *self;
        self.own.add(later.own);
        self.reference.add(later.reference);
        // A run weighs by its share of the counts. One in which only one side had any is wholly uncertain.
        let part = |run: Self| {
            let share = (run.own as f64 / self.own as f64).max(run.reference as f64 / self.reference as f64);
            run.variance.unwrap_or(1.0) * share.powi(2)
        };
        self.variance = (self.own.min(self.reference) > 0).then(|| part(earlier) + part(later));
    }
}

/// The errors of a mode, and of the one that it is compared with, on the same channels.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Pair {
    pub reference: String,
    pub bits: u64,
    pub bit_errors: u64,
    pub reference_bits: u64,
    pub reference_bit_errors: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub wrong_frames: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub reference_wrong_frames: u64,
    /// Of the logarithm of their ratio.
    pub variance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bad_frames: Option<Paired>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub good_bits: Option<Paired>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// Two runs' pairs add up if they have one reference. Otherwise the later holds.
impl Total for Pair {
    fn add(&mut self, later: Self) {
        let earlier = std::mem::replace(self, later);
        if earlier.reference != self.reference {
            return;
        }
        let errors =
            |run: &Self| Paired { own: run.bit_errors, reference: run.reference_bit_errors, variance: run.variance };
        let mut all = errors(&earlier);
        all.add(errors(self));
        Paired { own: self.bit_errors, reference: self.reference_bit_errors, variance: self.variance } = all;
        self.bits.add(earlier.bits);
        self.reference_bits.add(earlier.reference_bits);
        self.wrong_frames.add(earlier.wrong_frames);
        self.reference_wrong_frames.add(earlier.reference_wrong_frames);
        self.bad_frames.add(earlier.bad_frames);
        self.good_bits.add(earlier.good_bits);
    }
}
