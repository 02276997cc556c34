//! Numbers with the prefixes and units that SDR users type.

use crate::Result;
use crate::error::refuse;

/// What a number measures, which decides the suffixes that it may carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// A count or a ratio: `20k`, `15%`.
    None,
    /// Hertz or samples a second: `2.45G`, `2450 MHz`, `20 MS/s`.
    Hertz,
    /// Decibels.
    Decibels,
    /// Parts in a million.
    Ppm,
    /// Degrees.
    Degrees,
    /// Seconds; other units of time are converted, here and below.
    Seconds,
    /// Milliseconds.
    Milliseconds,
    /// Nanoseconds.
    Nanoseconds,
}

impl Unit {
    /// What a key's name says of its unit.
    pub(crate) fn of_key(key: &str) -> Self {
        match key.rsplit(['_', '.']).next().unwrap_or("") {
            "db" | "gains" => Self::Decibels,
            "hz" | "rate" => Self::Hertz,
            "ns" => Self::Nanoseconds,
            "ms" => Self::Milliseconds,
            "s" => Self::Seconds,
            "ppm" => Self::Ppm,
            "deg" => Self::Degrees,
            _ => Self::None,
        }
    }

    /// The factor and the power of ten that a lower-case suffix stands for.
    fn scale(self, suffix: &str) -> Option<(f64, i32)> {
        let prefix =
            |prefix: &str| Some((1.0, 3 * ["", "k", "m", "g"].iter().position(|&known| known == prefix)? as i32));
        let time = |unit: i32| match suffix {
            "min" => Some((60.0, unit)),
            "s" | "sec" => Some((1.0, unit)),
            "ms" => Some((1.0, unit - 3)),
            "us" | "µs" | "μs" => Some((1.0, unit - 6)),
            "ns" => Some((1.0, unit - 9)),
            _ => None,
        };
        match (self, suffix) {
            (_, "") | (Self::Decibels, "db") | (Self::Ppm, "ppm") | (Self::Degrees, "deg" | "°") => Some((1.0, 0)),
            (Self::None, "%") => Some((1.0, -2)),
            (Self::None, _) => prefix(suffix),
            (Self::Hertz, _) => {
                prefix(["hz", "sps", "sa/s", "s/s"].iter().find_map(|unit| suffix.strip_suffix(unit)).unwrap_or(suffix))
            }
            (Self::Seconds, _) => time(0),
            (Self::Milliseconds, _) => time(3),
            (Self::Nanoseconds, _) => time(9),
            _ => None,
        }
    }

    fn examples(self) -> &'static str {
        match self {
            Self::None => "0.5, 200 or 10k",
            Self::Hertz => "2.45e9, 2.45G or 2450 MHz",
            Self::Decibels => "25 or -3 dB",
            Self::Ppm => "-20 or 40 ppm",
            Self::Degrees => "2 or 2 deg",
            Self::Seconds => "2.5, 500 ms or 10 min",
            Self::Milliseconds => "2 or 500 us",
            Self::Nanoseconds => "50 or 0.3 us",
        }
    }
}

/// Warns of a `value` for `name` that is so small that it was surely meant in seconds.
pub fn warn_if_in_seconds(name: &str, value: f64, unit: Unit) {
    if unit == Unit::Nanoseconds && value > 0.0 && value < 0.01 {
        let meant = (value * 1e15).round() / 1e6;
        tracing::warn!("{name} is in nanoseconds, so {value:e} is next to nothing: did you mean {meant}?");
    }
}

/// A finite number in `unit`. Letter case is ignored, so `m` before hertz or a count is mega.
pub fn parse_quantity(text: &str, unit: Unit) -> Result<f64> {
    if text.contains(',') {
        refuse!(
            "{text:?} is ambiguous: a comma could be a decimal point or group thousands; write it as in {}",
            unit.examples()
        );
    }
    if text.trim().ends_with("mHz") {
        refuse!("{text:?} is ambiguous: write MHz for megahertz, or plain hertz");
    }
    let plain = text.trim().to_lowercase().replace('−', "-").replace('_', "");
    let digits = plain.find(|c: char| !(c.is_ascii_digit() || "+-.e".contains(c))).unwrap_or(plain.len());
    let (number, suffix) = plain.split_at(digits);
    let value = unit.scale(suffix.trim()).and_then(|(factor, power)| {
        // Scaling in the exponent keeps 2.45G exactly equal to 2.45e9.
        let (mantissa, exponent) = number.split_once('e').unwrap_or((number, "0"));
        let exponent = exponent.parse::<i32>().ok()?.checked_add(power)?;
        Some(format!("{mantissa}e{exponent}").parse::<f64>().ok()? * factor)
    });
    match value.filter(|value| value.is_finite()) {
        Some(value) => Ok(value),
        None => refuse!("{text:?} is not a number such as {}", unit.examples()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn common_spellings_agree() {
        for text in ["2.45e9", "2.45G", "2450 MHz", "2450mhz", "2_450_000_000", " +2.45 GHZ ", "2450000k", "2.45E+09"] {
            assert_eq!(parse_quantity(text, Unit::Hertz), Ok(2.45e9), "{text}");
        }
        assert_eq!(parse_quantity("20 MS/s", Unit::Hertz), Ok(20e6));
        assert_eq!(parse_quantity("−3 dB", Unit::Decibels), Ok(-3.0));
        assert_eq!(parse_quantity("0.3us", Unit::Nanoseconds), Ok(300.0));
        assert_eq!(parse_quantity("20%", Unit::None), Ok(0.2));
        for text in ["2,45G", "5 mHz", "nan", "inf", "1e999", "", "5 dB", "2 450", "1.2.3"] {
            assert!(parse_quantity(text, Unit::Hertz).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]
        #[test]
        fn any_text_gives_a_finite_number_or_an_error(text in "[-+0-9.eE,_ kMGHzµ%−]{0,12}", number in -1e12..1e12) {
            prop_assert!(parse_quantity(&text, Unit::Hertz).map_or(true, f64::is_finite));
            prop_assert_eq!(parse_quantity(&format!("{number} Hz"), Unit::Hertz), Ok(number));
        }
    }
}
