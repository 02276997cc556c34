//! Opening a board, with what its driver must be told at once.

use soapysdr::Device;

use super::band::Band;
use super::boards;
use super::drivers::{Driver, with_defaults};
use super::settings::{Pairs, RadioSettings, value_of};
use crate::Result;
use crate::error::refuse;

/// Sources that several USRPs can share.
const SHARED_SOURCES: &[&str] = &["external", "gpsdo"];

/// The device arguments for the board that a search has `chosen`.
pub fn device_args(settings: &RadioSettings, chosen: &Pairs, band: &Band) -> Result<Pairs> {
    let driver = Driver::of(chosen);
    let mut more = boards::address(chosen);
    more.extend(driver.device_args.iter().map(|&(key, value)| (key.into(), value.into())));
    // Left to itself a B210 takes the least common multiple of all its chains' rates, old ones too, for its clock. It may
    // also run that at the sample rate, which leaves an offset no room.
    let clock_hz = driver.master_clock_hz.map(|most_hz| band.master_clock_hz(most_hz / settings.channels.len() as f64));
    more.extend(clock_hz.map(|hz| ("master_clock_rate".into(), hz.to_string())));
    // N200s are joined by their MIMO cable.
    if value_of(chosen, "type1").is_some_and(|kind| kind != "usrp2") {
        more.extend(shared_sources(settings)?);
    }
    Ok(with_defaults(&settings.args, more.iter().map(|(key, value)| (key.as_str(), value.as_str()))))
}

/// UHD aligns the times of combined boards only while it opens them, and later settings reach only the first.
fn shared_sources(settings: &RadioSettings) -> Result<Pairs> {
    let source = |(key, setting): (&str, &Option<String>)| {
        match value_of(&settings.args, key).or(setting.as_deref()).map(str::to_lowercase) {
            Some(source) if SHARED_SOURCES.contains(&source.as_str()) => Ok((key.into(), source)),
            _ => refuse!(
                "combined USRPs stay in step only on a shared 10 MHz and PPS: set clock_source and time_source to external, or to gpsdo"
            ),
        }
    };
    [("clock_source", &settings.clock_source), ("time_source", &settings.time_source)].into_iter().map(source).collect()
}

/// What a board's rate may be raised to by oversampling, as far as its driver tells.
pub fn fastest_rate(driver: &Driver, board: Option<&Device>, direction: soapysdr::Direction, channels: &[usize]) -> f64 {
    let stated = || {
        let ranges = board?.get_sample_rate_range(direction, channels[0]).ok()?;
        ranges.iter().map(|range| range.maximum).reduce(f64::max)
    };
    let most = driver.master_clock_hz.map(|hz| hz / channels.len() as f64).or_else(stated);
    most.unwrap_or(f64::MAX).min(driver.good_rates.1)
}
