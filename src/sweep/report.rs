//! A sweep's points as a table, and what tells them apart.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use gcmb_blocks::Array;

use super::rates::{self, FEW_FADES, too_few_fades};
use super::sheet::text_of;
use super::{Point, fades};
use crate::codes::abridged;
use crate::link::Role;
use crate::results::{BITS_DEFINITION, Mode, NOT_ML_DEFINITION, Quantity, Table};
use crate::text::{percent, rate};

/// The settings that a curve's label names in any case.
pub const MODE_KEYS: [&str; 6] =
    ["link.scheme", "link.antennas", "link.tx_antennas", "link.rx_antennas", "link.constellation", "link.fec"];

/// Beams that are nearer than this leave a code no diversity to gain. In Rayleigh fading they are 8 dB apart.
const EQUAL_BEAMS_DB: f64 = 2.0;

/// The varied settings, as in `channel.snr_db=20 link.scheme=gc`.
pub fn name(point: &Point) -> String {
    point
        .about
        .varied
        .iter()
        .map(|(key, value)| format!("{key}={}", abridged(&text_of(value))))
        .collect::<Vec<_>>()
        .join(" ")
}

/// A point's mode as it was sent, or without a transmitter as it was heard.
pub fn mode(point: &Point) -> Mode<'_> {
    let (about, is_sent, link) = (&point.about, point.has_block(Role::Modulator), point.link());
    let setting =
        |key: &str| about.settings.get(&format!("{link}.{key}")).and_then(|value| value.as_str()).unwrap_or("");
    let [scheme, constellation, fec] =
        [("scheme", &about.scheme), ("constellation", &about.constellation), ("fec", &about.fec)]
            .map(|(key, heard)| heard.as_str().filter(|_| !is_sent).unwrap_or(setting(key)));
    let count = |key: &str| point.setting(&format!("{link}.{key}")).parse().ok();
    let streams = count("antennas").unwrap_or(2);
    let [tx, rx] = ["tx_antennas", "rx_antennas"].map(|key| count(key).unwrap_or(streams));
    let array = (setting("layout") == "spatial").then_some(Array { tx, rx });
    Mode { scheme, code: setting("code"), streams, array, constellation, fec }
}

pub fn need_bits(points: &[Point]) -> bool {
    points.iter().all(|point| point.setting("link.rate") != "auto") && Mode::need_bits(points.iter().map(mode))
}

/// The varied keys, the x axis first.
pub fn keys(points: &[Point]) -> Vec<&str> {
    let mut keys = Vec::new();
    for (key, _) in points.iter().flat_map(|point| &point.about.varied) {
        keys.extend((!keys.contains(&key.as_str())).then_some(key.as_str()));
    }
    keys
}

