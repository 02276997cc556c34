//! Laying panels of figures side by side.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style};
use ratatui::text::Line;
use ratatui::widgets::{Block, Borders, Paragraph};

use super::figures::{Figure, Panel};
use super::fit;

const GAP: usize = 2;

/// A colour, unless NO_COLOR asks for none.
pub fn tint(colour: Color) -> Style {
    if std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
        Style::new()
    } else {
        Style::new().fg(colour)
    }
}

pub fn titled<'a>(title: impl Into<Line<'a>>) -> Block<'a> {
    Block::new()
        .borders(Borders::TOP)
        .border_style(tint(Color::DarkGray))
        .title_style(tint(Color::Reset).bold())
        .title(title)
}

pub fn paragraph(lines: Vec<String>) -> Paragraph<'static> {
    Paragraph::new(lines.into_iter().map(Line::from).collect::<Vec<_>>())
}

/// As many panels as fit side by side, and the figures of the others in lines below them.
pub struct Panels<'a> {
    columns: Vec<(&'a Panel, usize)>,
    rest: Vec<String>,
}

impl<'a> Panels<'a> {
    pub fn new(panels: &'a [Panel], width: u16) -> Self {
        let (mut columns, mut rest, mut room) = (Vec::new(), Vec::new(), usize::from(width) + GAP);
        for panel in panels {
            let texts = || panel.figures.iter().map(|Figure { name, value, .. }| format!("{name} {value}"));
            let needed = texts().map(|text| fit::length(&text)).fold(panel.width, usize::max);
            if rest.is_empty() && needed + GAP <= room {
                room -= needed + GAP;
                columns.push((panel, needed));
            } else {
                rest.extend(fit::lines([format!("{}:", panel.title)].into_iter().chain(texts()), "  ", width));
            }
        }
        let share = room / columns.len().max(1);
        columns.iter_mut().for_each(|(_, width)| *width += share);
        Self { columns, rest }
    }

    pub fn height(&self) -> u16 {
        (self.columns.iter().map(|(panel, _)| 1 + panel.figures.len()).max().unwrap_or(0) + self.rest.len()) as u16
    }

    pub fn draw(self, frame: &mut Frame, area: Rect) {
        let [above, below] = Layout::vertical([Fill(1), Length(self.rest.len() as u16)]).areas(area);
        let mut x = above.x;
        for (panel, width) in self.columns {
            let line = |Figure { name, value, .. }: &Figure| format!("{name}{value:>0$}", width - fit::length(name));
            let lines = paragraph(panel.figures.iter().map(line).collect());
            frame.render_widget(lines.block(titled(panel.title)), Rect { x, width: width as u16, ..above });
            x += (width + GAP) as u16;
        }
        frame.render_widget(paragraph(self.rest), below);
    }
}
