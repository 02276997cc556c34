//! Where the link lies in a radio's band.
//!
//! The radio runs at a whole multiple of the link's rate, and is tuned an intermediate frequency (IF) below the carrier.
//! Its own digital tuner may move its oscillator a further offset away.

use super::settings::RadioSettings;
use crate::Result;
use crate::error::refuse;
use crate::text::si;

/// The outermost subcarrier, over the link's rate.
pub const EDGE: f64 = 0.41;
/// Over the link's rate: the DC spike then lies in the filter's stopband, and the signal within three quarters of a
/// band that is three times the link's. A narrower band has no room, and leaves the spike on the empty subcarrier.
const USUAL_IF: f64 = 2.0 / 3.0;
const ROOM_FOR_IF: usize = 3;
/// Beyond this, a B210 cannot divide its master clock by every even number.
const MOST_DECIMATION: f64 = 128.0;

#[derive(Clone, Copy, Debug)]
pub struct Band {
    pub carrier_hz: f64,
    pub link_rate: f64,
    pub oversampling: usize,
    pub if_hz: f64,
    pub lo_offset_hz: f64,
}

impl Band {
    /// It oversamples less than the `settings` ask where that would pass the `fastest` rate.
    pub fn new(settings: &RadioSettings, carrier_hz: f64, link_rate: f64, fastest: f64) -> Result<Self> {
        let oversampling = settings.oversampling.min((fastest / link_rate + 1e-6) as usize).max(1);
        let usual_hz = if oversampling >= ROOM_FOR_IF { (USUAL_IF * link_rate).round() } else { 0.0 };
        let (if_hz, room_hz) = (settings.if_hz.unwrap_or(usual_hz), (oversampling as f64 / 2.0 - 0.5) * link_rate);
        if if_hz.abs() > room_hz {
            refuse!("with oversampling by {oversampling}, if_hz must be within ±{}: reduce it, or raise oversampling", si(room_hz, "Hz"));
        }
        Ok(Self { carrier_hz, link_rate, oversampling, if_hz, lo_offset_hz: settings.lo_offset_hz })
    }

    /// The radio's.
    pub fn sample_rate(&self) -> f64 {
        self.link_rate * self.oversampling as f64
    }

    /// Where the radio is tuned.
    pub fn centre_hz(&self) -> f64 {
        self.carrier_hz - self.if_hz
    }

    /// The width around the oscillator that holds this `share` of the link's rate on either side of the carrier.
    pub fn width_hz(&self, share: f64) -> f64 {
        2.0 * (share * self.link_rate + (self.if_hz - self.lo_offset_hz).abs())
    }

    /// The fastest master clock up to `most_hz`. An odd multiple of the rate droops at the band's edges, so it is taken
    /// only to make room for an offset.
    pub fn master_clock_hz(&self, most_hz: f64) -> f64 {
        let multiple = (most_hz / self.sample_rate() + 1e-6).floor().clamp(1.0, MOST_DECIMATION);
        let even_hz = (multiple - multiple % 2.0) * self.sample_rate();
        if even_hz >= self.width_hz(EDGE) { even_hz } else { (multiple * self.sample_rate()).min(most_hz) }
    }

    /// Empty for a radio at the link's own rate.
    pub fn text(&self) -> String {
        match (self.oversampling, self.if_hz) {
            (1, _) => String::new(),
            (factor, 0.0) => format!(", oversampled by {factor}"),
            (factor, if_hz) => format!(", oversampled by {factor} at an IF of {}", si(if_hz, "Hz")),
        }
    }
}
