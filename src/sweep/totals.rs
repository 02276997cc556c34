//! The figures of a point that add up over runs. A field's name is its key in a row.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::pair::Pair;
use crate::results::{Total, totals};

totals! {
    /// What a sweep adds up beside the [`Counts`].
    pub struct Totals {
        frames_sent: u64,
        frames_detected: u64,
        codewords_over_budget: u64,
        samples: u64,
        /// A radio's driver may not tell of its overflows and underflows.
        overflows: Option<u64>,
        underflows: Option<u64>,
        wall_s: f64,
        counters: Option<BTreeMap<String, u64>>,
        pair: Option<Pair>,
        scatter: Option<Scatter>,
        /// The independent fades that an emulator gave it.
        fades: Option<f64>,
        /// The frames that were sent in another scheme than was asked for, or without their beams, by what they were sent as.
        fallbacks: Option<BTreeMap<String, u64>>,
        error_variance: f64,
        /// The size of a burst of errors.
        error_burst: Largest<f64>,
        /// The batches that the point has used, so that the next run takes new seeds.
        batches: Largest<u64>,
    }
}

totals! {
    /// How the bad frames and the good bits scatter over batches of frames, which their intervals come from.
    pub struct Scatter {
        /// Fewer than the point's frames if some of its runs are from before these figures.
        frames: u64,
        bad_variance: f64,
        bad_burst: Largest<f64>,
        good_bits: u64,
        good_variance: f64,
    }
}

impl Total for Scatter {
    fn add(&mut self, later: Self) {
        *self += later;
    }
}

/// A figure of which the largest holds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Largest<T>(pub T);

impl<T: PartialOrd> Total for Largest<T> {
    fn add(&mut self, later: Self) {
        if later.0 > self.0 {
            *self = later;
        }
    }
}

/// The counter of the rounds, one frame of each mode, that were left out for the computer's load.
pub const SKIPPED_ROUNDS: &str = "rounds_skipped_for_load";

impl Totals {
    pub fn counter(&self, name: &str) -> Option<u64> {
        self.counters.as_ref()?.get(name).copied().filter(|&count| count > 0)
    }
}

/// Means over the frames of those runs that measured them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Means {
    pub ber_before_fec: Option<f64>,
    pub theory_ber: Option<f64>,
    pub fast_path_share: Option<f64>,
    pub over_budget_share: Option<f64>,
    pub closed_loop_share: Option<f64>,
    pub feedback_age_s: Option<f64>,
    pub beam_match: Option<f64>,
    pub beam_gap_db: Option<f64>,
    pub feedback_bit_s: Option<f64>,
    pub goodput_bit_s: Option<f64>,
    pub snr_db: Option<f64>,
    pub evm_db: Option<f64>,
}

impl Means {
    /// The means over two runs with these numbers of `frames`. Of figures in decibels, the powers are averaged.
    pub fn of(runs: [&Self; 2], frames: [u64; 2]) -> Self {
        let mean = |of: &dyn Fn(&Self) -> Option<f64>| {
            let measured = || runs.into_iter().zip(frames).filter_map(|(run, frames)| Some((of(run)?, frames as f64)));
            let mean = measured().map(|(value, frames)| value * frames).sum::<f64>()
                / measured().map(|run| run.1).sum::<f64>();
            mean.is_finite().then_some(mean)
        };
        let mean_db =
            |of: fn(&Self) -> Option<f64>| Some(10.0 * mean(&|run| Some(10f64.powf(of(run)? / 10.0)))?.log10());
        Self {
            ber_before_fec: mean(&|run| run.ber_before_fec),
            theory_ber: mean(&|run| run.theory_ber),
            fast_path_share: mean(&|run| run.fast_path_share),
            over_budget_share: mean(&|run| run.over_budget_share),
            closed_loop_share: mean(&|run| run.closed_loop_share),
            feedback_age_s: mean(&|run| run.feedback_age_s),
            beam_match: mean(&|run| run.beam_match),
            feedback_bit_s: mean(&|run| run.feedback_bit_s),
            goodput_bit_s: mean(&|run| run.goodput_bit_s),
            beam_gap_db: mean(&|run| run.beam_gap_db),
            snr_db: mean_db(|run| run.snr_db),
            evm_db: mean_db(|run| run.evm_db),
        }
    }
}
