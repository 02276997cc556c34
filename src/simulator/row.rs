//! The result of one point. `docs/simulator.md` describes the columns.

use std::f64::consts::FRAC_PI_2;
use std::ops::AddAssign;

use gcmb_blocks::code::ErrorCounts;
use gcmb_blocks::code::{Code, Scheme};
use gcmb_blocks::detect::{Effort, gcmb_union_bound};
use gcmb_blocks::fec::CodeRate;
use serde::{Deserialize, Serialize};

use super::{Channel, Conditions, FeedbackQuality, Point};
use crate::stats::interval_of_draws;

pub const FORMAT_VERSION: u32 = 1;

/// Declares [`Counts`], whose fields add up, and [`Row`], which holds them among its columns. CSV needs a flat row.
macro_rules! counts_and_row {
    (first { $($first:ident),+ } rest { $($rest:ident),+ }) => {
        #[derive(Clone, Copy, Debug, Default)]
        pub struct Counts {
            $($first: u64,)+
            $($rest: u64,)+
            worst_nodes: u64,
        }

        impl AddAssign for Counts {
            fn add_assign(&mut self, other: Self) {
                $(self.$first = self.$first.saturating_add(other.$first);)+
                $(self.$rest = self.$rest.saturating_add(other.$rest);)+
                self.worst_nodes = self.worst_nodes.max(other.worst_nodes);
            }
        }

        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        pub struct Row {
            pub scheme: String,
            pub antennas: usize,
            pub constellation: String,
            pub snr_db: f64,
            $(pub $first: u64,)+
            pub ber: f64,
            pub ber_low: f64,
            pub ber_high: f64,
            pub ser: f64,
            pub ser_low: f64,
            pub ser_high: f64,
            pub fer: Option<f64>,
            pub union_bound: Option<f64>,
            pub mean_nodes: f64,
            pub worst_nodes: u64,
            $(pub $rest: u64,)+
            pub fec: String,
            pub channel: String,
            pub feedback: String,
            pub detector: String,
            pub node_budget: u64,
            pub source: String,
            pub batches: u64,
            pub seconds: f64,
            pub format_version: u32,
        }

        impl Row {
            pub fn counts(&self) -> Counts {
                Counts { $($first: self.$first,)+ $($rest: self.$rest,)+ worst_nodes: self.worst_nodes }
            }

            fn set_counts(&mut self, counts: Counts) {
                $(self.$first = counts.$first;)+
                $(self.$rest = counts.$rest;)+
                self.worst_nodes = counts.worst_nodes;
            }
        }
    };
}

counts_and_row! {
    first { codewords, bits, bit_errors }
    rest { over_budget, fast_codewords, nodes, draws, wrong_draws, symbols, symbol_errors, bit_errors_squared, symbol_errors_squared }
}

impl Counts {
    pub fn of_codewords(code: &Code, effort: Effort, errors: ErrorCounts) -> Self {
        Self {
            codewords: effort.codewords,
            bits: effort.codewords * code.bits(1, code.uses()) as u64,
            bit_errors: errors.bits,
            over_budget: effort.over_budget,
            fast_codewords: effort.fast,
            nodes: effort.nodes,
            draws: effort.codewords,
            wrong_draws: errors.codewords,
            symbols: effort.codewords * (code.streams() * code.uses()) as u64,
            symbol_errors: errors.symbols,
            bit_errors_squared: errors.bits_squared,
            symbol_errors_squared: errors.symbols_squared,
            worst_nodes: effort.worst_nodes,
        }
    }

    /// These codewords as one packet, with its bits after FEC. Symbol errors stay those before it.
    pub fn as_packet(self, bits: u64, bit_errors: u64, intact: bool) -> Self {
        let (bit_errors_squared, symbol_errors_squared) = (bit_errors.pow(2), self.symbol_errors.pow(2));
        Self {
            draws: 1,
            wrong_draws: (!intact).into(),
            bits,
            bit_errors,
            bit_errors_squared,
            symbol_errors_squared,
            ..self
        }
    }

    pub fn nodes(&self) -> u64 {
        self.nodes
    }

