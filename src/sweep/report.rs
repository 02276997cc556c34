//! A sweep's points as a table, and what tells them apart.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use gcmb_blocks::Array;

use super::Point;
use super::sheet::text_of;
use crate::results::{BITS_DEFINITION, Mode, Quantity, Record, aligned};
use crate::text::{printable, rate};

/// The settings that a curve's label names in any case.
pub const MODE_KEYS: [&str; 6] =
    ["link.scheme", "link.antennas", "link.tx_antennas", "link.rx_antennas", "link.constellation", "link.fec"];

/// As it was sent, or without a transmitter as it was heard.
pub fn mode(point: &Point) -> Mode<'_> {
    let settings = point.get("settings");
    let (is_sent, link) = (point.has_block("ofdm_tx"), point.link());
    let [scheme, constellation, fec] = ["scheme", "constellation", "fec"].map(|key| {
        let heard = point.get(key).as_str().filter(|_| !is_sent);
        heard.or(settings[format!("{link}.{key}")].as_str()).unwrap_or("")
    });
    let count = |key: &str| point.setting(&format!("{link}.{key}")).parse().ok();
    let streams = count("antennas").unwrap_or(2);
    let [tx, rx] = ["tx_antennas", "rx_antennas"].map(|key| count(key).unwrap_or(streams));
    let array = (point.setting(&format!("{link}.layout")) == "spatial").then_some(Array { tx, rx });
    Mode { scheme, streams, array, constellation, fec }
}

pub fn need_bits(points: &[Point]) -> bool {
    points.iter().all(|point| point.setting("link.rate") != "auto") && Mode::need_bits(points.iter().map(mode))
}

/// The varied keys, the x axis first.
pub fn keys(points: &[Point]) -> Vec<&str> {
    let mut keys = Vec::new();
    for (key, _) in points.iter().flat_map(Point::varied) {
        keys.extend((!keys.contains(&key.as_str())).then_some(key.as_str()));
    }
    keys
}

/// What makes a point, by name: its settings, and checksums or names for all else.
fn conditions(point: &Point) -> BTreeMap<String, String> {
    let entries = |key: &str| point.get(key).as_object().into_iter().flatten();
    let mut all: BTreeMap<_, _> = entries("settings").map(|(key, value)| (key.clone(), text_of(value))).collect();
    all.extend(entries("inputs").map(|(key, checksum)| (format!("{key} checksum"), text_of(checksum))));
    let edges = format!("{:08x}", crc32fast::hash(point.get("edges").to_string().as_bytes()));
    let others = [("edges checksum", edges), ("link", point.link().into()), ("gcmb", point.release().into())];
    all.extend(others.map(|(key, value)| (key.into(), value)));
    all
}

/// The varied keys, and then what else it takes to tell the points of merged files apart. With them, each point's values.
pub fn columns(points: &[Point]) -> (Vec<String>, Vec<Vec<String>>) {
    let all: Vec<_> = points.iter().map(conditions).collect();
    let value = |point: usize, key: &str| all[point].get(key).map_or("unset", String::as_str);
    let mut titles: Vec<String> = keys(points).into_iter().map(String::from).collect();
    let mut rows: Vec<Vec<String>> =
        (0..all.len()).map(|k| titles.iter().map(|key| value(k, key).into()).collect()).collect();
    let candidates: BTreeSet<&String> = all.iter().flat_map(BTreeMap::keys).collect();
    for key in candidates.into_iter().filter(|key| (0..all.len()).any(|k| value(k, key) != value(0, key))) {
        // These two follow from the varied settings, as a rule, and are shown only where they do not.
        let is_implied = (key.ends_with(".draw_frames") || key.ends_with(" checksum")) && {
            let mut seen = HashMap::new();
            rows.iter().enumerate().all(|(k, row)| *seen.entry(row).or_insert(value(k, key)) == value(k, key))
        };
        if !is_implied && !titles.contains(key) {
            titles.push(key.clone());
            rows.iter_mut().enumerate().for_each(|(k, row)| row.push(value(k, key).into()));
        }
    }
    (titles, rows)
}

fn reference(point: &Point) -> Option<&str> {
    point.get("pair")["reference"].as_str()
}

