//! Text as people write it, and as we show it.

mod encoding;
mod quantity;
mod spelling;

pub use encoding::decode;
pub use quantity::{Unit, parse_quantity, warn_if_in_seconds};
pub use spelling::{choose, unknown};

/// `text` with control characters and direction overrides escaped, so that it cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let is_safe = |c: char| {
        c == '\n'
            || !(c.is_control()
                || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}'))
    };
    text.chars().map(|c| if is_safe(c) { c.to_string() } else { c.escape_default().to_string() }).collect()
}

/// Three or four significant digits with an SI prefix: `20.0 MS/s`.
pub fn si(value: f64, unit: &str) -> String {
    let thousands = (1..=4).take_while(|&k| value.abs() >= 0.9995 * 1000f64.powi(k)).count();
    let scaled = value / 1000f64.powi(thousands as i32);
    let decimals = if scaled.abs() >= 99.95 || (thousands == 0 && scaled.fract() == 0.0) {
        0
    } else if scaled.abs() >= 9.995 {
        1
    } else {
        2
    };
    format!("{scaled:.decimals$} {}{unit}", ["", "k", "M", "G", "T"][thousands]).trim_end().into()
}

/// A setting's value: a number if that is how it reads, and otherwise text.
pub fn as_json(text: &str) -> serde_json::Value {
    let number = text.parse::<i64>().map(Into::into).or(text.parse::<f64>().map(Into::into)).ok();
    let is_plain = |number: &serde_json::Value| number.as_f64().is_some_and(|number| number.to_string() == text);
    number.filter(is_plain).unwrap_or_else(|| text.into())
}

/// An error rate, or a dash if there is none.
pub fn rate(value: Option<f64>) -> String {
    match value {
        None => "-".into(),
        Some(0.0) => "0".into(),
        Some(value) => format!("{value:.2e}"),
    }
}

/// A share in per cent, with enough digits that a small one does not read as 0.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0 %".into(),
        percent @ 0.001.. => format!("{percent:.*} %", (1.0 - percent.log10().floor()).max(0.0) as usize),
        percent => format!("{percent:.0e} %"),
    }
}
