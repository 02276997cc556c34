//! A sweep's points as a figure.

use super::Point;
use super::report::{MODE_KEYS, caveats, columns, cpu_caveat, keys, mode, need_bits};
use super::sheet::text_of;
use super::words::{axis_label, condition};
use crate::Flowgraph;
use crate::codes::abridged;
use crate::link::Role;
use crate::results::{Abscissa, Axis, Curve, Figure, Mark, Mode, Quantity, SNR_DEFINITION};

/// The footnote gives these always, and other settings if they are not the default.
const ALWAYS_GIVEN: [&str; 9] = [
    "link.sample_rate",
    "channel.model",
    "channel.snr_db",
    "channel.doppler_hz",
    "channel.delay_spread_ns",
    "feedback.bits",
    "feedback.delay_frames",
    "feedback.prediction",
    "link.detector",
];

/// The settings that change a feedback's bit rate, and so run along that axis.
const RATE_KEYS: [&str; 4] = ["feedback.codec", "feedback.bits", "feedback.grouping", "feedback.when"];

pub fn plot(points: &[Point], x: Abscissa, quantity: Quantity) -> Figure {
    let is_by_rate = x == Abscissa::FeedbackRate;
    let (keys, first) = (keys(points), &points[0]);
    let (along, on_radios) = (keys[0], points.iter().all(|point| point.about.radios.iter().flatten().next().is_some()));
    let given = |point: &Point| point.about.settings.get(along)?.as_f64();
    let mut names = Vec::new();
    // Against the feedback's rate, the first varied key tells curves apart as the others do.
    let is_measured = on_radios || is_by_rate;
    let has_names = !is_measured && points.iter().any(|point| given(point).is_none());
    for name in points.iter().filter(|_| has_names).map(|point| abridged(&point.setting(along))) {
        names.extend((!names.contains(&name)).then_some(name));
    }
    let (titles, values) = columns(points);
    let is_named_anyway = |key: &str| MODE_KEYS.contains(&key) && points.iter().all(|point| point.link() == "link");
    let is_along = |key: &str| is_by_rate && RATE_KEYS.contains(&key);
    let others: Vec<usize> = (usize::from(!is_by_rate)..titles.len())
        .filter(|&k| !is_named_anyway(&titles[k]) && !is_along(&titles[k]))
        .collect();
    let has_several_arrays = points.iter().any(|point| mode(point).array != mode(first).array);

    let (mut curves, with_bits) = (Vec::<Curve>::new(), need_bits(points));
    for (point, values) in points.iter().zip(values) {
        let mode = mode(point);
        let Mode { scheme, constellation, .. } = mode;
        let mut words =
            vec![match (MODE_KEYS.contains(&along) && !is_measured, point.setting("link.rate") == "auto") {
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
        // A codec's name up to a space or a bracket is its kind, as in "givens 4,2" or "Codebook(bits=3)".
        let codec = point.about.settings.get(RATE_KEYS[0]).map_or("givens".into(), text_of);
        words.extend(is_by_rate.then(|| codec.split([' ', '(', '[']).next().unwrap_or_default().into()));
        words.extend(others.iter().map(|&k| condition(&titles[k], &values[k])));
        let conditions = format!("{} {} {}", mode.antennas('x'), mode.fec, words[1..].join(", "));
        let label = Some(words.join(", ").trim_start_matches(", ").to_owned())
            .filter(|label| !label.is_empty())
            .unwrap_or("measured".into());
        let place = curves.iter().position(|curve| curve.label == label).unwrap_or_else(|| {
            curves.push(Curve {
                label,
                scheme: scheme.into(),
                constellation: constellation.into(),
                conditions,
                marks: Vec::new(),
            });
            curves.len() - 1
        });
        let named = names.iter().position(|name| *name == abridged(&point.setting(along))).map(|place| place as f64);
        curves[place].marks.push(Mark {
            x: match x {
                Abscissa::FeedbackRate => point.means.feedback_bit_s.map(|bit_s| bit_s / 1e6),
                // Interleaved points differ by thousandths of a decibel, which must not set the scale.
                Abscissa::Varied if on_radios => point.means.snr_db.map(|snr_db| (10.0 * snr_db).round() / 10.0),
                Abscissa::Varied => named.or(given(point)),
            }
            .unwrap_or(f64::NAN),
            value: point.value(quantity),
            interval: point.interval(quantity),
            is_not_ml: point.totals.codewords_over_budget > 0,
            over_budget_share: point.means.over_budget_share,
            lost: point.counts.lost_share(),
            theory: point.means.theory_ber.filter(|_| quantity == Quantity::Ber),
        });
    }
    let label = if on_radios { "Measured SNR (dB)".into() } else { axis_label(along) };
    let axis = match is_by_rate {
        true => Axis { label: "Feedback rate (Mbit/s)".into(), names, may_be_logarithmic: true },
        false => Axis { label, names, may_be_logarithmic: !on_radios && !along.contains("_db") },
    };
    let mut notes = notes(points, along, on_radios);
    notes.extend(fixed_conditions(first, &titles));
    notes.extend(cpu_caveat(points, quantity).map(String::from));
    Figure { axis, quantity, curves, theory: "theory, same channels", notes, caveats: caveats(points) }
}

/// The settings that all points share with this one, which are all but the `differing` ones.
fn fixed_conditions(point: &Point, differing: &[String]) -> Option<String> {
    let defaults = Flowgraph::built_in("loopback").and_then(|graph| graph.links()).ok()?.swap_remove(0);
    let is_unusual = |key: &str| match defaults.resolved.0.get(key) {
        Some(default) => *default != point.setting(key) && !key.ends_with(".type"),
        None => {
            ["link.", "feedback.", "channel."].iter().any(|table| key.starts_with(table)) || key.ends_with(".gains")
        }
    };
    let is_idle = |key: &str| match (key, point.setting("channel.model").as_str()) {
        ("channel.delay_spread_ns", model) => !model.starts_with("tdl") && model != "clustered",
        ("channel.doppler_hz", model) => ["awgn", "trace"].contains(&model),
        ("feedback.delay_frames", _) => !point.has_block(Role::Emulator),
        _ => {
            key.ends_with(".draw_frames")
                || ["link.precoder", "feedback.checksum"].contains(&key)
                || MODE_KEYS.contains(&key)
        }
    };
    let all = &point.about.settings;
    let unusual = all.keys().map(String::as_str).filter(|key| !ALWAYS_GIVEN.contains(key) && is_unusual(key));
    let fixed = ALWAYS_GIVEN.into_iter().filter(|&key| all.contains_key(key)).chain(unusual);
    let fixed = fixed.filter(|key| !is_idle(key) && !differing.iter().any(|other| other == key));
    let words: Vec<String> = fixed.map(|key| condition(key, &abridged(&point.setting(key)))).collect();
    (!words.is_empty()).then(|| format!("Fixed: {}.", words.join("; ")))
}

fn notes(points: &[Point], along: &str, on_radios: bool) -> Vec<String> {
    let (first, mut notes) = (&points[0], vec![format!("{SNR_DEFINITION}.")]);
    let mut topologies: Vec<String> = points.iter().map(|point| text_of(&point.about.topology)).collect();
    topologies.sort();
    topologies.dedup();
    let mut link = topologies.join(" and ");
    if on_radios {
        let boards = first.about.radios.iter().flatten().filter_map(|radio| radio.split(',').next());
        link +=
            &format!("; {}; varied: {}", boards.map(without_padding).collect::<Vec<_>>().join(", "), axis_label(along));
    } else if first.has_block(Role::Emulator) {
        link += ", emulated";
    }
    notes.push(format!(
        "Link: {link}{}.",
        if points.iter().any(|point| point.about.csi == "perfect") { "; perfect CSI" } else { "" }
    ));
    let unheard = points.iter().filter(|point| on_radios && point.means.snr_db.is_none()).count();
    notes.extend(
        (unheard > 0).then(|| format!("{unheard} points lost every frame, so they have no SNR and are not drawn.")),
    );
    notes
}

/// A `board`'s name without the zeros in front of its serial, of which a HackRF has 16.
fn without_padding(board: &str) -> String {
    match board.rsplit_once(' ') {
        Some((name, serial)) if serial.starts_with("0000") => format!("{name} {}", serial.trim_start_matches('0')),
        _ => board.into(),
    }
}