/// What makes a point, by name: its settings, and checksums or names for all else.
fn conditions(point: &Point) -> BTreeMap<String, String> {
    let about = &point.about;
    let mut all: BTreeMap<_, _> =
        about.settings.iter().map(|(key, value)| (key.clone(), abridged(&text_of(value)))).collect();
    all.extend(about.inputs.iter().flatten().map(|(key, checksum)| (format!("{key} checksum"), text_of(checksum))));
    let edges = format!("{:08x}", crc32fast::hash(about.edges.to_string().as_bytes()));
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
    let has_codecs = titles.iter().any(|key| key == "feedback.codec");
    let follows_codec = |key: &str| has_codecs && key == "feedback.bits";
    let candidates: BTreeSet<&String> = all.iter().flat_map(BTreeMap::keys).collect();
    for key in candidates.into_iter().filter(|key| (0..all.len()).any(|k| value(k, key) != value(0, key))) {
        // Draws and checksums follow from the varied settings, as a rule, and are shown only where they do not.
        let is_implied = (key.ends_with(".draw_frames") || key.ends_with(" checksum") || follows_codec(key)) && {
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

pub fn table(points: &[Point], quantity: Quantity) -> String {
    let ((keys, values), with_bits, is_ber) = (columns(points), need_bits(points), quantity == Quantity::Ber);
    let references: BTreeSet<&str> = points
        .iter()
        .filter(|point| is_ber || point.rates.ratio(quantity)[0].is_some())
        .filter_map(Point::reference)
        .collect();
    let mut table = Table::new(points);
    for (k, key) in keys.iter().enumerate() {
        let mut rows = values.iter();
        table.column(key, |_| rows.next().map_or("", |row| &row[k]));
    }
    let between = |ends: Option<(f64, f64)>, show: fn(f64) -> String| {
        ends.map_or("-".into(), |(low, high)| show(low) + ".." + &show(high))
    };
    let times = |ratio: f64| if (0.1..1000.0).contains(&ratio) { format!("{ratio:.2}") } else { rate(Some(ratio)) };
    let link = Some(points[0].link()).filter(|&link| link != "link" && points.iter().all(|point| point.link() == link));
    let reference =
        references.first().map(|&only| if references.len() == 1 { only } else { "the mode in the last column" });
    let meaning = match quantity {
        Quantity::Ber => "Theory is the BER on the measured channels, with ideal feedback and a perfect receiver.",
        Quantity::Fer => "The FER counts lost frames too.",
        Quantity::Goodput => "Goodput is the payload of intact frames for each second of signal.",
        Quantity::Cpu => "CPU time is that of the whole process, any emulator included, for each second of signal.",
    };
    let compares_feedback = keys.iter().any(|key| key == "feedback.codec");
    let is_cut_short = points.iter().any(|point| point.totals.codewords_over_budget > 0);
    table
        .column_if(with_bits, "bits/use", |point| mode(point).bits_per_use())
        .column("SNR dB", |point| point.means.snr_db.map_or("-".into(), |snr_db| format!("{snr_db:.1}")))
        .column("frames", |point| point.totals.frames_sent)
        .column("lost", |point| point.counts.frames_lost)
        .column("wrong", |point| point.counts.frame_errors)
        .column(quantity.title(), |point| quantity.text(point.value(quantity)))
        .column_if(quantity.is_error_rate(), "95 %", |point| between(point.interval(quantity), |end| rate(Some(end))))
        .column_if(quantity == Quantity::Goodput, "95 %", |point| {
            between(point.interval(quantity), |end| format!("{end:.1}"))
        })
        .column_if(compares_feedback, "feedback Mbit/s", |point| {
            point.means.feedback_bit_s.map_or("-".into(), |bit_s| format!("{:.3}", bit_s / 1e6))
        })
        .column_if(is_cut_short, "not ML", |point| point.means.over_budget_share.map_or("-".into(), percent))
        .column_if(is_ber, "theory", |point| rate(point.means.theory_ber))
        .column_if(reference.is_some(), "ratio", |point| point.rates.ratio(quantity)[0].map_or("-".into(), times))
        .column_if(reference.is_some(), "95 %", |point| {
            let [_, low, high] = point.rates.ratio(quantity);
            between(low.zip(high), times)
        })
        .column_if(references.len() > 1, "over", |point| point.reference().unwrap_or("-"))
        .column_if(points.iter().any(|point| point.rates.caveat.is_some()), "caveat", brief_caveat)
        .note(link.map(|link| format!("The figures are those of the link {link:?}; --link chooses another.")))
        .note(Some(format!("The SNR is measured. {meaning}")))
        .note(is_cut_short.then_some(NOT_ML_DEFINITION))
        .note(cpu_caveat(points, quantity))
        .note(with_bits.then(|| format!("{BITS_DEFINITION}.")))
        .note(reference.map(|mode| {
            let (figure, how) = (
                quantity.title().trim_end_matches(" Mbit/s"),
                if compares_feedback { "met" } else { "was interleaved with it on" },
            );
            format!("A ratio is the {figure} over that of {mode}, which {how} the same channels.")
        }));
    caveats(points).into_iter().for_each(|caveat| _ = table.note(Some(caveat)));
    let mut said = BTreeSet::new();
    for point in points {
        // Once for each kind: they differ only in their figures.
        let is_new = |diagnosis: &&String| said.insert(diagnosis.replace(|c: char| !c.is_alphabetic(), ""));
        table.note(
            point.about.diagnosis.as_ref().filter(is_new).map(|diagnosis| format!("At {}: {diagnosis}", name(point))),
        );
    }
    table.to_string()
}

fn brief_caveat(Point { counts, totals, .. }: &Point) -> String {
    Some(rates::caveats(counts, totals).map(|(name, _)| name).collect::<Vec<_>>().join(","))
        .filter(|words| !words.is_empty())
        .unwrap_or("-".into())
}

/// One note for each kind of caveat that any point has.
pub fn caveats(points: &[Point]) -> Vec<String> {
    let few: Vec<f64> = points
        .iter()
        .filter(|point| too_few_fades(&point.totals).is_some())
        .filter_map(|point| point.totals.fades)
        .collect();
    let fades = few.iter().copied().reduce(f64::min).map(|least| {
        format!(
            "{} of the {} points met too few fades for their error rates to be typical, down to {least:.0} of the {} that it takes: run more frames.",
            few.len(),
            points.len(),
            fades::ENOUGH
        )
    });
    let mut kinds = BTreeMap::<&str, (String, usize)>::new();
    for point in points {
        for (kind, words) in rates::caveats(&point.counts, &point.totals).filter(|caveat| caveat.0 != FEW_FADES) {
            kinds.entry(kind).or_insert_with(|| (format!("At {}: {words}", name(point)), 0)).1 += 1;
        }
    }
    let note = |(words, count): (String, usize)| {
        if count > 1 { format!("{words} {count} points have such a caveat.") } else { words }
    };
    fades.into_iter().chain(kinds.into_values().map(note)).chain(equal_beams(points)).collect()
}

/// Says why schemes that are compared cannot differ.
fn equal_beams(points: &[Point]) -> Option<String> {
    let gap_db = points.iter().filter_map(|point| point.means.beam_gap_db).reduce(f64::min)?;
    let has_several = points.iter().any(|point| mode(point).scheme != mode(&points[0]).scheme);
    (has_several && gap_db < EQUAL_BEAMS_DB).then(|| {
        format!(
            "The channel's two beams are only {gap_db:.1} dB apart, as on a cable. No stream is weak, so spreading the symbols \
             over both gains nothing, and the schemes with two streams share one curve. Use antennas, or on one channel link.layout=mixed-subbands."
        )
    })
}

/// A warning for points that were measured without `--y cpu`. The first mode of an older sweep does not say that it was interleaved.
pub fn cpu_caveat(points: &[Point], quantity: Quantity) -> Option<&'static str> {
    let is_doubtful = |Point { about, totals, .. }: &Point| {
        let has_idle_frames =
            totals.counters.iter().any(|counters| counters.contains_key("frames_that_only_closed_the_loop"));
        about.interleaved == true || totals.pair.is_some() || has_idle_frames
    };
    (quantity == Quantity::Cpu && points.iter().any(is_doubtful)).then_some(
        "Interleaved points share one CPU time, and frames that only close the loop take less: sweep anew with --y cpu.",
    )
}
