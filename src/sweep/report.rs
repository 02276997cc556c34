//! A sweep's points as a table and as a figure.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use gcmb_blocks::Array;

use super::Point;
use super::sheet::text_of;
use crate::results::{Axis, BITS_DEFINITION, Curve, Figure, Mark, Mode, Record, SNR_DEFINITION, aligned};
use crate::text::{printable, rate};

/// The settings that a curve's label names in any case.
const MODE_KEYS: [&str; 6] =
    ["link.scheme", "link.antennas", "link.tx_antennas", "link.rx_antennas", "link.constellation", "link.fec"];

/// As it was sent, or without a transmitter as it was heard.
fn mode(point: &Point) -> Mode<'_> {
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

fn need_bits(points: &[Point]) -> bool {
    points.iter().all(|point| point.setting("link.rate") != "auto") && Mode::need_bits(points.iter().map(mode))
}

/// The varied keys, the x axis first.
fn keys(points: &[Point]) -> Vec<&str> {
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
fn columns(points: &[Point]) -> (Vec<String>, Vec<Vec<String>>) {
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

pub fn table(points: &[Point]) -> String {
    let ((keys, values), with_bits) = (columns(points), need_bits(points));
    let references: BTreeSet<&str> = points.iter().filter_map(reference).collect();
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
        cells.extend([
            rate(point.number("ber")),
            between("ber", |ber| rate(Some(ber))),
            rate(point.number("theory_ber")),
        ]);
        let times = |ratio: f64| if (0.1..1000.0).contains(&ratio) { format!("{ratio:.2}") } else { rate(Some(ratio)) };
        cells.extend(
            [point.number("ber_ratio").map_or("-".into(), times), between("ber_ratio", times)]
                .into_iter()
                .filter(|_| is_paired),
        );
        cells.extend((references.len() > 1).then(|| reference(point).unwrap_or("-").into()));
        cells
    };
    let figures = ["SNR dB", "frames", "lost", "wrong", "BER", "95 %", "theory", "ratio", "95 %", "over"];
    let figures = with_bits
        .then_some("bits/use")
        .into_iter()
        .chain(figures.into_iter().take([7, 9, 10][references.len().min(2)]));
    let titles = keys.into_iter().chain(figures.map(String::from)).collect();
    let mut text = aligned(&std::iter::once(titles).chain(points.iter().zip(values).map(cells)).collect::<Vec<_>>());
    if points.iter().all(|point| point.link() == points[0].link()) && points[0].link() != "link" {
        text += &format!("The figures are those of the link {:?}; --link chooses another.\n", points[0].link());
    }
    text += "The SNR is measured. Theory is the BER on the measured channels, with ideal feedback and a perfect receiver.\n";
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

pub fn plot(points: &[Point]) -> Figure {
    let (keys, first) = (keys(points), &points[0]);
    let (along, on_radios) = (keys[0], points.iter().all(|point| point.get("radios").get(0).is_some()));
    let given = |point: &Point| point.get("settings")[along].as_f64();
    let mut names = Vec::new();
    let has_names = !on_radios && points.iter().any(|point| given(point).is_none());
    for name in points.iter().filter(|_| has_names).map(|point| point.setting(along)) {
        names.extend((!names.contains(&name)).then_some(name));
    }
    let (titles, values) = columns(points);
    let is_named_anyway = |key: &str| MODE_KEYS.contains(&key) && points.iter().all(|point| point.link() == "link");
    let others: Vec<usize> = (1..titles.len()).filter(|&k| !is_named_anyway(&titles[k])).collect();
    let short = |key: &'_ str| key.rsplit('.').next().unwrap_or(key).to_owned();
    let is_short_enough = |key: &str| titles.iter().filter(|other| short(other) == short(key)).count() == 1;
    let has_several_arrays = points.iter().any(|point| mode(point).array != mode(first).array);

    let (mut curves, with_bits) = (Vec::<Curve>::new(), need_bits(points));
    for (point, values) in points.iter().zip(values) {
        let mode = mode(point);
        let Mode { scheme, constellation, .. } = mode;
        let mut words = vec![match (MODE_KEYS.contains(&along) && !on_radios, point.setting("link.rate") == "auto") {
            (true, _) => keys[1..]
                .iter()
                .filter(|key| MODE_KEYS.contains(key))
                .map(|key| point.setting(key))
                .collect::<Vec<_>>()
                .join(", "),
            (_, true) if has_several_arrays => {
                format!("{scheme} {}, automatic rate", mode.antennas('×'))
            }
            (_, true) => format!("{scheme}, automatic rate"),
            _ => mode.label(with_bits),
        }];
        let name = |key: &str| if is_short_enough(key) { short(key) } else { key.into() };
        words.extend(others.iter().map(|&k| format!("{} = {}", name(&titles[k]), values[k])));
        let label = Some(words.join(", ").trim_start_matches(", ").to_owned())
            .filter(|label| !label.is_empty())
            .unwrap_or("measured".into());
        let place = curves.iter().position(|curve| curve.label == label).unwrap_or_else(|| {
            curves.push(Curve { label, scheme: scheme.into(), constellation: constellation.into(), marks: Vec::new() });
            curves.len() - 1
        });
        let named = names.iter().position(|name| *name == point.setting(along)).map(|place| place as f64);
        curves[place].marks.push(Mark {
            x: if on_radios { point.number("snr_db") } else { named.or(given(point)) }.unwrap_or(f64::NAN),
            ber: point.number("ber"),
            interval: (point.number("ber_low").unwrap_or(0.0), point.number("ber_high").unwrap_or(1.0)),
            is_not_ml: point.count("codewords_over_budget") > 0,
            lost: point.count("frames_lost") as f64 / point.count("frames_sent").max(1) as f64,
            theory: point.number("theory_ber"),
        });
    }
    let label = match along.rsplit('.').next() {
        _ if on_radios => "Measured SNR (dB)",
        Some("snr_db") => "SNR (dB)",
        Some("doppler_hz") => "Doppler shift (Hz)",
        Some("delay_spread_ns") => "Delay spread (ns)",
        _ => along,
    };
    let axis = Axis { label: label.into(), names, may_be_logarithmic: !on_radios && !along.contains("_db") };
    Figure { axis, curves, theory: "theory, same channels", notes: notes(points, along, on_radios) }
}

fn notes(points: &[Point], along: &str, on_radios: bool) -> Vec<String> {
    let (first, mut notes) = (&points[0], vec![format!("{SNR_DEFINITION}.")]);
    let mut topologies: Vec<String> = points.iter().map(|point| text_of(point.get("topology"))).collect();
    topologies.sort();
    topologies.dedup();
    let mut link = topologies.join(" and ");
    if on_radios {
        let boards =
            first.get("radios").as_array().into_iter().flatten().filter_map(|radio| radio.as_str()?.split(',').next());
        link += &format!("; {}; over {along}", boards.collect::<Vec<_>>().join(", "));
    } else if first.has_block("channel_emulator") {
        link += ", emulated";
    }
    notes.push(format!(
        "Link: {link}{}.",
        if points.iter().any(|point| point.get("csi") == "perfect") { "; perfect CSI" } else { "" }
    ));
    let unheard = points.iter().filter(|point| on_radios && point.number("snr_db").is_none()).count();
    notes.extend(
        (unheard > 0).then(|| format!("{unheard} points lost every frame, so they have no SNR and are not drawn.")),
    );
    notes
}
