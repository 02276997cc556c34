//! The monitor's charts.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Color;
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Axis, Chart, Dataset, GraphType};

use super::fit;
use super::panels::{tint, titled};
use super::scope::{Curve, Scope};
use super::view::{HISTORY_S, View};
use crate::text::si;

pub const MEANINGS: [(&str, &str); 6] = [
    (
        "BER",
        "The bit error rate over the last 30 s. Dots are the ideal. With FEC, a second line is the rate before it.",
    ),
    ("λ1 λ2", "The gain of the channel's strong and weak beam, from the lowest subcarrier to the highest."),
    ("Constellation", "Received points. Each cloud is one of the points that can be sent."),
    (
        "Spectrum",
        "Each antenna's input, in dB of full scale in each of 128 bins. The signal is the flat 81 % in the middle.",
    ),
    (
        "EVM, noise",
        "Each subcarrier's error vector, and what is left of its input beside the signal, in dB of the signal. A peak in the noise is interference; one in the EVM alone is a fade.",
    ),
    (
        "Delay profile",
        "The power of the echoes, by their delay after the strongest. Those beyond the cyclic prefix disturb.",
    ),
];

/// The BER axis ends here, and rates below it, zero included, lie on it.
const LOWEST_EXPONENT: f64 = -6.0;
const COLOURS: [Color; gcmb_blocks::MAX_PORTS] =
    [Color::Cyan, Color::Magenta, Color::Yellow, Color::Green, Color::Blue, Color::Red, Color::Gray, Color::LightGreen];

pub fn draw_link(frame: &mut Frame, area: Rect, view: &View) {
    // Two cells across for each one down keep the constellation square.
    let square = (2 * (area.height - 1)).clamp(13, area.width / 3);
    let [errors, beams, points] = Layout::horizontal([Fill(3), Fill(2), Length(square)]).spacing(2).areas(area);
    draw_errors(frame, errors, view);
    let values = view.now().sounded.singular_values.as_ref().map_or(&[][..], |values| values);
    let gains =
        |beam: usize| (0..).map(f64::from).zip(values.iter().map(|pair| f64::from(pair[beam]).powi(2))).collect();
    draw_levels(frame, beams, &["λ1", "λ2", "dB", "by carrier"], &[gains(0), gains(1)], 30.0);
    let (scatter, bounds) = (Vec::from(view.scatter.clone()), Axis::default().bounds([-1.5, 1.5]));
    let dots = Dataset::default().marker(Marker::Braille).style(tint(Color::Cyan)).data(&scatter);
    frame.render_widget(
        Chart::new(vec![dots]).x_axis(bounds.clone()).y_axis(bounds).block(titled("Constellation")),
        points,
    );
}

/// In two rows if there `is_room`.
pub fn draw_radio(frame: &mut Frame, area: Rect, scope: &Scope, is_room: bool) {
    let [spectrum, errors, delays] = if is_room {
        let [above, below] = Layout::vertical([Fill(1); 2]).areas(area);
        let [left, right] = Layout::horizontal([Fill(1); 2]).spacing(2).areas(below);
        [above, left, right]
    } else {
        Layout::horizontal([Fill(1); 3]).spacing(2).areas(area)
    };
    let span = |curve: Option<&Curve>, text: &dyn Fn(f64) -> String| {
        let ends = curve.and_then(|curve| curve.first().zip(curve.last()));
        ends.map_or(String::new(), |(first, last)| format!("{} to {}", text(first.0), text(last.0)))
    };
    let band = |curves: &[Curve]| span(curves.first(), &|hz| si(hz, "Hz"));
    draw_levels(frame, spectrum, &["Spectrum", "dBFS", &band(&scope.spectra)], &scope.spectra, 45.0);
    draw_levels(frame, errors, &["EVM", "noise", "dB", &band(&scope.errors)], &scope.errors, 45.0);
    let times = span(Some(&scope.delays), &|seconds| format!("{:.2}", 1e6 * seconds)) + " µs";
    draw_levels(frame, delays, &["Delay profile", "dB", &times], std::slice::from_ref(&scope.delays), 45.0);
}

