//! Opening and setting up a radio. Drivers accept settings that they ignore, so everything is read back.

use std::time::{Duration, Instant};

use soapysdr::{Args, Device, Direction, Range};

use super::RadioSettings;
use super::settings::Pairs;
use crate::error::refuse;
use crate::link::Link;
use crate::text::{choose, si};
use crate::{Error, Result};

/// The longest that one call of a driver may wait, so that a stop is soon noticed.
pub const CALL_TIMEOUT_US: i64 = 300_000;

impl From<soapysdr::Error> for Error {
    fn from(error: soapysdr::Error) -> Self {
        Self::failure(format!("the radio's driver says: {}", describe(&error)))
    }
}

/// A returned code has no message, and an exception no useful code.
pub fn describe(error: &soapysdr::Error) -> String {
    if error.message.is_empty() { format!("{:?}", error.code) } else { error.message.clone() }
}

pub fn to_args(pairs: &Pairs) -> Args {
    let mut args = Args::new();
    pairs.iter().for_each(|(key, value)| args.set(key.as_str(), value.as_str()));
    args
}

pub fn open(args: &Pairs) -> Result<Device> {
    soapysdr::configure_logging();
    Device::new(to_args(args)).map_err(|error| {
        let args = args.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(",");
        Error::failure(format!("cannot open the radio {args}: {}. Is it plugged in and free, and its SoapySDR module installed?", describe(&error)))
    })
}

/// A radio that is set up for one direction.
pub struct Radio {
    pub device: Device,
    /// The kind of board, and its serial.
    pub board: String,
    /// The settings as they were read back.
    pub report: String,
    pub sample_rate: f64,
    pub has_clock: bool,
    pub is_hackrf: bool,
}

impl Radio {
    /// `other` is the board that the other direction has taken.
    pub fn open(settings: &RadioSettings, direction: Direction, link: &Link, other: Option<&str>) -> Result<Self> {
        let Some(frequency_hz) = settings.frequency_hz else {
            refuse!("no frequency is set, and gcmb never picks one: add --set link.frequency_hz=... with one that you may use");
        };
        let device = open(&settings.args)?;
        let (available, first) = (device.num_channels(direction)?, settings.channels[0]);
        if settings.channels.iter().any(|&channel| channel >= available) {
            refuse!("the link needs channels {:?}, but the radio has {available}; with one, use the hackrf flowgraphs (link.layout=subbands)", settings.channels);
        }
        let identity = format!("{} {}", device.hardware_key()?, device.hardware_info()?.get("serial").unwrap_or("")).trim().to_owned();
        if !device.full_duplex(direction, first)? && other == Some(&identity) {
            refuse!("{identity} is half-duplex and cannot both transmit and receive: give the two radio blocks' args different serials");
        }
        let setup = Tuner { device: &device, direction, settings };
        let mut report = format!("{}: {identity}", settings.name);
        report += &setup.set_sources()?;
        let sample_rate = setup.set_rate(link)?;
        for (index, &channel) in settings.channels.iter().enumerate() {
            report += &format!(", channel {channel}: {}", setup.set_channel(index, frequency_hz, sample_rate)?);
        }
        let report = format!("{report}, {}", si(sample_rate, "S/s"));
        tracing::info!("{report}");
        let (has_clock, is_hackrf) = (device.has_hardware_time(None)?, device.driver_key()?.eq_ignore_ascii_case("hackrf"));
        if is_hackrf && sample_rate < 8e6 {
            tracing::warn!("{}: below 8 MS/s a HackRF's converters are out of specification, and neighbours alias in", settings.name);
        }
        Ok(Self { device, board: identity, report, sample_rate, has_clock, is_hackrf })
    }

    pub fn nanoseconds(&self, samples: u64) -> i64 {
        (samples as f64 * 1e9 / self.sample_rate).round() as i64
    }
}

/// Fails once a radio has moved no samples for too long.
pub struct Watchdog {
    last_samples: Instant,
    timeout: Duration,
}

impl Watchdog {
    pub fn new(timeout: Duration) -> Self {
        Self { last_samples: Instant::now(), timeout }
    }

    pub fn feed(&mut self) {
        self.last_samples = Instant::now();
    }

    pub fn check(&self, last_word: &str) -> Result<()> {
        if self.last_samples.elapsed() < self.timeout {
            return Ok(());
        }
        let seconds = self.timeout.as_secs_f64();
        Err(Error::failure(format!("the radio has vanished: no samples moved for {seconds} s ({last_word}). Check its cable and power")))
    }
}

struct Tuner<'a> {
    device: &'a Device,
    direction: Direction,
    settings: &'a RadioSettings,
}

/// The one of `offered` that the user's text names.
fn pick(what: &str, text: &str, offered: &[String]) -> Result<String> {
    Ok(offered[choose(what, text, &offered.iter().map(String::as_str).collect::<Vec<_>>())?].clone())
}

fn confirm(what: &str, wanted: &str, got: &str) -> Result<String> {
    if wanted != got {
        return Err(Error::failure(format!("the radio kept its {what} at {got:?} when set to {wanted:?}")));
    }
    Ok(format!(", {what} {got}"))
}

