//! Describing a radio.

use soapysdr::{Device, Direction, Range};

use super::boards::{address, choose, open, search, text};
use super::drivers::Driver;
use super::settings::{device_args, value_of};
use crate::Result;
use crate::text::si;

/// What the device offers, and which flowgraphs fit it. Nothing is tuned or transmitted.
pub fn probe(args: &str) -> Result<String> {
    let args = device_args(args)?;
    let (found, chosen) = (search(&args), choose(&args, &Default::default())?);
    let device = open(&args, &chosen)?;
    // The driver's own key is a USRP's type, which opens nothing.
    let mut lines = vec![format!("{} (driver={})", device.hardware_key()?, value_of(&args, "driver").unwrap_or_default())];
    lines.extend(device.hardware_info()?.iter().map(|(key, value)| format!("  {key}: {value}")));
    lines.push(format!("  hardware time: {}", if device.has_hardware_time(None)? { "yes" } else { "no" }));
    lines.push(format!("  clock sources: {}", list(device.list_clock_sources()?)));
    lines.push(format!("  time sources: {}", list(device.list_time_sources()?)));
    let mut fits = Vec::new();
    for (direction, name, suffix) in [(Direction::Rx, "receive", "rx"), (Direction::Tx, "transmit", "tx")] {
        let channels = device.num_channels(direction)?;
        if channels == 0 {
            continue;
        }
        lines.push(format!("{name}: {channels} channel(s), {} duplex", if device.full_duplex(direction, 0)? { "full" } else { "half" }));
        describe_channel(&device, Driver::of(&chosen), direction, &mut lines)?;
        let sizes: Vec<String> = [2, 3, 4, 6].iter().filter(|&&size| size <= channels).map(usize::to_string).collect();
        fits.push(match channels {
            1 => format!("  hackrf-{suffix}, and with a second board hackrf: two subbands on one antenna, not spatial MIMO\n  usrp-{suffix}, facing a board with more: link.{suffix}_antennas = 1 and link.scheme = one-beam"),
            _ => format!("  usrp-{suffix} and usrp: MIMO with link.antennas = {}", sizes.join(", ")),
        });
    }
    if [Direction::Rx, Direction::Tx].into_iter().any(|direction| device.num_channels(direction).is_ok_and(|channels| channels == 1)) {
        fits.push("  hackrf-array, with two such boards at one end or at both: 2x2 MIMO".into());
    }
    lines.extend(Driver::of(&chosen).lacks_channels.strip_prefix(". ").map(String::from));
    if found.len() > 1 {
        lines.push("boards found, of which this is the first:".into());
        lines.extend(found.iter().map(|board| format!("  {}", text(&address(board)))));
    }
    lines.push("flowgraphs that fit:".into());
    Ok(lines.into_iter().chain(fits).map(|line| line + "\n").collect())
}

fn describe_channel(device: &Device, driver: &Driver, direction: Direction, lines: &mut Vec<String>) -> Result<()> {
    let span = |ranges: Vec<Range>, unit: &str| {
        let whole = ranges.iter().map(|range| (range.minimum, range.maximum)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        whole.map_or("not stated".into(), |(low, high)| format!("{} to {}", si(low, unit), si(high, unit)))
    };
    lines.push(format!("  frequency: {}", span(device.frequency_range(direction, 0)?, "Hz")));
    let rates = match driver.master_clock_hz {
        // The range that it states is only that of its present clock.
        Some(most_hz) => format!("up to {} MS/s, shared by the channels", most_hz / 1e6),
        None => span(device.get_sample_rate_range(direction, 0)?, "S/s"),
    };
    lines.push(format!("  sample rate: {rates}"));
    lines.push(format!("  bandwidth: {}", span(device.bandwidth_range(direction, 0)?, "Hz")));
    lines.push(format!("  antennas: {}", list(device.antennas(direction, 0)?)));
    let decibels = |range: Range| format!("{} dB to {} dB", range.minimum, range.maximum);
    let stage = |name: String| Some((device.gain_element_range(direction, 0, name.as_str()).ok().filter(|range| range.maximum > range.minimum)?, name));
    let (stages, mut overall): (Vec<_>, _) = (device.list_gains(direction, 0)?.into_iter().filter_map(stage).collect(), device.gain_range(direction, 0)?);
    let is_amplifier = |name: &str| driver.amplifiers.contains(&name) && !driver.spreads_gain;
    // The range of `gains` as one number.
    overall.maximum -= stages.iter().filter(|(_, name)| is_amplifier(name)).map(|(range, _)| range.maximum - range.minimum).sum::<f64>();
    lines.push(format!("  gain: {}", decibels(overall)));
    for (range, name) in stages {
        lines.push(format!("  gain {name}: {}{}", decibels(range), if is_amplifier(&name) { ", on top of that and only by its name" } else { "" }));
    }
    Ok(())
}

fn list(names: Vec<String>) -> String {
    if names.is_empty() { "none".into() } else { names.join(", ") }
}