    pub fn ber(&self) -> f64 {
        self.bit_errors as f64 / self.bits.max(1) as f64
    }

    pub fn wrong_draws(&self) -> u64 {
        self.wrong_draws
    }
}

impl Row {
    /// A point with no draws yet.
    pub fn new(point: &Point, conditions: &Conditions) -> Self {
        let Conditions { channel, feedback, detector, node_budget, seed, shard } = conditions;
        let is_gcmb = point.code.size() == 2 && matches!(point.code.scheme(), Scheme::Gcmb | Scheme::Pcmb);
        let has_bound = is_gcmb
            && point.rate == CodeRate::Uncoded
            && *feedback == FeedbackQuality::IDEAL
            && matches!(channel, Channel::Rayleigh);
        Self {
            scheme: point.code.scheme().to_string(),
            antennas: point.code.size(),
            constellation: point.code.constellation().to_string(),
            snr_db: point.snr_db,
            union_bound: has_bound.then(|| rayleigh_union_bound(point)),
            fec: point.rate.to_string(),
            channel: match channel {
                Channel::Rayleigh => "rayleigh".into(),
                Channel::Model(model, spread_ns) if model.name().starts_with("tdl") => {
                    format!("{model} {spread_ns} ns")
                }
                Channel::Model(model, _) => model.to_string(),
                Channel::Trace(_, name) => format!("trace {name}"),
            },
            feedback: match *feedback {
                FeedbackQuality::IDEAL => "ideal".into(),
                FeedbackQuality { bits: None, .. } => "none".into(),
                FeedbackQuality { bits: Some(bits), correlation } => format!("bits {bits} correlation {correlation}"),
            },
            detector: detector.to_string(),
            node_budget: *node_budget,
            source: shard.source(*seed),
            format_version: FORMAT_VERSION,
            ..Self::default()
        }
    }

    /// What a curve's points have in common.
    pub fn curve(&self) -> (&str, usize, &str, &str, &str, &str, &str, u64) {
        (
            &self.scheme,
            self.antennas,
            &self.constellation,
            &self.fec,
            &self.channel,
            &self.feedback,
            &self.detector,
            self.node_budget,
        )
    }

    pub fn is_coded(&self) -> bool {
        self.fec != CodeRate::Uncoded.name()
    }

    /// Adds draws, and works out the rates again.
    pub fn add(&mut self, mut counts: Counts, batches: u64, seconds: f64) {
        counts += self.counts();
        self.set_counts(counts);
        (self.batches, self.seconds) = (self.batches.saturating_add(batches), self.seconds + seconds);
        let ratio = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
        (self.ber, self.ser) = (ratio(self.bit_errors, self.bits), ratio(self.symbol_errors, self.symbols));
        (self.ber_low, self.ber_high) =
            interval_of_draws(self.bit_errors, self.bit_errors_squared, self.draws, self.bits);
        (self.ser_low, self.ser_high) =
            interval_of_draws(self.symbol_errors, self.symbol_errors_squared, self.draws, self.symbols);
        self.fer = self.is_coded().then(|| ratio(self.wrong_draws, self.draws));
        self.mean_nodes = ratio(self.nodes, self.codewords);
    }
}

/// Craig's form of Q, averaged over the eigenvalues of a 2×2 Rayleigh channel, whose density is (x − y)²·e^(−x−y).
fn rayleigh_union_bound(point: &Point) -> f64 {
    const STEPS: usize = 32;
    let noise_variance = 2.0 / 10f64.powf(point.snr_db / 10.0);
    let rates: [f64; STEPS] =
        std::array::from_fn(|k| 0.25 / noise_variance / (FRAC_PI_2 * (k as f64 + 0.5) / STEPS as f64).sin().powi(2));
    let pairwise = |a: f64, b: f64| {
        rates.iter().map(|s| 1.0 / ((1.0 + s * a).powi(3) * (2.0 + s * (a + b)))).sum::<f64>() / STEPS as f64
    };
    gcmb_union_bound(point.code.constellation(), pairwise)
}
