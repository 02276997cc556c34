//! The values of flags, spelt as in flowgraph files.

use crate::Result;
use crate::error::refuse;
use crate::text::{Unit, choose, parse_quantity};

pub const MAX_POINTS: usize = 10_000;

pub fn named<T: Copy>(what: &str, text: &str, all: &[T], names: &[&str]) -> Result<T> {
    Ok(all[choose(what, text, names)?])
}

pub fn number(text: &str, unit: Unit, least: f64, most: f64) -> Result<f64> {
    match parse_quantity(text, unit)? {
        value if (least..=most).contains(&value) => Ok(value),
        _ => refuse!("{text} is outside the range {least} to {most}"),
    }
}

fn whole(text: &str, least: f64, most: f64) -> Result<u64> {
    match number(text, Unit::None, least, most)? {
        value if value.fract() == 0.0 => Ok(value as u64),
        _ => refuse!("{text} is not a whole number"),
    }
}

pub fn count(text: &str) -> Result<u64> {
    text.parse().ok().filter(|&count| count > 0).map_or_else(|| whole(text, 1.0, 1e18), Ok)
}

pub fn threads(text: &str) -> Result<usize> {
    whole(text, 1.0, 256.0).map(|count| count as usize)
}

pub fn antennas(text: &str) -> Result<usize> {
    whole(text, 1.0, gcmb_blocks::Array::MAX_SIMULATED as f64).map(|count| count as usize)
}

pub fn seconds(text: &str) -> Result<f64> {
    number(text, Unit::Seconds, 1e-6, 1e9)
}

/// Without the quotes that a shell or a script has left on it.
pub fn unquoted(text: &str) -> &str {
    let inner =
        |&quote: &char| text.trim().strip_prefix(quote)?.strip_suffix(quote).filter(|inner| !inner.contains(quote));
    ['"', '\''].iter().find_map(inner).unwrap_or(text.trim())
}

/// `start:step:stop`, inclusive, or a list of values and such ranges.
pub fn numbers(text: &str, unit: Unit, (least, most): (f64, f64)) -> Result<Vec<f64>> {
    let mut numbers = Vec::new();
    for item in text.split(',') {
        let parts = item.split(':').map(|part| number(part, unit, least, most)).collect::<Result<Vec<f64>>>()?;
        let (start, step, count) = match parts[..] {
            [only] => (only, 0.0, 1.0),
            [start, step, stop] if step != 0.0 && (stop - start) / step >= 0.0 => {
                (start, step, ((stop - start) / step + 1e-9).floor() + 1.0)
            }
            _ => {
                refuse!("{item:?} is not a range start:step:stop whose step leads from start to stop, such as 10:2:20")
            }
        };
        if let [start, step, stop] = parts[..]
            && count <= 2.0
            && (start + step * (count - 1.0) - stop).abs() > 1e-9 * step.abs()
        {
            let points = if count == 1.0 { "one point" } else { "two points" };
            tracing::warn!("{item} is start:step:stop, which gives only {points}: did you mean {start}:{stop}:{step}?");
        }
        if numbers.len() as f64 + count > MAX_POINTS as f64 {
            refuse!("{text:?} has more points than the limit of {MAX_POINTS}");
        }
        // Rounded, so that 0:0.1:1 and a later 0.3 are the same point.
        numbers.extend((0..count as u32).map(|k| ((start + step * f64::from(k)) * 1e9).round() / 1e9 + 0.0));
    }
    Ok(numbers)
}