impl Tuner<'_> {
    fn set_sources(&self) -> Result<String> {
        let mut report = String::new();
        if let Some(source) = &self.settings.clock_source {
            let source = pick("clock source", source, &self.device.list_clock_sources()?)?;
            self.device.set_clock_source(source.as_str())?;
            report += &confirm("clock source", &source, &self.device.get_clock_source()?)?;
        }
        if let Some(source) = &self.settings.time_source {
            let source = pick("time source", source, &self.device.list_time_sources()?)?;
            self.device.set_time_source(source.as_str())?;
            report += &confirm("time source", &source, &self.device.get_time_source()?)?;
        }
        Ok(report)
    }

    fn set_rate(&self, link: &Link) -> Result<f64> {
        let (wanted, first) = (link.sample_rate, self.settings.channels[0]);
        // A HackRF takes any rate and echoes it.
        let fastest = self.device.get_sample_rate_range(self.direction, first)?.iter().map(|range| range.maximum).reduce(f64::max);
        for &channel in &self.settings.channels {
            self.device.set_sample_rate(self.direction, channel, fastest.map_or(wanted, |fastest| wanted.min(fastest)))?;
        }
        let rate = self.device.sample_rate(self.direction, first)?;
        let link_rate = link.fix_sample_rate(rate);
        if rate <= 0.0 || (rate / link_rate - 1.0).abs() > 1e-6 {
            refuse!("this radio runs at {rate} S/s and the other at {link_rate}: choose a link.sample_rate that both have");
        }
        if (rate / wanted - 1.0).abs() > 1e-6 {
            tracing::warn!("{}: the radio coerced the sample rate from {wanted} to {rate} S/s; the other end must use the same", self.settings.name);
        }
        Ok(rate)
    }

    fn set_channel(&self, index: usize, frequency_hz: f64, sample_rate: f64) -> Result<String> {
        let Self { device, direction, settings } = *self;
        let channel = settings.channels[index];
        let mut report = self.set_gains(channel)?;
        if let Some(antenna) = settings.antennas.iter().cycle().nth(index) {
            let antenna = pick("antenna", antenna, &device.antennas(direction, channel)?)?;
            device.set_antenna(direction, channel, antenna.as_str())?;
            confirm("antenna", &antenna, &device.antenna(direction, channel)?)?;
        }
        report += &format!("{} ", device.antenna(direction, channel)?);
        report += &format!("{} MHz", self.tune(channel, frequency_hz)? / 1e6);
        // Last, since setting the rate resets a HackRF's filter to less than the signal needs.
        let needed = settings.bandwidth_hz.unwrap_or(sample_rate + 2.0 * settings.lo_offset_hz.abs());
        let offered = device.bandwidth_range(direction, channel)?;
        let nearest = |range: &Range| needed.clamp(range.minimum, range.maximum.max(range.minimum));
        let wide_enough = offered.iter().map(nearest).filter(|&width| width >= needed).reduce(f64::min);
        if let Some(width) = wide_enough.or(offered.iter().map(nearest).reduce(f64::max)).or(settings.bandwidth_hz) {
            device.set_bandwidth(direction, channel, width)?;
            report += &format!(" filter {}", si(device.bandwidth(direction, channel)?, "Hz"));
        }
        Ok(report)
    }

    /// By name only: the overall gain would switch a HackRF's amplifier on.
    fn set_gains(&self, channel: usize) -> Result<String> {
        let Self { device, direction, settings } = *self;
        if device.has_gain_mode(direction, channel)? {
            device.set_gain_mode(direction, channel, false)?;
        }
        let names = device.list_gains(direction, channel)?;
        let wanted = settings.gains.iter().map(|(name, db)| Ok((pick("gain", name, &names)?, *db))).collect::<Result<Vec<_>>>()?;
        let mut report = String::new();
        for name in &names {
            let Range { minimum, maximum, .. } = device.gain_element_range(direction, channel, name.as_str())?;
            let db = wanted.iter().rfind(|(wanted, _)| wanted == name).map_or(minimum, |(_, db)| *db);
            if !(minimum..=maximum).contains(&db) {
                refuse!("the gain {name} = {db} dB is outside the radio's range of {minimum} to {maximum} dB");
            }
            device.set_gain_element(direction, channel, name.as_str(), db)?;
            report += &format!("{name}={} ", device.gain_element(direction, channel, name.as_str())?);
        }
        Ok(report)
    }

    fn tune(&self, channel: usize, frequency_hz: f64) -> Result<f64> {
        let Self { device, direction, settings } = *self;
        let ranges = device.frequency_range(direction, channel)?;
        if !ranges.is_empty() && !ranges.iter().any(|range| (range.minimum..=range.maximum).contains(&frequency_hz)) {
            let (low, high) = (si(ranges[0].minimum, "Hz"), si(ranges[ranges.len() - 1].maximum, "Hz"));
            refuse!("{} is outside the radio's range of {low} to {high}", si(frequency_hz, "Hz"));
        }
        let mut args = Args::new();
        if settings.lo_offset_hz != 0.0 {
            if device.list_frequencies(direction, channel)?.len() < 2 {
                refuse!("this radio has no digital tuner to undo an LO offset: leave lo_offset_hz at 0");
            }
            args.set("OFFSET", settings.lo_offset_hz.to_string());
        }
        device.set_frequency(direction, channel, frequency_hz, args)?;
        if device.list_channel_sensors(direction, channel)?.iter().any(|sensor| sensor == "lo_locked") {
            let deadline = Instant::now() + settings.timeout;
            while device.read_channel_sensor(direction, channel, "lo_locked")? != "true" {
                if Instant::now() > deadline {
                    return Err(Error::failure("the radio's oscillator does not lock: check clock_source and its reference"));
                }
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        let tuned = device.frequency(direction, channel)?;
        if (tuned - frequency_hz).abs() > 1e-6 * frequency_hz + 100.0 {
            return Err(Error::failure(format!("the radio tuned to {tuned} Hz when set to {frequency_hz} Hz")));
        }
        Ok(tuned)
    }
}
