//! The monitor's charts. Each has its legend in its title, and curves differ in their marks as well as their colours.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Color;
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Paragraph};

use super::fit;
use super::panels::{tint, titled};
use super::scope::Scope;
use super::view::{HISTORY_S, Moment, View};
use crate::spectrum::Curve;
use crate::text::si;

pub const MEANINGS: [(&str, &str); 9] = [
    (
        "BER",
        "The bit error rate over the last 30 s, beside that of an ideal receiver. With FEC, also the rate before it.",
    ),
    (
        "Beams",
        "The gain of the channel's strong and weak beam: across the band, or on their own page as an SNR over time.",
    ),
    ("Constellation", "Received points. Each cloud is one of the points that can be sent."),
    ("Match", "The share of beamforming's gain that the reported beams get. Old reports lower it."),
    ("Rate", "The bits that each use of a subcarrier carries, after FEC."),
    (
        "Spectrum",
        "Each antenna's input, in dB of full scale in each of 128 bins. The signal is the flat 81 % in the middle.",
    ),
    ("Waterfall", "The first antenna's spectrum over time, with the newest at the top. Denser marks are stronger."),
    (
        "Errors",
        "Each subcarrier's error vector (EVM), and what is left of its input beside the signal, in dB of the signal. A peak in the noise is interference; one in the EVM alone is a fade.",
    ),
    ("Echoes", "The power of the echoes, by their delay after the strongest. Those beyond the cyclic prefix disturb."),
];

pub const LEAST_ROWS: u16 = 5;
/// No BER axis goes further down. Rates below an axis, zero included, lie on it.
const LOWEST_EXPONENT: f64 = -9.0;
const COLOURS: [Color; gcmb_blocks::MAX_PORTS] =
    [Color::Cyan, Color::Magenta, Color::Yellow, Color::Green, Color::Blue, Color::Red, Color::Gray, Color::LightGreen];
/// The first curve of a chart is a line, and the others have these.
const MARKS: [char; gcmb_blocks::MAX_PORTS] = ['*', 'o', 'x', '+', '#', '%', '&', '@'];
const SHADES: [(char, Color); 8] = [
    (' ', Color::Reset),
    ('.', Color::Blue),
    (':', Color::Blue),
    ('-', Color::Cyan),
    ('=', Color::Green),
    ('+', Color::Yellow),
    ('#', Color::Red),
    ('@', Color::Magenta),
];
const RANGE_DB: f64 = 45.0;

type Named<'a> = (&'a str, Curve);

/// An upright axis, which has three equal steps.
#[derive(Clone, Copy)]
pub enum Scale {
    /// Of powers of ten.
    Rates([f64; 2]),
    /// Of powers, in decibels.
    Levels([f64; 2]),
    Plain([f64; 2]),
}

fn extent(curves: &[Named], of: impl Fn(&(f64, f64)) -> f64) -> [f64; 2] {
    let values = || curves.iter().flat_map(|curve| &curve.1).map(&of).filter(|value| value.is_finite());
    [f64::min, f64::max].map(|pick| values().reduce(pick).unwrap_or(0.0))
}

impl Scale {
    pub fn rates_of(curves: &[Named]) -> Self {
        let [low, high] = extent(curves, |point| point.1.log10());
        let decades = (((high.ceil() - low.floor()) / 3.0).ceil().max(1.0) * 3.0).min(-LOWEST_EXPONENT);
        Self::Rates([high.ceil() - decades, high.ceil()])
    }

    fn levels_of(curves: &[Named], range_db: f64) -> Self {
        let top = (2.0 * extent(curves, |point| point.1.log10())[1]).ceil() * 5.0;
        Self::Levels([top - range_db, top])
    }

    fn place(self, value: f64) -> f64 {
        match self {
            Self::Rates([low, high]) => value.log10().max(low).min(high),
            Self::Levels([low, high]) => (10.0 * value.log10()).max(low).min(high),
            Self::Plain([low, high]) => value.max(low).min(high),
        }
    }

    fn axis(self) -> Axis<'static> {
        let (Self::Rates([low, high]) | Self::Levels([low, high]) | Self::Plain([low, high])) = self;
        let label = |thirds: f64| match (self, low + thirds * (high - low) / 3.0 + 0.0) {
            (Self::Rates(_), 0.0) => "1".into(),
            (Self::Rates(_), exponent) => format!("1e{exponent:.0}"),
            (_, value) => format!("{value:.0}"),
        };
        Axis::default().bounds([low, high]).labels([0.0, 1.0, 2.0, 3.0].map(label))
    }
}

