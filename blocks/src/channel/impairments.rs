//! The settings for what real boards and a busy band add to a channel.

use crate::{Error, ensure};

/// ChannelImpairments of each chain, and other people's signals. The default has none.
///
/// A list has a value for each antenna, and repeats if it is shorter. Levels are relative to the mean power of the
/// wanted signal on a receive antenna, and frequencies to the receiver's centre.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ChannelImpairments {
    /// Each transmit chain's gain on Q over that on I.
    pub tx_iq_gains_db: Vec<f64>,
    /// Each transmit chain's error in the angle between I and Q.
    pub tx_iq_phases_deg: Vec<f64>,
    /// Each transmitter's unmodulated carrier, relative to its signal.
    pub carrier_leak_db: Option<f64>,
    /// Each receive chain's gain on Q over that on I, on top of the common one.
    pub rx_iq_gains_db: Vec<f64>,
    /// Each receive chain's error in the angle between I and Q, on top of the common one.
    pub rx_iq_phases_deg: Vec<f64>,
    /// How many samples each receive chain's Q lags its I, which makes the imbalance depend on frequency.
    pub rx_iq_skews: Vec<f64>,
    /// Each receive chain's gain, on signal and noise alike.
    pub rx_gains_db: Vec<f64>,
    /// The receive filter's gain on the outermost subcarrier.
    pub droop_db: f64,
    /// Whether the receiver exchanges I and Q.
    pub swap_iq: bool,
    /// The linewidth of an oscillator that each transmit and each receive chain has to itself.
    pub chain_phase_noise_hz: f64,
    /// Tones at the receiver.
    pub spurs_hz: Vec<f64>,
    /// Their levels; a shorter list repeats, and an empty one is −20 dB.
    pub spur_levels_db: Vec<f64>,
    /// How far the spurs move in a second.
    pub spur_drift_hz: f64,
    /// The spurs are on for this long, then off for as long; 0 is always on.
    pub spur_on_ms: f64,
    /// The level of a noise-like signal from one direction.
    pub neighbour_db: Option<f64>,
    /// Its centre.
    pub neighbour_hz: f64,
    /// Its bandwidth.
    pub neighbour_width_hz: f64,
    /// The level of wideband bursts from all directions.
    pub burst_db: Option<f64>,
    /// The length of a burst.
    pub burst_ms: f64,
    /// The time from one burst to the next.
    pub burst_period_ms: f64,
}

impl ChannelImpairments {
    /// The most spurs.
    pub const MAX_SPURS: usize = 16;

    /// A pair of cheap boards without their 8-bit converters, which are
    /// [`ChannelSettings::converter_bits`](super::ChannelSettings::converter_bits).
    pub fn cheap_boards(sample_rate: f64) -> Self {
        Self {
            tx_iq_gains_db: vec![0.3, -0.2],
            tx_iq_phases_deg: vec![-2.0, 1.5],
            carrier_leak_db: Some(-25.0),
            rx_iq_gains_db: vec![0.4, -0.3],
            rx_iq_phases_deg: vec![3.0, 2.0],
            rx_iq_skews: vec![0.01],
            rx_gains_db: vec![-3.0, -8.0],
            droop_db: -3.0,
            spurs_hz: vec![-0.21 * sample_rate],
            spur_levels_db: vec![-23.0],
            ..Self::default()
        }
    }

    /// Whether the receive chains change the wanted signal's path, of which a [`Truth`](crate::frame::Truth) knows nothing.
    pub fn reshape_the_signal(&self) -> bool {
        self.swap_iq || self.has_filter() || any(&self.rx_gains_db)
    }

    pub(super) fn has_filter(&self) -> bool {
        self.droop_db != 0.0 || any(&self.rx_iq_skews)
    }

    pub(super) fn touch_transmitter(&self) -> bool {
        any(&self.tx_iq_gains_db)
            || any(&self.tx_iq_phases_deg)
            || self.carrier_leak_db.is_some()
            || self.chain_phase_noise_hz > 0.0
    }

    pub(super) fn touch_receiver(&self) -> bool {
        self.reshape_the_signal()
            || any(&self.rx_iq_gains_db)
            || any(&self.rx_iq_phases_deg)
            || self.chain_phase_noise_hz > 0.0
            || !self.spurs_hz.is_empty()
            || self.neighbour_db.is_some()
            || self.burst_db.is_some()
    }

    pub(super) fn check(&self, sample_rate: f64) -> Result<(), Error> {
        let edge = sample_rate / 2.0;
        ensure!(self.spurs_hz.len() <= Self::MAX_SPURS, "spurs_hz has more than {} spurs", Self::MAX_SPURS);
        ensure!(
            self.spurs_hz.iter().all(|hz| hz.abs() <= edge),
            "spurs_hz must be within ±{edge}, half the sample rate"
        );
        if self.neighbour_db.is_some() {
            ensure!(self.neighbour_hz.abs() <= edge, "neighbour_hz must be within ±{edge}, half the sample rate");
            ensure!(
                self.neighbour_width_hz > 0.0 && self.neighbour_width_hz <= sample_rate,
                "neighbour_width_hz must be above 0 and at most the sample rate"
            );
        }
        ensure!(
            self.burst_db.is_none() || (self.burst_ms > 0.0 && self.burst_ms <= self.burst_period_ms),
            "burst_ms must be above 0 and at most burst_period_ms"
        );
        Ok(())
    }
}

fn any(values: &[f64]) -> bool {
    values.iter().any(|&value| value != 0.0)
}

/// The value that a repeating list has at `index`; 0 if it is empty.
pub(super) fn nth(values: &[f64], index: usize) -> f64 {
    values.get(index % values.len().max(1)).copied().unwrap_or(0.0)
}

pub(super) fn amplitude(level_db: f64) -> f32 {
    10f64.powf(level_db / 20.0) as f32
}
