//! Results as an SVG figure, laid out for a column of 3.5 inches, where its labels are 8 points high.

use serde::Serialize;
use serde_json::{Value, json};

use super::Quantity;
use super::scale::{Scale, power_of_ten, round_ticks, short};
use super::style::Style;
use super::svg::{Point, Svg};
use crate::Result;
use crate::error::refuse;
use crate::text::{percent, printable};

/// In 96ths of an inch.
const WIDTH: f64 = 336.0;
const LEFT: f64 = 46.0;
const RIGHT: f64 = 328.0;
const TOP: f64 = 8.0;
const BOTTOM: f64 = 218.0;
const LOST_HEIGHT: f64 = 44.0;
/// Of each curve's row in the strip of points without errors.
const ROW_HEIGHT: f64 = 10.0;
/// The mean width of a letter, over its size.
const LETTER: f64 = 0.56;
const GRID: &str = r##"stroke="#d4d4d4" stroke-width="0.5""##;
const FINE_GRID: &str = r##"stroke="#efefef" stroke-width="0.4""##;
const FRAME: &str = r#"stroke="black" stroke-width="0.7""#;
const BAND: &str = r#"stroke-opacity="0.22" stroke-linecap="round""#;

#[derive(Clone, Copy, Debug)]
pub struct PlotOptions {
    pub with_theory: bool,
    pub with_footnote: bool,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Mark {
    pub x: f64,
    /// `None` if it could not be measured.
    pub value: Option<f64>,
    /// At 95 %.
    pub interval: Option<(f64, f64)>,
    /// Some searches hit their node budget.
    pub is_not_ml: bool,
    /// For this share of the codewords. Older results do not tell it.
    pub over_budget_share: Option<f64>,
    /// The share of the frames.
    pub lost: f64,
    pub theory: Option<f64>,
}

#[derive(Default)]
pub struct Curve {
    pub label: String,
    pub scheme: String,
    pub constellation: String,
    /// All else that tells it from the other curves, and gives it its dash.
    pub conditions: String,
    pub marks: Vec<Mark>,
}

pub struct Axis {
    pub label: String,
    /// For values that are no numbers: what 0, 1, 2 and so on stand for.
    pub names: Vec<String>,
    pub may_be_logarithmic: bool,
}

pub struct Figure {
    pub axis: Axis,
    pub quantity: Quantity,
    pub curves: Vec<Curve>,
    /// What the marks' `theory` is.
    pub theory: &'static str,
    pub notes: Vec<String>,
    /// What a reader must know, even of a figure that is drawn without its notes.
    pub caveats: Vec<String>,
}

/// Cuts `text` into lines of at most a number of `letters`, between words where it can.
fn wrap(text: &str, letters: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    let words = text.split(' ').map(|word| word.chars().collect::<Vec<char>>());
    for piece in words.flat_map(|word| word.chunks(letters).map(String::from_iter).collect::<Vec<_>>()) {
        match lines.last_mut().filter(|line| line.chars().count() + piece.chars().count() < letters) {
            Some(line) => *line += &format!(" {piece}"),
            None => lines.push(piece),
        }
    }
    lines
}

impl Figure {
    fn marks(&self) -> impl Iterator<Item = &Mark> {
        self.curves.iter().flat_map(|curve| &curve.marks)
    }

    /// Gives the first curves these `labels`. An empty one keeps its curve's own.
    pub fn with_labels(mut self, labels: &[String]) -> Result<Self> {
        if labels.len() > self.curves.len() {
            let own: Vec<&str> = self.curves.iter().map(|curve| curve.label.as_str()).collect();
            refuse!("{} labels are given for {} curves, which are: {}", labels.len(), own.len(), own.join("; "));
        }
        self.curves
            .iter_mut()
            .zip(labels)
            .filter(|pair| !pair.1.is_empty())
            .for_each(|(curve, label)| curve.label = printable(label));
        Ok(self)
    }

    /// This figure of a link, with the curves of the `simulator` in it too.
    pub fn with_simulator(mut self, simulator: Self) -> Result<Self> {
        if !self.axis.label.contains("SNR") {
            refuse!("the simulator's rows are drawn against the SNR, but the link's against {}", self.axis.label);
        }
        self.curves.iter_mut().for_each(|curve| curve.label += ", link");
        for mut curve in simulator.curves {
            // Its theory is a bound, and not that of the link's band.
            curve.marks.iter_mut().for_each(|mark| mark.theory = None);
            self.curves.push(Curve {
                label: curve.label + ", simulator",
                conditions: curve.conditions + " simulator",
                ..curve
            });
        }
        let own: Vec<String> = simulator.notes.into_iter().filter(|note| !self.notes.contains(note)).collect();
        self.notes.extend((!own.is_empty()).then(|| format!("Simulator: {}", own.join(" "))));
        Ok(self)
    }