pub fn draw_link(frame: &mut Frame, area: Rect, view: &View) {
    // Two cells across for each one down keep the constellation square.
    let square = (2 * (area.height - 1)).clamp(13, area.width / 3);
    let [errors, beams, points] = Layout::horizontal([Fill(1), Fill(1), Length(square)]).spacing(2).areas(area);
    let rates =
        [("now", 0), ("ideal", 2), ("no FEC", 1)].map(|(name, k)| (name, over_time(view, |moment| moment.rates[k])));
    draw_lines(frame, errors, ["BER", ""], &rates, times(view), Scale::Rates([-6.0, 0.0]));
    let values = view.now().sounded.singular_values.as_ref().map_or(&[][..], |values| values);
    let gains =
        |beam: usize| (0..).map(f64::from).zip(values.iter().map(|pair| f64::from(pair[beam]).powi(2))).collect();
    draw_levels(frame, beams, ["Beams dB", "by frequency"], &[("strong", gains(0)), ("weak", gains(1))], 30.0);
    let (scatter, bounds) = (Vec::from(view.scatter.clone()), Axis::default().bounds([-1.5, 1.5]));
    let dots = Dataset::default().marker(Marker::Braille).style(tint(Color::Cyan)).data(&scatter);
    frame.render_widget(
        Chart::new(vec![dots]).x_axis(bounds.clone()).y_axis(bounds).block(titled("Constellation")),
        points,
    );
}

pub fn draw_beams(frame: &mut Frame, area: Rect, view: &View) {
    let ([gains, matches, rates], times) = (Layout::vertical([Fill(3), Fill(2), Fill(2)]).areas(area), times(view));
    let snrs =
        [("strong", 0), ("weak", 1)].map(|(name, beam)| (name, over_time(view, |moment| moment.beam_snrs[beam])));
    let span = format!("over the last {:.0} s", times[1] - times[0]);
    draw_lines(frame, gains, ["Beams: SNR in dB", &span], &snrs, times, Scale::levels_of(&snrs, 30.0));
    let shares = [("", over_time(view, |moment| moment.beam_match.map(|share| 100.0 * share)))];
    let title = ["Match: % of the ideal beams' gain that the reported ones get", ""];
    draw_lines(frame, matches, title, &shares, times, Scale::Plain([10.0, 100.0]));
    let bits = [("", over_time(view, |moment| Some(moment.efficiency)))];
    let (now, most) = (format!("now {}", view.summary().mode_text()), extent(&bits, |point| point.1)[1]);
    let scale = Scale::Plain([0.0, (most / 3.0).floor() * 3.0 + 3.0]);
    draw_lines(frame, rates, ["Rate: bits for each use of a subcarrier,", &now], &bits, times, scale);
}

/// In two rows if there `is_room`.
pub fn draw_radio(frame: &mut Frame, area: Rect, scope: &Scope, is_room: bool) {
    let halves = |area: Rect| Layout::horizontal([Fill(1); 2]).spacing(2).areas(area);
    let [above, below] = Layout::vertical([Fill(1), Fill(is_room.into())]).areas(area);
    let span = |curve: Option<&Curve>, text: &dyn Fn(f64) -> String| {
        let ends = curve.and_then(|curve| curve.first().zip(curve.last()));
        ends.map_or(String::new(), |(first, last)| format!("{} to {}", text(first.0), text(last.0)))
    };
    let ([spectrum, waterfall], band) = (halves(above), span(scope.spectra.first(), &|hz| si(hz, "Hz")));
    let names: Vec<String> = (0..scope.spectra.len()).map(|antenna| format!("RX {antenna}")).collect();
    let spectra: Vec<Named> = names.iter().map(String::as_str).zip(scope.spectra.iter().cloned()).collect();
    draw_levels(frame, spectrum, ["Spectrum dBFS", &band], &spectra, RANGE_DB);
    draw_waterfall(frame, waterfall, scope, &band);
    if is_room {
        let ([errors, delays], [evm, noise]) = (halves(below), scope.errors.clone());
        draw_levels(frame, errors, ["Errors dB", "by frequency"], &[("EVM", evm), ("noise", noise)], RANGE_DB);
        let times = span(Some(&scope.delays), &|seconds| format!("{:.2}", 1e6 * seconds)) + " µs";
        draw_levels(frame, delays, ["Echoes dB", &times], &[("", scope.delays.clone())], RANGE_DB);
    }
}

