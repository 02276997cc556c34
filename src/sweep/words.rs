//! Settings in words, for axes, legends and footnotes.

use crate::text::si;

/// By the end of the key, without its unit. Any other key is spelled out as it is.
const NAMES: [(&str, &str); 23] = [
    ("snr", "SNR"),
    ("doppler", "Doppler shift"),
    ("model", "channel model"),
    ("clock", "clock offset"),
    ("fec", "code rate"),
    ("rate", "rate control"),
    ("csi", "CSI"),
    ("fft_size", "FFT size"),
    ("frame_symbols", "OFDM symbols in a frame"),
    ("antennas", "streams"),
    ("tx_antennas", "transmit antennas"),
    ("rx_antennas", "receive antennas"),
    ("tx_correlation", "transmit correlation"),
    ("rx_correlation", "receive correlation"),
    ("phase_noise", "phase noise linewidth"),
    ("iq_gain", "IQ gain imbalance"),
    ("iq_phase", "IQ phase imbalance"),
    ("dc_offset", "DC offset"),
    ("neighbour", "interferer"),
    ("preset", "impairments"),
    ("hold", "channel held for"),
    ("gains", "gain"),
    ("codec", ""),
];
/// By the last word of the key.
const UNITS: [(&str, &str); 9] = [
    ("db", "dB"),
    ("hz", "Hz"),
    ("ns", "ns"),
    ("ms", "ms"),
    ("s", "s"),
    ("ppm", "ppm"),
    ("deg", "degrees"),
    ("frames", "frames"),
    ("samples", "samples"),
];

/// A `TABLE.KEY` as a name and a unit, which may be empty.
fn name_and_unit(key: &str) -> (String, &'static str) {
    let (table, own) = key.rsplit_once('.').unwrap_or(("link", key));
    let (stem, unit) =
        match own.rsplit_once('_').and_then(|(stem, end)| Some((stem, UNITS.iter().find(|unit| unit.0 == end)?.1))) {
            Some(parts) => parts,
            None if own == "sample_rate" => (own, "S/s"),
            None if own == "cyclic_prefix" => (own, "samples"),
            None if own == "gains" => (own, "dB"),
            None => (own, ""),
        };
    let name = NAMES.iter().find(|name| name.0 == stem).map_or_else(|| stem.replace('_', " "), |name| name.1.into());
    match table {
        "link" | "channel" | "decoder" => (name, unit),
        _ => (format!("{} {name}", table.replace('_', " ")).trim_end().into(), unit),
    }
}

/// As in "Doppler shift (Hz)".
pub fn axis_label(key: &str) -> String {
    let (name, unit) = name_and_unit(key);
    let mut letters = name.chars();
    let name: String = letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
    if unit.is_empty() { name } else { format!("{name} ({unit})") }
}

/// As in "Doppler shift 5 Hz".
pub fn condition(key: &str, value: &str) -> String {
    match (name_and_unit(key), value.parse::<f64>()) {
        ((name, unit @ ("Hz" | "S/s")), Ok(number))
            if number >= 1e4 && number % 10f64.powf(number.log10().floor() - 2.0) == 0.0 =>
        {
            format!("{name} {}", si(number, unit))
        }
        ((name, unit), Ok(_)) if !unit.is_empty() => format!("{name} {value} {unit}"),
        ((name, _), _) => format!("{name} {value}"),
    }
}
