//! The BER simulator: the link's own kernels on independent channel draws, without the modem.

mod bound;
mod differences;
mod draws;
mod figure;
mod plot;
mod row;
mod runner;
mod slope;
mod stored;
mod table;

use std::sync::Arc;

use gcmb_blocks::Array;
use gcmb_blocks::beamform::AngleBits;
use gcmb_blocks::channel::{ChannelSettings, Trace};
use gcmb_blocks::code::Code;
use gcmb_blocks::detect::Detector;
use gcmb_blocks::fec::CodeRate;

pub use figure::{FIGURES, figure};
pub use row::Row;
pub use runner::{Limits, ideal_ber, simulate};

use crate::results::Shard;

#[derive(Clone, Debug)]
pub enum Channel {
    /// Independent on every subcarrier.
    Rayleigh,
    /// One draw of a model across the subcarriers of a packet, with its delay spread and any clusters.
    Model(Box<ChannelSettings>),
    /// With a name that tells one trace from another.
    Trace(Arc<Trace>, String),
}

/// What the transmitter knows of the channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FeedbackQuality {
    /// `None` is no feedback at all.
    pub bits: Option<AngleBits>,
    /// Between the channel that was fed back and the one in use.
    pub correlation: f64,
}

impl FeedbackQuality {
    const IDEAL: Self = Self { bits: Some(AngleBits::Exact), correlation: 1.0 };
}

/// What all points of a sweep share.
#[derive(Clone, Debug)]
pub struct Conditions {
    pub channel: Channel,
    pub feedback: FeedbackQuality,
    pub node_budget: u64,
    pub seed: u64,
    pub shard: Shard,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub code: Code,
    pub array: Array,
    pub rate: CodeRate,
    pub detector: Detector,
    pub snr_db: f64,
}