fn draw_waterfall(frame: &mut Frame, area: Rect, scope: &Scope, band: &str) {
    let (rows, width) = (|| scope.waterfall.iter().take(area.height.into()), usize::from(area.width));
    let top = rows().flatten().map(|point| point.1).fold(f64::MIN_POSITIVE, f64::max);
    let cell = |spectrum: &Curve, column: usize| {
        let bins = column * spectrum.len() / width..((column + 1) * spectrum.len()).div_ceil(width);
        let share =
            1.0 + 10.0 * (spectrum[bins].iter().map(|point| point.1).fold(0.0, f64::max) / top).log10() / RANGE_DB;
        let (mark, colour) = SHADES[((share * SHADES.len() as f64) as usize).min(SHADES.len() - 1)];
        Span::styled(mark.to_string(), tint(colour))
    };
    let lines: Vec<Line> = rows().map(|spectrum| (0..width).map(|column| cell(spectrum, column)).collect()).collect();
    let title = title([("Waterfall".into(), Color::Reset), (band.into(), Color::Reset)], area.width);
    frame.render_widget(Paragraph::new(lines).block(titled(title)), area);
}

fn times(view: &View) -> [f64; 2] {
    let end = view.summary().wall_s.max(HISTORY_S / 3.0);
    [(end - HISTORY_S).max(0.0), end]
}

fn over_time(view: &View, of: impl Fn(&Moment) -> Option<f64>) -> Curve {
    view.history.iter().filter_map(|moment| Some((moment.time_s, of(moment)?))).collect()
}

/// As many of the `parts` as fit, each in its colour.
fn title(parts: impl IntoIterator<Item = (String, Color)>, width: u16) -> Line<'static> {
    let mut used = 0;
    let fitting = parts.into_iter().filter(|part| !part.0.is_empty()).take_while(|(text, _)| {
        used += fit::length(text) + 1;
        used <= usize::from(width) + 1
    });
    fitting.map(|(text, colour)| Span::styled(format!("{text} "), tint(colour))).collect()
}

/// Draws powers over a `range_db` from the highest down.
fn draw_levels(frame: &mut Frame, area: Rect, words: [&str; 2], curves: &[Named], range_db: f64) {
    draw_lines(frame, area, words, curves, extent(curves, |point| point.0), Scale::levels_of(curves, range_db));
}

/// The legend stands between the two `words` of the title.
fn draw_lines(frame: &mut Frame, area: Rect, words: [&str; 2], curves: &[Named], span: [f64; 2], scale: Scale) {
    // Marks in every cell would hide the line.
    let thinned = |(place, (name, curve)): (usize, &Named<'_>)| {
        let step = if place == 0 { 1 } else { (3 * curve.len()).div_ceil(area.width.into()).max(1) };
        (name.to_string(), curve.iter().copied().step_by(step).collect(), (place > 0).then_some(MARKS[place]))
    };
    let across = Axis::default().bounds(span);
    draw(frame, area, words, curves.iter().enumerate().map(thinned).collect(), across, scale);
}

/// Curves of a few points each, against the SNR.
pub fn draw_points(frame: &mut Frame, area: Rect, name: &str, curves: &[Named], span: [f64; 2], scale: Scale) {
    // Points that coincide would hide each other, so each curve's stand one cell further right.
    let cell = (span[1] - span[0]) / f64::from(area.width.max(8) - 6);
    let marked = |(place, (name, curve)): (usize, &Named<'_>)| {
        (name.to_string(), curve.iter().map(|&(x, y)| (x + place as f64 * cell, y)).collect(), Some(MARKS[place]))
    };
    let across = Axis::default().bounds(span).labels(span.map(|db| format!("{db:.0} dB")));
    draw(frame, area, [name, ""], curves.iter().enumerate().map(marked).collect(), across, scale);
}

/// Each of the `curves` has a name, and a mark unless it is a line.
fn draw(
    frame: &mut Frame,
    area: Rect,
    words: [&str; 2],
    mut curves: Vec<(String, Curve, Option<char>)>,
    across: Axis,
    scale: Scale,
) {
    curves.iter_mut().flat_map(|curve| &mut curve.1).for_each(|point| point.1 = scale.place(point.1));
    let shown = || curves.iter().zip(COLOURS).filter(|(curve, _)| !curve.1.is_empty());
    let legend = shown().filter(|(curve, _)| !curve.0.is_empty());
    let legend = legend.map(|((name, _, mark), colour)| (format!("{} {name}", mark.unwrap_or('⠒')), colour));
    let [before, after] = words.map(|text| [(text.to_owned(), Color::Reset)]);
    let title = title(before.into_iter().chain(legend).chain(after), area.width);
    let datasets = shown().map(|((_, points, mark), colour)| {
        let kind = if mark.is_some() { GraphType::Scatter } else { GraphType::Line };
        Dataset::default()
            .marker(mark.map_or(Marker::Braille, Marker::Custom))
            .graph_type(kind)
            .style(tint(colour))
            .data(points)
    });
    frame.render_widget(Chart::new(datasets.collect()).x_axis(across).y_axis(scale.axis()).block(titled(title)), area);
}
