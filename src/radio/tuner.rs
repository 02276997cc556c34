//! A radio's clock, rate, ports, frequency and filter. Drivers accept settings that they ignore, so all are read back.

use std::time::{Duration, Instant};

use soapysdr::{Args, Device, Direction, Range};

use super::band::{Band, EDGE};
use super::drivers::{Driver, PORT_SPLIT_HZ};
use super::settings::RadioSettings;
use crate::error::refuse;
use crate::text::{choose, si};
use crate::{Error, Result};

/// Clock sources with which the board has no reference to lock to.
const FREE_RUNNING: &[&str] = &["", "internal"];

#[derive(Clone, Copy)]
pub struct Tuner<'a> {
    pub device: &'a Device,
    pub direction: Direction,
    pub driver: &'a Driver,
    pub settings: &'a RadioSettings,
    pub band: Band,
}

/// The one of `offered` that the user's text names.
pub fn pick(what: &str, text: &str, offered: &[String]) -> Result<String> {
    Ok(offered[choose(what, text, &offered.iter().map(String::as_str).collect::<Vec<_>>())?].clone())
}

fn confirm(what: &str, wanted: &str, got: &str) -> Result<String> {
    if wanted != got {
        return Err(Error::failure(format!("the radio kept its {what} at {got:?} when set to {wanted:?}")));
    }
    Ok(format!(", {what} {got}"))
}

pub fn is_same_rate(one: f64, other: f64) -> bool {
    (one / other - 1.0).abs() <= 1e-6
}

