//! The result of one point. `docs/formats.md` describes the columns.

use std::ops::AddAssign;

use gcmb_blocks::Array;
use gcmb_blocks::channel::{ChannelSettings, Clusters, Model};
use gcmb_blocks::code::{Code, ErrorCounts};
use gcmb_blocks::detect::{Detector, Effort};
use gcmb_blocks::fec::CodeRate;
use serde::{Deserialize, Serialize, Serializer};

use super::bound::rayleigh_union_bound;
use super::{Channel, Conditions, FeedbackQuality, Point};
use crate::codes;
use crate::results::Mode;
use crate::stats::{binomial_interval, interval_of_draws};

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
            // Older files lack the columns from here on.
            #[serde(default)]
            pub tx_antennas: usize,
            #[serde(default)]
            pub rx_antennas: usize,
            #[serde(default, serialize_with = "whole_if_it_is")]
            pub bits_per_use: f64,
            #[serde(default)]
            pub precoder: String,
            #[serde(default)]
            pub gcmb_version: String,
            #[serde(default)]
            pub code: String,
            #[serde(default)]
            pub over_budget_share: f64,
            #[serde(default)]
            pub fer_low: Option<f64>,
            #[serde(default)]
            pub fer_high: Option<f64>,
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

/// Programs read a whole number of bits as an integer.
fn whole_if_it_is<S: Serializer>(number: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if number.fract() == 0.0 { serializer.serialize_u64(*number as u64) } else { serializer.serialize_f64(*number) }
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
            symbols: effort.codewords * code.symbols() as u64,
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

/// A model with all the settings that it goes by.
fn name_of(ChannelSettings { model, delay_spread_ns, clusters, .. }: &ChannelSettings) -> String {
    let Clusters { count, angle_spread_deg, antenna_spacing, tx_angles_deg, rx_angles_deg, .. } = clusters;
    let given =
        |end: &str, angles: &[f64]| if angles.is_empty() { String::new() } else { format!(" {end} {angles:?}") };
    match model {
        Model::Clustered => format!(
            "{model} {count}x{angle_spread_deg} deg {delay_spread_ns} ns spacing {antenna_spacing}{}{}",
            given("tx", tx_angles_deg),
            given("rx", rx_angles_deg)
        ),
        _ if model.name().starts_with("tdl") => format!("{model} {delay_spread_ns} ns"),
        _ => model.to_string(),
    }
}

impl Row {
    /// A point with no draws yet.
    pub fn new(point: &Point, conditions: &Conditions) -> Self {
        let Conditions { channel, feedback, node_budget, seed, shard } = conditions;
        let own = point.code.own_dispersion().map(codes::text_of).unwrap_or_default();
        let (precoder, code) =
            if point.code.precoder().is_some() { (own, String::new()) } else { (String::new(), own) };
        let has_bound = point.code.has_union_bound()
            && point.code.scheme().is_beamformed()
            && point.rate == CodeRate::Uncoded
            && Detector::ALL.contains(&point.detector)
            && *feedback == FeedbackQuality::IDEAL
            && matches!(channel, Channel::Rayleigh);
        let row = Self {
            scheme: point.code.scheme().to_string(),
            antennas: point.code.size(),
            constellation: point.code.constellation().to_string(),
            snr_db: point.snr_db,
            union_bound: has_bound.then(|| rayleigh_union_bound(point)).flatten(),
            fec: point.rate.to_string(),
            channel: match channel {
                Channel::Rayleigh => "rayleigh".into(),
                Channel::Model(settings) => name_of(settings),
                Channel::Trace(_, name) => format!("trace {name}"),
            },
            feedback: match *feedback {
                FeedbackQuality::IDEAL => "ideal".into(),
                FeedbackQuality { bits: None, .. } => "none".into(),
                FeedbackQuality { bits: Some(bits), correlation } => format!("bits {bits} correlation {correlation}"),
            },
            detector: point.detector.to_string(),
            node_budget: *node_budget,
            source: shard.source(*seed),
            format_version: FORMAT_VERSION,
            tx_antennas: point.array.tx,
            rx_antennas: point.array.rx,
            precoder,
            code,
            gcmb_version: crate::version::VERSION.into(),
            ..Self::default()
        };
        Self { bits_per_use: row.mode().bits_per_use(), ..row }
    }

    /// What a curve's points have in common.
    pub fn curve(&self) -> ([&str; 9], usize, Array, u64) {
        let texts = [
            &self.scheme,
            &self.precoder,
            &self.code,
            &self.constellation,
            &self.fec,
            &self.channel,
            &self.feedback,
            &self.detector,
            &self.gcmb_version,
        ];
        (texts.map(String::as_str), self.antennas, self.array(), self.node_budget)
    }

    pub fn first_of_each_curve(rows: &[Self]) -> impl Iterator<Item = &Self> {
        let mut seen = std::collections::HashSet::new();
        rows.iter().filter(move |row| seen.insert(row.curve()))
    }

    pub fn array(&self) -> Array {
        Array { tx: self.tx_antennas, rx: self.rx_antennas }
    }

    pub fn mode(&self) -> Mode<'_> {
        let Self { scheme, constellation, fec, code, .. } = self;
        Mode { scheme, code, streams: self.antennas, array: Some(self.array()), constellation, fec }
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
        (self.fer_low, self.fer_high) = self.fer.map(|_| binomial_interval(self.wrong_draws, self.draws)).unzip();
        self.mean_nodes = ratio(self.nodes, self.codewords);
        self.over_budget_share = ratio(self.over_budget, self.codewords);
    }
}
