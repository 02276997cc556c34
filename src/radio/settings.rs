//! A radio block's settings, checked without a radio.

use std::time::Duration;

use crate::Result;
use crate::error::refuse;
use crate::link::kit::{Setup, Unit};
use crate::text::parse_quantity;

pub type Pairs = Vec<(String, String)>;

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "without radios the settings are only checked"))]
pub struct RadioSettings {
    pub name: String,
    pub args: Pairs,
    pub stream_args: Pairs,
    pub frequency_hz: Option<f64>,
    pub bandwidth_hz: Option<f64>,
    pub lo_offset_hz: f64,
    pub channels: Vec<usize>,
    pub antennas: Vec<String>,
    pub gains: Vec<(String, f64)>,
    pub clock_source: Option<String>,
    pub time_source: Option<String>,
    pub timeout: Duration,
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty())
}

/// `key=value` items. SoapySDR would drop any other in silence.
fn pairs(what: &str, text: &str) -> Result<Pairs> {
    let pair = |item: &str| match item.split_once('=') {
        Some((key, value)) if !item.contains('\0') => Ok((key.trim().to_owned(), value.trim().to_owned())),
        _ => refuse!("{what}: {item:?} is not of the form name=value"),
    };
    items(text).map(pair).collect()
}

pub fn device_args(text: &str) -> Result<Pairs> {
    let mut args = pairs("args", text)?;
    let Some((_, driver)) = args.iter_mut().find(|(key, _)| key == "driver") else {
        refuse!(
            "args must name a driver, as in driver=uhd or driver=hackrf; without one every module searches, some on the network"
        );
    };
    *driver = driver.to_lowercase();
    if driver == "hackrf" {
        // The driver matches all 32 digits, and other tools print them without the leading zeros.
        args.iter_mut()
            .filter(|(key, _)| key == "serial")
            .for_each(|(_, serial)| *serial = format!("{:0>32}", serial.to_lowercase()));
    }
    Ok(args)
}

impl RadioSettings {
    pub fn new(setup: &Setup) -> Result<Self> {
        let (settings, count) = (setup.settings(), setup.format().antennas());
        let text = |key: &str| settings.text(key).unwrap_or("");
        let channels: Vec<usize> = match items(text("channels")).map(str::parse).collect::<Result<Vec<_>, _>>() {
            Ok(channels) if channels.is_empty() => (0..count).collect(),
            Ok(channels) if channels.len() == count && (1..count).all(|k| !channels[..k].contains(&channels[k])) => {
                channels
            }
            _ => refuse!("channels must be {count} different numbers, one for each antenna of the link"),
        };
        let antennas: Vec<String> = items(text("antennas")).map(str::to_owned).collect();
        if ![0, 1, count].contains(&antennas.len()) {
            refuse!("antennas must name one port, or {count}");
        }
        let gain = |(name, value): (String, String)| {
            Ok((name, parse_quantity(&value, Unit::Decibels).map_err(|error| error.at("gains"))?))
        };
        Ok(Self {
            name: setup.name().into(),
            args: device_args(text("args"))?,
            stream_args: pairs("stream_args", text("stream_args"))?,
            frequency_hz: settings.number("frequency_hz").ok().or(setup.link().frequency_hz()),
            bandwidth_hz: settings.number("bandwidth_hz").ok(),
            lo_offset_hz: settings.number("lo_offset_hz")?,
            channels,
            antennas,
            gains: pairs("gains", text("gains"))?.into_iter().map(gain).collect::<Result<_>>()?,
            clock_source: settings.text("clock_source").ok().map(str::to_owned),
            time_source: settings.text("time_source").ok().map(str::to_owned),
            timeout: Duration::from_secs_f64(settings.number("timeout_s")?),
        })
    }
}