fn line(points: &[(f64, f64)], colour: Color) -> Dataset<'_> {
    Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).style(tint(colour)).data(points)
}

/// As many of the `parts` as fit, each in its colour.
fn title<'a>(parts: impl IntoIterator<Item = (&'a str, Color)>, width: u16) -> Line<'static> {
    let mut used = 0;
    let fitting = parts.into_iter().take_while(|(text, _)| {
        used += fit::length(text) + 1;
        used <= usize::from(width) + 1
    });
    fitting.map(|(text, colour)| Span::styled(format!("{text} "), tint(colour))).collect()
}

fn draw_errors(frame: &mut Frame, area: Rect, view: &View) {
    let series = |index: usize| -> Vec<(f64, f64)> {
        view.history
            .iter()
            .filter_map(|moment| Some((moment.time_s, moment.rates[index]?.log10().clamp(LOWEST_EXPONENT, 0.0))))
            .collect()
    };
    let (measured, raw, ideal) = (series(0), series(1), series(2));
    let end = view.summary().wall_s.max(HISTORY_S / 3.0);
    let start = (end - HISTORY_S).max(0.0);
    // Single marks tell the ideal from the measured line without colour too.
    let marks: Vec<(f64, f64)> =
        ideal.iter().copied().step_by((4 * ideal.len() / usize::from(area.width)).max(1)).collect();
    let datasets = vec![
        line(&raw, Color::Yellow),
        line(&measured, Color::Cyan),
        Dataset::default().marker(Marker::Dot).style(tint(Color::Green)).data(&marks),
    ];
    let name = format!("BER, {:.0} s", end - start);
    let parts = [
        Some((name.as_str(), Color::Cyan)),
        (!raw.is_empty()).then_some(("no FEC", Color::Yellow)),
        (!ideal.is_empty()).then_some(("• ideal", Color::Green)),
    ];
    let rates = Axis::default().bounds([LOWEST_EXPONENT, 0.0]).labels(["1e-6", "1e-4", "1e-2", "1"]);
    let chart = Chart::new(datasets).x_axis(Axis::default().bounds([start, end])).y_axis(rates);
    frame.render_widget(chart.block(titled(title(parts.into_iter().flatten(), area.width))), area);
}

/// Draws powers over a `range_db` from the highest down. The first `words` of the title take the curves' colours.
fn draw_levels(frame: &mut Frame, area: Rect, words: &[&str], curves: &[Curve], range_db: f64) {
    let (points, decibels) = (|| curves.iter().flatten(), |power: f64| 10.0 * power.max(1e-12).log10());
    let top = (points().map(|point| decibels(point.1)).reduce(f64::max).unwrap_or(0.0) / 5.0).ceil() * 5.0;
    let [left, right] = [f64::min, f64::max].map(|pick| points().map(|point| point.0).reduce(pick).unwrap_or(0.0));
    let clamped = |curve: &Curve| curve.iter().map(|&(x, power)| (x, decibels(power).max(top - range_db))).collect();
    let curves: Vec<Curve> = curves.iter().map(clamped).collect();
    let labels = [3.0, 2.0, 1.0, 0.0].map(|thirds| format!("{:.0}", top - thirds * range_db / 3.0 + 0.0));
    let is_legend = words.iter().position(|word| word.starts_with("dB")) == Some(curves.len());
    let colour = |place: usize| if is_legend && place < curves.len() { COLOURS[place] } else { Color::Reset };
    let title = title(words.iter().enumerate().map(|(place, &word)| (word, colour(place))), area.width);
    let chart = Chart::new(curves.iter().zip(COLOURS).map(|(curve, colour)| line(curve, colour)).collect());
    let levels = Axis::default().bounds([top - range_db, top]).labels(labels);
    frame.render_widget(chart.x_axis(Axis::default().bounds([left, right])).y_axis(levels).block(titled(title)), area);
}