    /// Sorts out the marks, and returns each curve's style.
    fn arrange(&mut self, with_theory: bool) -> Vec<Style> {
        let (mut styles, mut variants) = (Vec::<Style>::new(), Vec::<String>::new());
        for Curve { scheme, constellation, conditions, marks, .. } in &mut self.curves {
            marks.retain(|mark| mark.x.is_finite());
            marks.sort_by(|a, b| a.x.total_cmp(&b.x));
            marks.iter_mut().for_each(|mark| mark.theory = mark.theory.filter(|&ber| with_theory && ber > 0.0));
            let points = constellation.get(3..).and_then(|size| size.parse().ok()).unwrap_or(16);
            variants.extend((!variants.contains(conditions)).then(|| conditions.clone()));
            let variant = variants.iter().position(|other| other == conditions).unwrap_or(0);
            styles.push(Style::new(scheme.parse().ok(), points, variant, &styles));
        }
        styles
    }

    /// For another program to draw.
    pub fn describe(mut self) -> Value {
        let styles = self.arrange(true);
        let curve = |(curve, style): (&Curve, Style)| json!({"label": curve.label, "marks": curve.marks, "style": style.describe()});
        json!({
            "x_label": self.axis.label,
            "y_label": self.quantity.label(),
            "is_error_rate": self.quantity.is_error_rate(),
            "x_names": self.axis.names,
            "x_is_logarithmic": self.across().0.is_logarithmic,
            "theory": self.theory,
            "caveats": self.caveats,
            "curves": self.curves.iter().zip(styles).map(curve).collect::<Value>(),
        })
    }

