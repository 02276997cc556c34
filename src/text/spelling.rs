//! Names as people spell them, and the nearest valid one when they do not.

use crate::{Error, Result};

const ALIASES: [(&str, &str); 12] = [
    ("mrt", "one-beam"),
    ("vblast", "sm"),
    ("zeroforcing", "zf"),
    ("qpsk", "qam4"),
    ("4psk", "qam4"),
    ("off", "none"),
    ("uncoded", "none"),
    ("0.5", "1/2"),
    ("0.75", "3/4"),
    ("rayleigh", "flat"),
    ("yes", "true"),
    ("no", "false"),
];

/// Lower case, without separators, and with `16qam` turned round.
fn normalise(text: &str) -> String {
    let plain = text.to_lowercase().replace(|c: char| c.is_whitespace() || "-_‑–()".contains(c), "").replace('+', ",");
    let turned = ["qam", "hex"].iter().find_map(|family| Some(format!("{family}{}", plain.strip_suffix(family)?)));
    turned.unwrap_or(plain)
}

/// The position in `names` of the one that `text` spells. `what` says what they are, for the error.
pub fn choose(what: &str, text: &str, names: &[&str]) -> Result<usize> {
    let plain = normalise(text);
    let alias = ALIASES.iter().find(|(alias, _)| *alias == plain).map(|(_, name)| *name);
    let exact = names.iter().position(|&name| name == text);
    let found = exact.or_else(|| names.iter().position(|&name| normalise(name) == plain || Some(name) == alias));
    found.ok_or_else(|| unknown(what, text, names))
}

/// More choices would scroll an error's start off the screen.
const MOST_CHOICES: usize = 100;

/// The error for a `text` that is none of `names`.
pub fn unknown(what: &str, text: &str, names: &[&str]) -> Error {
    let shown: String = text.chars().take(80).collect();
    let likeness = |name: &&&str| (strsim::jaro_winkler(&normalise(&shown), &normalise(name)) * 1000.0) as u32;
    let choices = if names.len() > MOST_CHOICES { "those in `gcmb list`".into() } else { names.join(", ") };
    Error::input(match names.iter().rev().max_by_key(likeness) {
        None => format!("unknown {what} {shown:?}: there are none"),
        Some(nearest) if likeness(&nearest) < 600 => format!("unknown {what} {shown:?}: choose from {choices}"),
        Some(nearest) => format!("unknown {what} {shown:?}: did you mean {nearest:?}? The choices are {choices}"),
    })
}