pub fn table(points: &[Point], quantity: Quantity) -> String {
    let ((keys, values), with_bits) = (columns(points), need_bits(points));
    let is_ber = quantity == Quantity::Ber;
    let references: BTreeSet<&str> = points.iter().filter(|_| is_ber).filter_map(reference).collect();
    let is_paired = !references.is_empty();
    let cells = |(point, mut cells): (&Point, Vec<String>)| {
        cells.extend(with_bits.then(|| mode(point).bits_per_use().to_string()));
        let between = |name: &str, show: fn(f64) -> String| {
            let ends = point.number(&format!("{name}_low")).zip(point.number(&format!("{name}_high")));
            ends.filter(|_| point.count("bits") > 0)
                .map_or("-".into(), |(low, high)| format!("{}..{}", show(low), show(high)))
        };
        cells.push(point.number("snr_db").map_or("-".into(), |snr_db| format!("{snr_db:.1}")));
        cells.extend(["frames_sent", "frames_lost", "frame_errors"].map(|key| point.count(key).to_string()));
        cells.push(quantity.text(point.value(quantity)));
        let interval = point.interval(quantity).map(|(low, high)| format!("{}..{}", rate(Some(low)), rate(Some(high))));
        cells.extend(quantity.is_error_rate().then(|| interval.unwrap_or("-".into())));
        cells.extend(is_ber.then(|| rate(point.number("theory_ber"))));
        let times = |ratio: f64| if (0.1..1000.0).contains(&ratio) { format!("{ratio:.2}") } else { rate(Some(ratio)) };
        cells.extend(
            [point.number("ber_ratio").map_or("-".into(), times), between("ber_ratio", times)]
                .into_iter()
                .filter(|_| is_paired),
        );
        cells.extend((references.len() > 1).then(|| reference(point).unwrap_or("-").into()));
        cells
    };
    let mut figures = Vec::from_iter(with_bits.then_some("bits/use"));
    figures.extend(["SNR dB", "frames", "lost", "wrong", quantity.title()]);
    figures.extend(quantity.is_error_rate().then_some("95 %"));
    figures.extend(is_ber.then_some("theory"));
    figures.extend(["ratio", "95 %"].into_iter().filter(|_| is_paired));
    figures.extend((references.len() > 1).then_some("over"));
    let titles = keys.into_iter().chain(figures.into_iter().map(String::from)).collect();
    let mut text = aligned(&std::iter::once(titles).chain(points.iter().zip(values).map(cells)).collect::<Vec<_>>());
    if points.iter().all(|point| point.link() == points[0].link()) && points[0].link() != "link" {
        text += &format!("The figures are those of the link {:?}; --link chooses another.\n", points[0].link());
    }
    text += "The SNR is measured. ";
    text += match quantity {
        Quantity::Ber => "Theory is the BER on the measured channels, with ideal feedback and a perfect receiver.\n",
        Quantity::Fer => {
            "The FER counts lost frames too, and has an interval where each frame met a channel of its own.\n"
        }
        Quantity::Goodput => "Goodput is the payload of intact frames for each second of signal.\n",
        Quantity::Cpu => "CPU time is that of the whole process, any emulator included, for each second of signal.\n",
    };
    text.extend(cpu_caveat(points, quantity).map(|caveat| format!("{caveat}\n")));
    text.extend(with_bits.then(|| format!("{BITS_DEFINITION}.\n")));
    if let Some(only) = references.first() {
        let mode = if references.len() == 1 { only } else { "the mode in the last column" };
        text +=
            &format!("A ratio is the BER over that of {mode}, which was interleaved with it on the same channels.\n");
    }
    let mut said = Vec::new();
    for (point, diagnosis) in points.iter().filter_map(|point| Some((point, point.get("diagnosis").as_str()?))) {
        // Once for each kind: they differ only in their figures.
        let kind = diagnosis.replace(|c: char| !c.is_alphabetic(), "");
        if !said.contains(&kind) {
            text += &format!("At {}: {diagnosis}\n", point.name());
            said.push(kind);
        }
    }
    printable(&text)
}

/// For points that were measured without `--y cpu`.
pub fn cpu_caveat(points: &[Point], quantity: Quantity) -> Option<&'static str> {
    let is_doubtful = |point: &Point| {
        point.has_shared_its_run() || point.get("counters").get("frames_that_only_closed_the_loop").is_some()
    };
    (quantity == Quantity::Cpu && points.iter().any(is_doubtful)).then_some(
        "Interleaved points share one CPU time, and frames that only close the loop take less: sweep anew with --y cpu.",
    )
}