    pub fn draw(mut self, PlotOptions { with_theory, with_footnote }: PlotOptions) -> String {
        let styles = self.arrange(with_theory);
        let (mut svg, (across, ticks)) = (Svg::default(), self.across());
        let up = self.up();
        draw_panel(&mut svg, &up, &across, &ticks, self.quantity.label());
        // Solid lines go underneath, where they show through the others' gaps.
        let mut layers: Vec<(&Curve, Style)> = self.curves.iter().zip(styles.iter().copied()).collect();
        layers.sort_by_key(|layer| !layer.1.is_solid());
        layers.iter().for_each(|&(curve, style)| draw_curve(&mut svg, curve, style, &across, &up));

        let mut y = if up.is_logarithmic { draw_error_free(&mut svg, &layers, &across, BOTTOM) } else { BOTTOM };
        if let Some(least) = self.marks().map(|mark| mark.lost).filter(|&lost| lost > 0.0).reduce(f64::min) {
            y += 14.0 + LOST_HEIGHT;
            let lowest = 10f64.powf(least.max(1e-15).log10().floor()).min(0.01);
            let up = Scale { values: (lowest, 1.0), places: (y, y - LOST_HEIGHT), is_logarithmic: true };
            draw_panel(&mut svg, &up, &across, &ticks, "Frames lost");
            for &(curve, style) in &layers {
                let places = || {
                    curve.marks.iter().filter(|mark| mark.lost > 0.0).map(|mark| (across.at(mark.x), up.at(mark.lost)))
                };
                svg.path(places(), &style.line());
                places().for_each(|place| style.draw_marker(&mut svg, place));
            }
        }
        ticks.iter().for_each(|(value, name)| svg.text((across.at(*value), y + 13.0), name, r#"text-anchor="middle""#));
        svg.text(((LEFT + RIGHT) / 2.0, y + 27.0), &self.axis.label, r#"text-anchor="middle""#);
        y = self.draw_legend(&mut svg, &styles, y + 33.0);
        for line in self
            .footnote()
            .iter()
            .filter(|_| with_footnote)
            .flat_map(|note| wrap(note, (WIDTH / LETTER / 8.0) as usize))
        {
            y += 10.0;
            svg.text((4.0, y + 3.0), &line, r#"font-size="8" fill-opacity="0.75""#);
        }
        svg.finish(WIDTH, y + 8.0)
    }

    /// The y axis.
    fn up(&self) -> Scale {
        let (values, places) =
            (|| self.marks().filter_map(|mark| mark.value.filter(|&value| value > 0.0)), (BOTTOM, TOP));
        if !self.quantity.is_error_rate() {
            return Scale {
                values: (0.0, 1.08 * values().reduce(f64::max).unwrap_or(1.0).clamp(1e-9, 1e15)),
                places,
                is_logarithmic: false,
            };
        }
        let least = values().fold(0.01, f64::min).max(1e-15);
        let theory = self.marks().filter_map(|mark| mark.theory).filter(|&ber| ber > least / 4.0);
        let lowest = 10f64.powf(theory.fold(least, f64::min).log10().floor());
        let highest = 10f64.powf((1.5 * values().fold(10.0 * lowest, f64::max)).log10().ceil()).min(1.0);
        Scale { values: (lowest, highest), places, is_logarithmic: true }
    }

    /// The x axis, and its ticks.
    fn across(&self) -> (Scale, Vec<(f64, String)>) {
        let end =
            |pick: fn(f64, f64) -> f64| self.marks().map(|mark| mark.x.clamp(-1e15, 1e15)).reduce(pick).unwrap_or(0.0);
        let (first, last, places) = (end(f64::min), end(f64::max), (LEFT, RIGHT));
        if !self.axis.names.is_empty() {
            let ticks = self.axis.names.iter().enumerate().map(|(place, name)| (place as f64, name.clone())).collect();
            return (
                Scale { values: (-0.5, self.axis.names.len() as f64 - 0.5), places, is_logarithmic: false },
                ticks,
            );
        }
        if self.axis.may_be_logarithmic && first > 0.0 && last >= 50.0 * first {
            let scale = Scale { values: (first / 1.3, last * 1.3), places, is_logarithmic: true };
            let ticks =
                scale.decades().map(|exponent| 10f64.powi(exponent)).map(|value| (value, short(value))).collect();
            return (scale, ticks);
        }
        let margin = if last - first > 1e-9 * last.abs() { 0.04 * (last - first) } else { 1f64.max(0.01 * last.abs()) };
        let (first, last) = (first - margin, last + margin);
        (Scale { values: (first, last), places, is_logarithmic: false }, round_ticks(first, last))
    }

    /// Returns where it ends.
    fn draw_legend(&self, svg: &mut Svg, styles: &[Style], mut y: f64) -> f64 {
        let has_theory = self.marks().any(|mark| mark.theory.is_some());
        let curves = self.curves.iter().zip(styles).map(|(curve, &style)| (curve.label.as_str(), Some(style)));
        let entries: Vec<(&str, Option<Style>)> = curves.chain(has_theory.then_some((self.theory, None))).collect();
        let letters = |width: f64| ((width - 36.0) / LETTER / 9.5) as usize;
        let columns = if entries.iter().all(|entry| entry.0.chars().count() <= letters(WIDTH / 2.0)) { 2 } else { 1 };
        for row in entries.chunks(columns) {
            y += 13.0;
            for (column, (label, style)) in row.iter().enumerate() {
                let x = 4.0 + column as f64 * WIDTH / 2.0;
                let stroke = style.map_or(format!(r#"stroke="black" stroke-width="4" {BAND}"#), Style::line);
                svg.path([(x, y - 3.5), (x + 28.0, y - 3.5)], &stroke);
                style.iter().for_each(|style| style.draw_marker(svg, (x + 14.0, y - 3.5)));
                for (number, line) in wrap(label, letters(WIDTH)).iter().enumerate() {
                    y += if number > 0 { 11.0 } else { 0.0 };
                    svg.text((x + 32.0, y), line, r#"font-size="9.5""#);
                }
            }
        }
        y
    }

    fn footnote(&self) -> Vec<String> {
        let has = |test: fn(&Mark) -> bool| self.marks().any(test);
        let shares = || self.marks().filter(|mark| mark.is_not_ml).filter_map(|mark| mark.over_budget_share);
        let cut_short = match [f64::min, f64::max].map(|pick| shares().reduce(pick).map(percent)) {
            [Some(least), Some(most)] if least != most => format!("{least} to {most}"),
            [least, _] => least.unwrap_or("some".into()),
        };
        let cut_short = format!("*: the search was cut short for {cut_short} of the codewords, so not all is ML.");
        let remarks = [
            (has(|mark| mark.interval.is_some()), "Bars: 95 % intervals."),
            (
                self.quantity.is_error_rate() && has(|mark| mark.value == Some(0.0)),
                "Points without errors lie in the strip below the scale.",
            ),
            (has(|mark| mark.is_not_ml), &cut_short),
            (self.quantity == Quantity::Ber && has(|mark| mark.lost > 0.0), "The BER is that of the frames that came."),
            (self.quantity == Quantity::Fer && has(|mark| mark.lost > 0.0), "Lost frames count as frame errors."),
        ];
        let remarks: Vec<&str> = remarks.into_iter().filter(|remark| remark.0).map(|remark| remark.1).collect();
        self.notes
            .iter()
            .chain(&self.caveats)
            .cloned()
            .chain((!remarks.is_empty()).then(|| remarks.join(" ")))
            .collect()
    }
}

fn draw_decades(svg: &mut Svg, up: &Scale) {
    let (bottom, top) = up.places;
    let decade = (bottom - top) / (up.decades().count() - 1) as f64;
    for exponent in up.decades() {
        let level = |factor: u8| up.at(f64::from(factor) * 10f64.powi(exponent));
        let fine = (2..10).map(level).filter(|&y| y > top && decade > 25.0);
        fine.for_each(|y| svg.path([(LEFT, y), (RIGHT, y)], FINE_GRID));
        svg.path([(LEFT, level(1)), (RIGHT, level(1))], GRID);
        if exponent % (13.0 / decade).ceil() as i32 == 0 {
            svg.text((LEFT - 4.0, level(1) + 4.0), &power_of_ten(exponent), r#"text-anchor="end""#);
        }
    }
}

fn draw_panel(svg: &mut Svg, up: &Scale, across: &Scale, ticks: &[(f64, String)], label: &str) {
    let (bottom, top) = up.places;
    if up.is_logarithmic {
        draw_decades(svg, up);
    } else {
        for (value, name) in round_ticks(up.values.0, up.values.1) {
            svg.path([(LEFT, up.at(value)), (RIGHT, up.at(value))], GRID);
            svg.text((LEFT - 4.0, up.at(value) + 4.0), &name, r#"text-anchor="end""#);
        }
    }
    ticks.iter().for_each(|tick| svg.path([(across.at(tick.0), bottom), (across.at(tick.0), top)], GRID));
    svg.path([(LEFT, top), (RIGHT, top), (RIGHT, bottom), (LEFT, bottom), (LEFT, top)], FRAME);
    svg.text((-(top + bottom) / 2.0, 11.0), label, r#"text-anchor="middle" transform="rotate(-90)""#);
}

/// A strip below the scale, with a row for each curve that has points without errors. Drawn at their upper bounds, those
/// would look worse than a rival's few measured errors. Returns where the strip ends.
fn draw_error_free(svg: &mut Svg, layers: &[(&Curve, Style)], across: &Scale, top: f64) -> f64 {
    let mut y = top + 2.0;
    for (curve, style) in layers {
        let places: Vec<f64> =
            curve.marks.iter().filter(|mark| mark.value == Some(0.0)).map(|mark| across.at(mark.x)).collect();
        y += if places.is_empty() { 0.0 } else { ROW_HEIGHT };
        places.into_iter().for_each(|x| style.draw_marker(svg, (x, y - 2.0)));
    }
    if y == top + 2.0 {
        return top;
    }
    let bottom = y + 4.0;
    svg.path([(LEFT, top), (LEFT, bottom), (RIGHT, bottom), (RIGHT, top)], FRAME);
    svg.text((LEFT - 4.0, (top + bottom) / 2.0 + 6.0), "no errors", r#"text-anchor="end" font-size="9""#);
    bottom
}

fn draw_curve(svg: &mut Svg, Curve { marks, .. }: &Curve, style: Style, across: &Scale, up: &Scale) {
    let place = |mark: &Mark, rate: f64| -> Point { (across.at(mark.x), up.at(rate)) };
    let is_shown = |rate: &f64| (up.values.0..=up.values.1).contains(rate);
    let theory = marks.iter().filter_map(|mark| Some(place(mark, mark.theory.filter(is_shown)?)));
    svg.path(theory, &format!("{} {BAND}", style.stroke(4.0)));
    let drawn = |mark: &Mark| mark.value.filter(|&value| value > 0.0 || !up.is_logarithmic);
    // A line does not bridge a point that it lacks.
    for run in marks.split(|mark| drawn(mark).is_none()) {
        svg.path(run.iter().filter_map(|mark| Some(place(mark, drawn(mark)?))), &style.line());
    }
    for (mark, value) in marks.iter().filter_map(|mark| Some((mark, drawn(mark)?))) {
        let ((x, y), thin) = (place(mark, value), style.stroke(0.6));
        let (low, high) = mark.interval.map_or((y, y), |(low, high)| (up.at(low), up.at(high)));
        style.draw_marker(svg, (x, y));
        // A bar shows only where it reaches beyond its marker.
        for end in [low, high].into_iter().filter(|end| (end - y).abs() > 3.5) {
            svg.path([(x, y + 3.0 * (end - y).signum()), (x, end), (x - 2.0, end), (x + 2.0, end)], &thin);
        }
        if mark.is_not_ml {
            svg.text((x + 3.0, y), "*", "");
        }
    }
}
