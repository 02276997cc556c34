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
    /// The radio's table in the flowgraph, and the name of this board of it.
    pub name: String,
    pub board_name: String,
    pub args: Pairs,
    pub stream_args: Pairs,
    pub frequency_hz: Option<f64>,
    pub bandwidth_hz: Option<f64>,
    pub lo_offset_hz: f64,
    pub oversampling: usize,
    pub if_hz: Option<f64>,
    pub channels: Vec<usize>,
    pub antennas: Vec<String>,
    pub gains: GainRequest,
    pub clock_source: Option<String>,
    pub time_source: Option<String>,
    pub timeout: Option<Duration>,
    pub is_real_time: bool,
}

/// The key `gains`.
#[derive(Clone, Debug, Default)]
pub struct GainRequest {
    pub is_auto: bool,
    pub total_db: Option<f64>,
    pub named: Vec<(String, f64)>,
}

impl GainRequest {
    fn parse(text: &str) -> Result<Self> {
        let mut request = Self::default();
        for item in items(text) {
            let decibels = |text: &str| parse_quantity(text.trim(), Unit::Decibels);
            match item.split_once('=') {
                Some((name, value)) => request.named.push((name.trim().into(), decibels(value)?)),
                None if request.is_auto || request.total_db.is_some() => {
                    refuse!(
                        "{text:?} has more than one total: write a decimal point, not a comma, and ; between boards"
                    )
                }
                None if item.eq_ignore_ascii_case("auto") => request.is_auto = true,
                None if let Ok(db) = decibels(item) => request.total_db = Some(db),
                None => refuse!("{item:?} is not auto, a number of dB, or of the form name=value"),
            }
        }
        if request.total_db.is_some()
            && !request.named.is_empty()
            && items(text).next().is_some_and(|first| first.contains('='))
        {
            refuse!("{text:?} is ambiguous: write a decimal point, or put the total first");
        }
        Ok(request)
    }
}

#[cfg(feature = "soapy")]
pub fn value_of<'a>(pairs: &'a Pairs, key: &str) -> Option<&'a str> {
    pairs.iter().rfind(|pair| pair.0 == key).map(|pair| pair.1.as_str())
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
    // A bare first word is the driver.
    let is_bare = text.split(',').next().is_some_and(|first| !first.trim().is_empty() && !first.contains('='));
    let mut args = pairs("args", &if is_bare { format!("driver={}", text.trim_start()) } else { text.into() })?;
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
    pub fn new(setup: &Setup, is_transmitter: bool) -> Result<Self> {
        let (settings, format) = (setup.settings(), setup.format());
        let (all, boards) = (if is_transmitter { format.tx_antennas() } else { format.rx_antennas() }, setup.board.1);
        if !all.is_multiple_of(boards) {
            let key = if is_transmitter { "link.tx_antennas" } else { "link.rx_antennas" };
            refuse!(
                "args names {boards} boards, which cannot share the link's {all} antennas evenly: see {key} and link.layout"
            );
        }
        let count = all / boards;
        let text = |key: &str| settings.text(key).unwrap_or("");
        let channels: Vec<usize> = match items(text("channels")).map(str::parse).collect::<Result<Vec<_>, _>>() {
            Ok(channels) if channels.is_empty() => (0..count).collect(),
            Ok(channels) if channels.len() == count && (1..count).all(|k| !channels[..k].contains(&channels[k])) => {
                channels
            }
            _ => refuse!("channels must be {count} different numbers, one for each antenna that the board serves"),
        };
        let antennas: Vec<String> = items(text("antennas")).map(str::to_owned).collect();
        if ![0, 1, count].contains(&antennas.len()) {
            refuse!("antennas must name one port, or {count}");
        }
        let gains = GainRequest::parse(text("gains")).map_err(|error| error.at("gains"))?;
        if gains.is_auto && is_transmitter {
            refuse!("gains cannot be auto on a transmitter: gcmb never raises its power by itself");
        }
        Ok(Self {
            name: setup.name().split('.').next().unwrap_or_default().into(),
            board_name: setup.name().into(),
            args: device_args(text("args"))?,
            stream_args: pairs("stream_args", text("stream_args"))?,
            frequency_hz: settings.number("frequency_hz").ok().or(setup.link().frequency_hz()),
            bandwidth_hz: settings.number("bandwidth_hz").ok(),
            lo_offset_hz: settings.number("lo_offset_hz")?,
            oversampling: settings.count("oversampling")?,
            if_hz: settings.number("if_hz").ok(),
            channels,
            antennas,
            gains,
            clock_source: settings.text("clock_source").ok().map(str::to_owned),
            time_source: settings.text("time_source").ok().map(str::to_owned),
            timeout: settings.number("timeout_s").ok().map(Duration::from_secs_f64),
            is_real_time: settings.text("priority")? == "real-time",
        })
    }
}