impl Tuner<'_> {
    /// Returns them as text.
    pub fn set_sources(&self) -> Result<String> {
        let mut report = String::new();
        if let Some(source) = &self.settings.clock_source {
            let source = pick("clock source", source, &self.device.list_clock_sources()?)?;
            // Combined USRPs were aligned on it as they opened, and must not be disturbed.
            if self.device.get_clock_source()? != source {
                self.device.set_clock_source(source.as_str())?;
            }
            report += &confirm("clock source", &source, &self.device.get_clock_source()?)?;
        }
        if let Some(source) = &self.settings.time_source {
            let source = pick("time source", source, &self.device.list_time_sources()?)?;
            if self.device.get_time_source()? != source {
                self.device.set_time_source(source.as_str())?;
            }
            report += &confirm("time source", &source, &self.device.get_time_source()?)?;
        }
        Ok(report)
    }

    /// Returns the rate that the radio takes for `wanted`.
    pub fn set_rate(&self, wanted: f64) -> Result<f64> {
        let Self { device, direction, settings, .. } = *self;
        let set = |rate: f64| settings.channels.iter().try_for_each(|&channel| device.set_sample_rate(direction, channel, rate));
        // Tried as it is first: a B210's range is that of its present master clock, which the rate then changes.
        let outcome = set(wanted);
        let ranges = device.get_sample_rate_range(direction, settings.channels[0])?;
        match ranges.iter().map(|range| range.maximum).reduce(f64::max) {
            // A HackRF takes any rate and echoes it.
            Some(fastest) if wanted > fastest && (outcome.is_err() || self.rate()? > fastest * 1.000001) => set(fastest)?,
            _ => outcome?,
        }
        self.rate()
    }

    pub fn rate(&self) -> Result<f64> {
        Ok(self.device.sample_rate(self.direction, self.settings.channels[0])?)
    }

    /// Sets each channel's port, frequency and filter.
    pub fn set_channels(&self) -> Result<()> {
        for (index, &channel) in self.settings.channels.iter().enumerate() {
            self.set_port(index, channel)?;
            self.tune(channel)?;
        }
        self.set_filters()
    }

    fn set_port(&self, index: usize, channel: usize) -> Result<()> {
        let Self { device, direction, driver, settings, .. } = *self;
        let matched = |ports: [[&'static str; 2]; 2]| ports[usize::from(direction == Direction::Tx)][usize::from(self.band.carrier_hz > PORT_SPLIT_HZ)];
        let Some(port) = settings.antennas.iter().cycle().nth(index).map(String::as_str).or(driver.ports.map(matched)) else {
            if device.antenna(direction, channel).is_ok_and(|port| port == "NONE") {
                let ports = device.antennas(direction, channel)?.join(", ");
                tracing::warn!("channel {channel} has no port chosen: set {}.antennas to one of {ports}", settings.name);
            }
            return Ok(());
        };
        let port = pick("antenna", port, &device.antennas(direction, channel)?)?;
        device.set_antenna(direction, channel, port.as_str())?;
        confirm("antenna", &port, &device.antenna(direction, channel)?).map(drop)
    }

    /// After the rate and the stream: either may reset the filter to less than the signal needs.
    pub fn set_filters(&self) -> Result<()> {
        let Self { device, direction, settings, .. } = *self;
        let needed = settings.bandwidth_hz.unwrap_or(self.band.width_hz(0.5));
        for &channel in &settings.channels {
            let offered = device.bandwidth_range(direction, channel)?;
            let nearest = |range: &Range| needed.min(range.maximum).max(range.minimum);
            let wide_enough = offered.iter().map(nearest).filter(|&width| width >= needed).reduce(f64::min);
            if let Some(width) = wide_enough.or(offered.iter().map(nearest).reduce(f64::max)).or(settings.bandwidth_hz) {
                device.set_bandwidth(direction, channel, width)?;
            }
        }
        Ok(())
    }

    fn tune(&self, channel: usize) -> Result<()> {
        let (Self { device, direction, settings, .. }, frequency_hz) = (*self, self.band.centre_hz());
        let ranges = device.frequency_range(direction, channel)?;
        if !ranges.is_empty() && !ranges.iter().any(|range| (range.minimum..=range.maximum).contains(&frequency_hz)) {
            let (low, high) = (si(ranges[0].minimum, "Hz"), si(ranges[ranges.len() - 1].maximum, "Hz"));
            refuse!("{} is outside the radio's range of {low} to {high}", si(frequency_hz, "Hz"));
        }
        let (mut args, offset_hz) = (Args::new(), settings.lo_offset_hz);
        if offset_hz != 0.0 {
            // The second part of an RTL-SDR's frequency is a correction in ppm.
            if !device.list_frequencies(direction, channel)?.iter().any(|part| part == "BB") {
                refuse!("this radio has no digital tuner to undo an LO offset: leave lo_offset_hz at 0, and set oversampling to 3 or more");
            }
            if let Some(clock_hz) = self.master_clock_hz(channel).filter(|&hz| self.band.width_hz(EDGE) > hz) {
                let (clock, most) = (si(clock_hz, "Hz"), si(clock_hz / 2.0 - EDGE * self.band.link_rate, "Hz"));
                return Err(Error::failure(format!("a master clock of {clock} has no room for lo_offset_hz beyond {most}")));
            }
            args.set("OFFSET", offset_hz.to_string());
        }
        device.set_frequency(direction, channel, frequency_hz, args)?;
        if self.lacks_offset(channel) || (self.driver.tunes_in_parts && !self.is_tuned(channel)?) {
            // A LimeSDR ignores the argument, and keeps its last offset.
            device.set_component_frequency(direction, channel, "RF", frequency_hz + offset_hz, ())?;
            let oscillator_hz = device.component_frequency(direction, channel, "RF")?;
            device.set_component_frequency(direction, channel, "BB", frequency_hz - oscillator_hz, ())?;
        }
        Ok(())
    }

    /// Of a board whose clock is also the most that its filter and its digital tuner span.
    fn master_clock_hz(&self, channel: usize) -> Option<f64> {
        let rates = self.driver.master_clock_hz.and_then(|_| self.device.get_sample_rate_range(self.direction, channel).ok())?;
        rates.iter().map(|range| range.maximum).reduce(f64::max)
    }

    fn frequency_hz(&self, channel: usize) -> Result<f64> {
        let part = |name: &str| self.device.component_frequency(self.direction, channel, name);
        Ok(if self.driver.tunes_in_parts { part("RF")? + part("BB")? } else { self.device.frequency(self.direction, channel)? })
    }

    fn is_tuned(&self, channel: usize) -> Result<bool> {
        Ok((self.frequency_hz(channel)? - self.band.centre_hz()).abs() <= 1e-6 * self.band.centre_hz() + 100.0)
    }

    /// The filter's real width, where a driver only echoes the wish.
    fn filter_hz(&self, channel: usize) -> Option<f64> {
        let told = self.device.bandwidth(self.direction, channel).ok().filter(|&hz| hz > 0.0);
        let fixed = self.driver.fixed_filter.map(|share| share * self.band.sample_rate());
        fixed.or(told).map(|hz| hz.min(self.master_clock_hz(channel).unwrap_or(hz)))
    }

    /// Whether the oscillator is known to be nearer to the carrier than to where the offset should put it.
    fn lacks_offset(&self, channel: usize) -> bool {
        let offset_hz = self.settings.lo_offset_hz;
        let is_near = |hz: f64| (hz - self.band.centre_hz()).abs() < offset_hz.abs() / 2.0;
        offset_hz != 0.0 && self.device.component_frequency(self.direction, channel, "RF").is_ok_and(is_near)
    }

    /// The direction whose oscillator this one uses.
    fn oscillator_side(&self, channel: usize) -> Direction {
        let oscillator_hz = |direction| self.device.component_frequency(direction, channel, "RF").ok();
        let is_shared = self.driver.shares_oscillator && oscillator_hz(Direction::Tx) == oscillator_hz(Direction::Rx);
        if is_shared { Direction::Tx } else { self.direction }
    }

    /// Fails unless the radio is locked, at its frequency, and at its rate. A lock may take up to `patience`.
    pub fn verify(&self, patience: Duration) -> Result<()> {
        let Self { device, direction, settings, band, .. } = *self;
        let (frequency_hz, sample_rate) = (band.centre_hz(), band.sample_rate());
        let deadline = Instant::now() + patience;
        let await_lock = |read: &dyn Fn() -> Result<String, soapysdr::Error>, fault: &str| {
            while read()? != "true" {
                if Instant::now() > deadline {
                    return Err(Error::failure(fault));
                }
                std::thread::sleep(Duration::from_millis(5));
            }
            Ok(())
        };
        let has = |sensors: Result<Vec<String>, _>, name: &str| sensors.unwrap_or_default().iter().any(|sensor| sensor == name);
        // The oscillator locks to the board's own crystal even when the reference is missing.
        let source = device.get_clock_source().unwrap_or_default();
        if !FREE_RUNNING.contains(&source.as_str()) && has(device.list_sensors(), "ref_locked") {
            let fault = format!("the radio does not lock to its {source} reference: check that one's cable and level, or clock_source");
            await_lock(&|| device.read_sensor("ref_locked"), &fault)?;
        }
        for &channel in &settings.channels {
            if has(device.list_channel_sensors(direction, channel), "lo_locked") {
                let fault = "the radio's oscillator does not lock: check clock_source and its reference";
                await_lock(&|| device.read_channel_sensor(self.oscillator_side(channel), channel, "lo_locked"), fault)?;
            }
            let (tuned, rate) = (self.frequency_hz(channel)?, device.sample_rate(direction, channel)?);
            if !self.is_tuned(channel)? || self.lacks_offset(channel) {
                let cause = if settings.lo_offset_hz == 0.0 { "" } else { ", or has no room for lo_offset_hz" };
                return Err(Error::failure(format!("the radio tuned to {tuned} Hz when set to {frequency_hz} Hz{cause}")));
            }
            if !is_same_rate(rate, sample_rate) {
                return Err(Error::failure(format!("the radio's channel {channel} went from {sample_rate} to {rate} S/s")));
            }
        }
        Ok(())
    }

    /// One channel's port, frequency and filter, as they are read back.
    pub fn read_back(&self, channel: usize) -> Result<String> {
        let (port, megahertz) = (self.device.antenna(self.direction, channel)?, self.frequency_hz(channel)?.round() / 1e6);
        Ok(format!("{port} {megahertz} MHz{}", self.filter_hz(channel).map_or(String::new(), |hz| format!(" filter {}", si(hz, "Hz")))))
    }

    /// Warns of a filter that cuts into the signal, unless the user chose it.
    pub fn check_filter(&self) {
        let (name, is_fixed) = (&self.settings.name, self.driver.fixed_filter.is_some());
        let narrow = self.filter_hz(self.settings.channels[0]).filter(|&hz| hz < self.band.width_hz(EDGE));
        if let Some(width) = narrow.filter(|_| is_fixed || self.settings.bandwidth_hz.is_none()) {
            let remedy = if is_fixed { format!(": it follows the rate, so raise {name}.oversampling") } else { String::new() };
            tracing::warn!("{name}: the radio's filter of {} cuts into the signal{remedy}", si(width, "Hz"));
        }
    }
}
