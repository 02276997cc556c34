//! The page that explains every figure, chart and key.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::view::View;
use super::{charts, figures, fit, keys};
use crate::flowgraph::Watched;

const NAME_WIDTH: usize = 15;

const OTHERS: [(&str, &str); 4] = [
    (
        "top lines",
        "The verdict on the last second. Below it the link; its frequency; its scheme, constellation and code; samples a second; seconds of signal; antennas; and the SIMD instructions in use.",
    ),
    (
        "tx 0, rx 0",
        "With link.alignment=on, each antenna's board: how much later it is than the earliest, how fast its clock runs against the transmitters', its level at the receiver, and how often it had to be aligned again.",
    ),
    ("Blocks", "Each step's share of one CPU core, and the messages that wait for it. A long queue marks the slowest."),
    (
        "bottom lines",
        "In yellow, what is wrong and what to try. Overflows and underflows are samples that a radio lost because the computer was late.",
    ),
];

/// Shows the lines from the `first` on, which is kept within them.
pub fn draw(frame: &mut Frame, area: Rect, first: &mut usize, view: &View, watched: &Watched, has_others: bool) {
    let mut lines = Vec::new();
    let mut section = |title: &str, entries: Vec<(String, &str)>| {
        lines.push(Line::from(title.to_owned()).bold());
        for (name, meaning) in entries {
            let names = [name].into_iter().chain(std::iter::repeat(String::new()));
            let wrapped = names.zip(fit::wrap(meaning, area.width - NAME_WIDTH as u16));
            lines.extend(wrapped.map(|(name, text)| Line::from(format!("{name:NAME_WIDTH$}{text}"))));
        }
        lines.push(Line::default());
    };
    let owned =
        |entries: &[(&str, &'static str)]| entries.iter().map(|&(name, meaning)| (name.into(), meaning)).collect();
    let key = |key: keys::Key| (key.label.split(' ').next().unwrap_or_default().into(), key.meaning);
    section("Keys", keys::of(watched, has_others).map(key).collect());
    for panel in figures::of_link(view, &watched.link).into_iter().chain(figures::of_radio(view, &watched.link)) {
        section(panel.title, panel.figures.into_iter().map(|figure| (figure.name, figure.meaning)).collect());
    }
    section("Charts", owned(&charts::MEANINGS));
    section("Elsewhere", owned(&OTHERS));
    *first = lines.len().saturating_sub(area.height.into()).min(*first);
    frame.render_widget(Paragraph::new(lines.split_off(*first)), area);
}
