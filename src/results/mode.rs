//! How tables and legends name a mode.

use gcmb_blocks::Array;
use gcmb_blocks::code::Code;

use crate::codes;

/// A mode as results name it.
pub struct Mode<'a> {
    pub scheme: &'a str,
    /// A user's dispersion matrices as text, or empty.
    pub code: &'a str,
    pub streams: usize,
    /// `None` for the subbands of one antenna.
    pub array: Option<Array>,
    pub constellation: &'a str,
    pub fec: &'a str,
}

impl Mode<'_> {
    fn code(&self) -> Option<Code> {
        let code = codes::code(self.scheme.parse().ok()?, self.streams, self.constellation.parse().ok()?).ok()?;
        Some(code.with_dispersion(codes::from_text(self.code)))
    }

    /// Before FEC; 0 for a mode that does not exist.
    pub fn bits_per_use(&self) -> f64 {
        self.code().map_or(0.0, |code| code.bits(1000, code.uses()).div_euclid(code.uses()) as f64 / 1000.0)
    }

    /// Whether the constellations alone do not tell which of these `modes` carries more.
    pub fn need_bits(modes: impl Iterator<Item = Self>) -> bool {
        let mut symbols = modes.filter_map(|mode| mode.code()).map(|code| code.symbols() as f64 / code.uses() as f64);
        symbols.next().is_some_and(|first| symbols.any(|other| other != first))
    }

    /// The antennas, and the streams too if those could be more.
    pub fn antennas(&self, times: char) -> String {
        let Some(Array { tx, rx }) = self.array else { return "on subbands".into() };
        match self.code().map(|code| code.streams()).filter(|streams| (2..tx.min(rx)).contains(streams)) {
            Some(streams) => format!("{tx}{times}{rx} ({streams} streams)"),
            None => format!("{tx}{times}{rx}"),
        }
    }

    pub fn label(&self, with_bits: bool) -> String {
        let scheme = match self.scheme {
            "alamouti" => "Alamouti".into(),
            short if short.len() <= 4 => short.to_uppercase(),
            other => other.into(),
        };
        let (family, size) = self.constellation.split_at_checked(3).unwrap_or_default();
        let fec = match self.fec.strip_prefix("ldpc-") {
            Some(rate) => format!(", LDPC {rate}"),
            None if self.fec == "none" => String::new(),
            None => format!(", rate {}", self.fec),
        };
        let bits = if with_bits { format!(", {} bits/use", self.bits_per_use()) } else { String::new() };
        format!("{scheme} {}, {size}-{}{bits}{fec}", self.antennas('×'), family.to_uppercase())
    }
}
