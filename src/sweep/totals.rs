//! The figures of a point that add up over runs, and the rates that follow from them. A field's name is its key in a row.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::results::{Counts, Total, totals};
use crate::stats::{interval, ratio_interval, unseen_burst, unseen_fade};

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
        error_variance: f64,
        /// The size of a burst of errors.
        error_burst: Largest<f64>,
        /// The batches that the point has used, so that the next run takes new seeds.
        batches: Largest<u64>,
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
            snr_db: mean_db(|run| run.snr_db),
            evm_db: mean_db(|run| run.evm_db),
        }
    }
}

/// The errors of a mode, and of the one that it was interleaved with, on the same channels.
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
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// Two runs' pairs add up if they have one reference. Otherwise the later holds.
impl Total for Pair {
    fn add(&mut self, later: Self) {
        let earlier = std::mem::replace(self, later.clone());
        if earlier.reference != later.reference {
            return;
        }
        self.bits.add(earlier.bits);
        self.bit_errors.add(earlier.bit_errors);
        self.reference_bits.add(earlier.reference_bits);
        self.reference_bit_errors.add(earlier.reference_bit_errors);
        self.wrong_frames.add(earlier.wrong_frames);
        self.reference_wrong_frames.add(earlier.reference_wrong_frames);
        // A run weighs by its share of the errors. One in which only one side had any is wholly uncertain.
        let part = |run: &Self| {
            let share = (run.bit_errors as f64 / self.bit_errors as f64)
                .max(run.reference_bit_errors as f64 / self.reference_bit_errors as f64);
            run.variance.unwrap_or(1.0) * share.powi(2)
        };
        self.variance = (self.bit_errors.min(self.reference_bit_errors) > 0).then(|| part(&earlier) + part(&later));
    }
}

/// A point's BER, and its ratio to the BER of the mode that it was interleaved with, each with its 95 % interval.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rates {
    pub ber: Option<f64>,
    pub ber_low: Option<f64>,
    pub ber_high: Option<f64>,
    pub ber_ratio: Option<f64>,
    pub ber_ratio_low: Option<f64>,
    pub ber_ratio_high: Option<f64>,
}

impl Rates {
    /// The intervals allow for a fade that was not met, unless the row `is_older` than that rule and was published without it.
    pub fn new(counts: &Counts, totals: &Totals, is_older: bool) -> Self {
        let Counts { bits, bit_errors, frames_received, frame_errors, .. } = *counts;
        let frame_bits = if is_older { None } else { Some(bits as f64 / frames_received.max(1) as f64) };
        let burst = match bit_errors {
            0 => unseen_burst(frames_received, bits),
            _ => totals.error_burst.0 + frame_bits.map_or(0.0, |bits| unseen_fade(frame_errors, bit_errors, bits)),
        };
        let (low, high) = interval(bit_errors as f64, totals.error_variance, burst, bits as f64);
        let pair = totals.pair.clone().unwrap_or_default();
        let ratio =
            pair.bit_errors as f64 / pair.bits as f64 / (pair.reference_bit_errors as f64 / pair.reference_bits as f64);
        let unseen = |wrong_frames: u64, bits: u64, errors: u64| {
            let in_frame = frame_bits.map(|own| own * bits as f64 / pair.bits as f64);
            in_frame.map_or(0.0, |in_frame| unseen_fade(wrong_frames, errors, in_frame) / errors as f64)
        };
        let own = unseen(pair.wrong_frames, pair.bits, pair.bit_errors);
        let other = unseen(pair.reference_wrong_frames, pair.reference_bits, pair.reference_bit_errors);
        let (ber, ber_ratio) =
            ((bits > 0).then(|| bit_errors as f64 / bits as f64), ratio.is_finite().then_some(ratio));
        let ends = ber_ratio.zip(pair.variance).map(|(ratio, variance)| ratio_interval(ratio, variance, own, other));
        let (ber_ratio_low, ber_ratio_high) = ends.unzip();
        Self { ber, ber_low: Some(low), ber_high: Some(high), ber_ratio, ber_ratio_low, ber_ratio_high }
    }
}
