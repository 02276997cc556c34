//! The monitor's three charts.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Color;
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Axis, Chart, Dataset, GraphType};

use super::screen::{panel, tint};
use super::view::{HISTORY_S, View};

/// The BER axis ends here, and rates below it, zero included, lie on it.
const LOWEST_EXPONENT: f64 = -6.0;

pub fn draw(frame: &mut Frame, area: Rect, view: &View) {
    // Two cells across for each one down keep the constellation square.
    let square = (2 * (area.height - 1)).min(area.width / 3);
    let [errors, beams, points] = Layout::horizontal([Fill(2), Fill(1), Length(square)]).spacing(2).areas(area);
    draw_errors(frame, errors, view);
    draw_singular_values(frame, beams, view);
    let (scatter, bounds) = (Vec::from(view.scatter.clone()), Axis::default().bounds([-1.5, 1.5]));
    let dots = Dataset::default().marker(Marker::Braille).style(tint(Color::Cyan)).data(&scatter);
    frame.render_widget(
        Chart::new(vec![dots]).x_axis(bounds.clone()).y_axis(bounds).block(panel("Constellation")),
        points,
    );
}

fn line(points: &[(f64, f64)], colour: Color) -> Dataset<'_> {
    Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).style(tint(colour)).data(points)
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
    let mut title = vec![Span::styled(format!("BER, {:.0} s ", end - start), tint(Color::Cyan))];
    title.extend((!raw.is_empty()).then(|| Span::styled("before FEC ", tint(Color::Yellow))));
    title.extend((!ideal.is_empty()).then(|| Span::styled("• ideal GCMB", tint(Color::Green))));
    let rates = Axis::default().bounds([LOWEST_EXPONENT, 0.0]).labels(["1e-6", "1e-4", "1e-2", "1"]);
    let chart = Chart::new(datasets).x_axis(Axis::default().bounds([start, end])).y_axis(rates);
    frame.render_widget(chart.block(panel(Line::from(title))), area);
}

fn draw_singular_values(frame: &mut Frame, area: Rect, view: &View) {
    let values = view.now().sounded.singular_values.as_ref().map_or(&[][..], |values| values);
    let series = |stream: usize| -> Vec<(f64, f64)> {
        (0..).map(f64::from).zip(values.iter().map(|pair| 20.0 * f64::from(pair[stream]).max(1e-9).log10())).collect()
    };
    let (strong, weak) = (series(0), series(1));
    let top = (strong.iter().map(|point| point.1).reduce(f64::max).unwrap_or(5.0) / 10.0).ceil() * 10.0;
    let weak: Vec<(f64, f64)> = weak.into_iter().map(|(carrier, db)| (carrier, db.max(top - 30.0))).collect();
    let levels = Axis::default()
        .bounds([top - 30.0, top])
        .labels([30.0, 20.0, 10.0, 0.0].map(|below| format!("{:.0}", top - below + 0.0)));
    let title = Line::from(vec![
        Span::styled("λ1 ", tint(Color::Cyan)),
        Span::styled("λ2 ", tint(Color::Magenta)),
        Span::raw("dB by carrier"),
    ]);
    let chart = Chart::new(vec![line(&strong, Color::Cyan), line(&weak, Color::Magenta)]);
    frame.render_widget(
        chart
            .x_axis(Axis::default().bounds([0.0, values.len().max(2) as f64 - 1.0]))
            .y_axis(levels)
            .block(panel(title)),
        area,
    );
}
