//! What the blocks that make an array of several boards measure.

use gcmb_blocks::MAX_PORTS;
use gcmb_blocks::align::BoardState;

use crate::runtime::Measurement;

/// By an aligner.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Aligned {
    /// By receive antenna.
    pub boards: [Option<BoardState>; MAX_PORTS],
    /// In cycles per sample, if the beacons show that the transmitters share no clock.
    pub transmitters_cfo_difference: Option<f64>,
}

impl Measurement for Aligned {}

/// By a deskewer.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Deskewed {
    /// By transmit antenna: the samples by which it is delayed, and the times that it was found late.
    pub boards: [Option<(usize, u64)>; MAX_PORTS],
    /// The frame times that beacons have taken, and the samples of those that came between the frames.
    pub beacons: u64,
    pub inserted_samples: u64,
    /// Whether the latest beacons have had their answer, and whether they have been given up without one.
    pub is_in_step: bool,
    pub has_given_up: bool,
}

impl Measurement for Deskewed {}
