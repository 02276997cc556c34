//! The monitor's pages. They are made for 80×24; a larger terminal gets larger charts, and a smaller one loses them.

use std::time::{Duration, Instant};

use gcmb_blocks::ofdm;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::panels::{Panels, paragraph, tint, titled};
use super::view::{View, progress_bar};
use super::{charts, comparison_page, figures, fit, help, keys, verdict};
use crate::flowgraph::Watched;
use crate::link::Link;
use crate::link::measurements::Compared;
use crate::summary::BlockLoad;
use crate::text::{printable, si};

/// A chart needs this many rows, and gets these before the blocks get any.
const CHART_ROWS: u16 = charts::LEAST_ROWS;
const GOOD_CHART_ROWS: u16 = 8;
const NOTICE: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Page {
    #[default]
    Link,
    Comparison,
    Beams,
    Radio,
}

/// What the user has chosen to see.
#[derive(Clone, Copy, Default)]
pub struct Choice {
    pub link: usize,
    pub page: Page,
    /// Why the last key did nothing, and when it was pressed.
    pub notice: Option<(&'static str, Instant)>,
    /// While the help is open, its first line shown.
    pub help: Option<usize>,
}

pub fn draw(frame: &mut Frame, title: &str, choice: &mut Choice, views: &[View], links: &[Watched]) {
    let (area, view, watched) = (frame.area(), &views[choice.link], &links[choice.link]);
    if area.width < 60 || area.height < 14 {
        let texts = [view.line(), "Enlarge the terminal for more. q quits.".into()];
        return frame
            .render_widget(paragraph(texts.iter().flat_map(|text| fit::wrap(text, area.width)).collect()), area);
    }
    let keys = match choice.help {
        Some(_) => vec!["arrows scroll  space next page  ? back  q quit".into()],
        None => fit::lines(keys::of(watched, views.len() > 1).map(|key| key.label), "  ", area.width),
    };
    let link = &watched.link;
    let [first, second, body, foot] =
        Layout::vertical([Length(1), Length(1), Fill(1), Length(keys.len() as u16)]).areas(area);
    let is_compared = keys::is_comparing(watched) && view.now().has_receiver;
    let rivals = Compared::codes(&view.now().mode.code, link.format.ports()).filter(|_| is_compared);
    let verdict = rivals.map_or_else(|| verdict::of(view, link.auto_rate), |codes| view.comparison.verdict(&codes));
    frame.render_widget(Paragraph::new(fit::line(verdict, " ", area.width)).bold().reversed(), first);
    match choice.notice.filter(|notice| notice.1.elapsed() < NOTICE) {
        Some((words, _)) => frame.render_widget(Line::styled(words, tint(Color::Yellow).bold()), second),
        None => frame.render_widget(Line::from(heading(title, view, link, rivals.is_some(), area.width)), second),
    }
    frame.render_widget(paragraph(keys).reversed(), foot);
    match (&mut choice.help, choice.page, rivals) {
        (Some(first), ..) => help::draw(frame, body, first, view, watched, views.len() > 1),
        (_, Page::Radio, _) => draw_radio(frame, body, view, link),
        (_, Page::Beams, _) if view.now().has_receiver => charts::draw_beams(frame, body, view),
        (_, Page::Comparison, Some(codes)) => {
            let warning = fit::wrap(view.diagnosis.as_deref().unwrap_or_default(), body.width);
            let [page, below] = Layout::vertical([Fill(1), Length(warning.len().min(2) as u16)]).areas(body);
            let frame_s = link.format.frame_samples() as f64 / view.now().sample_rate;
            comparison_page::draw(frame, page, &view.comparison, &codes, frame_s);
            frame.render_widget(paragraph(warning).style(tint(Color::Yellow).bold()), below);
        }
        _ => draw_link(frame, body, choice.link, views, links),
    }
}

fn heading(title: &str, view: &View, link: &Link, is_compared: bool, width: u16) -> String {
    let (summary, tuned_hz) = (view.summary(), view.now().radios.first().map(|radio| radio.frequency_hz));
    let mode = summary.mode_text();
    let items = [
        Some(format!("gcmb {}", printable(summary.link.as_deref().unwrap_or(title)))),
        tuned_hz
            .or(link.frequency_hz())
            .map(|hz| format!("{} MHz", hz / 1e6))
            .or(link.wiring.is_emulated.then(|| "emulated".into())),
        Some(mode.split_once(' ').filter(|_| is_compared).map_or(&mode[..], |(_, rest)| rest).into()),
        Some(si(view.speed(), "S/s")),
        Some(format!("{:.0} s", summary.signal_s)),
        Some(if link.format.layout() == ofdm::Layout::Spatial { summary.topology.clone() } else { "1x1 radio".into() }),
        Some(summary.simd.into()),
    ];
    fit::line(items.into_iter().flatten(), "  ", width)
}

fn draw_link(frame: &mut Frame, area: Rect, shown: usize, views: &[View], links: &[Watched]) {
    let (view, link) = (&views[shown], &links[shown].link);
    let figures = figures::of_link(view, link);
    let (panels, mut briefs) = (Panels::new(&figures, area.width), briefs(shown, views, links, area.width));
    let boards = view
        .boards(link)
        .into_iter()
        .map(|board| fit::line(board.to_string().split(", ").map(String::from), ", ", area.width));
    briefs.extend(boards.take(area.height.saturating_sub(panels.height() + briefs.len() as u16 + 2).into()));
    // What is wrong comes first, then the charts, and then the blocks.
    let mut room = area.height.saturating_sub(panels.height() + briefs.len() as u16);
    let status = status(shown, views, link, area.width, room.min(4).into());
    room -= status.len() as u16;
    let has_charts = view.now().has_receiver && room >= CHART_ROWS;
    let loads = loads(view, area.width, room.saturating_sub(1 + GOOD_CHART_ROWS * u16::from(has_charts)).into());
    let load_rows = loads.len() + usize::from(!loads.is_empty());
    let [above, below] = [briefs.len(), status.len()].map(|rows| Length(rows as u16));
    let rows = [above, Length(panels.height()), Fill(1), Length(load_rows as u16), below];
    let [brief_area, panel_area, chart_area, load_area, status_area] = Layout::vertical(rows).areas(area);
    frame.render_widget(paragraph(briefs), brief_area);
    panels.draw(frame, panel_area);
    if has_charts {
        charts::draw_link(frame, chart_area, view);
    }
    frame.render_widget(paragraph(loads).block(titled("Blocks: share of a core, messages queued")), load_area);
    frame.render_widget(Paragraph::new(status), status_area);
}

fn draw_radio(frame: &mut Frame, area: Rect, view: &View, link: &Link) {
    let figures = figures::of_radio(view, link);
    let panels = Panels::new(&figures, area.width);
    let mut notes: Vec<String> = view.summary().radios.iter().map(|radio| printable(radio)).collect();
    notes.extend((!view.now().has_receiver).then(|| "This link has no receiver here.".into()));
    let notes: Vec<String> = notes.iter().flat_map(|note| fit::wrap(note, area.width)).take(3).collect();
    let [above, middle, below] =
        Layout::vertical([Length(panels.height()), Fill(1), Length(notes.len() as u16)]).areas(area);
    panels.draw(frame, above);
    if view.now().has_receiver && middle.height >= CHART_ROWS {
        charts::draw_radio(frame, middle, &view.scope, middle.height >= 2 * CHART_ROWS);
    }
    frame.render_widget(paragraph(notes), below);
}

/// With several links, such as the two directions of a station, a line for each.
fn briefs(shown: usize, views: &[View], links: &[Watched], width: u16) -> Vec<String> {
    let widest = links.iter().map(|watched| watched.link.name.len()).max().unwrap_or(0);
    let brief = |(index, (view, Watched { link, .. })): (usize, (&View, &Watched))| {
        let name = format!("{} {:widest$}", if index == shown { '>' } else { ' ' }, link.name);
        fit::line([name].into_iter().chain(figures::in_brief(view, link)), "  ", width)
    };
    views.iter().zip(links).enumerate().map(brief).take(if views.len() > 1 { 4 } else { 0 }).collect()
}

fn status(shown: usize, views: &[View], link: &Link, width: u16, rows: usize) -> Vec<Line<'static>> {
    let (view, summary) = (&views[shown], views[shown].summary());
    let mut notes: Vec<String> = view.now().transfer.map(|transfer| progress_bar(transfer, 40)).into_iter().collect();
    if link.format.layout() != ofdm::Layout::Spatial {
        notes.push(format!("{}.", summary.topology));
    }
    if link.has_radio() {
        let late = view.now().counter("late_writes");
        notes.push(format!("{}, {late} late.", summary.losses_text()));
    }
    notes.extend(summary.cut_short_text());
    notes.extend(summary.blocks.iter().filter_map(BlockLoad::figures_text).map(|figures| figures + "."));
    notes.extend(summary.impairments.text().map(|found| format!("Found: {found}.")));
    let elsewhere = || {
        views
            .iter()
            .find_map(|other| Some(format!("{}: {}", other.summary().link.as_ref()?, other.diagnosis.as_ref()?)))
    };
    let warning = fit::wrap(&view.diagnosis.clone().or_else(elsewhere).unwrap_or_default(), width);
    // A note is shown whole or not at all.
    let all = (0..=notes.len()).rev().map(|count| fit::wrap(&notes[..count].join(" "), width));
    let notes = all.into_iter().find(|notes| warning.len() + notes.len() <= rows).unwrap_or_default();
    let warning = warning.into_iter().take(rows).map(|line| Line::styled(line, tint(Color::Yellow).bold()));
    warning.chain(notes.into_iter().map(Line::from)).collect()
}

/// In the order of the data, or the busiest if not all fit the `rows`.
fn loads(view: &View, width: u16, rows: usize) -> Vec<String> {
    let mut loads = view.loads();
    // A block's stages share one cell.
    loads.dedup_by(|stage, block| {
        let is_stage = stage.name.split_once('.').is_some_and(|(whole, _)| whole == block.name);
        block.cpu_s += if is_stage { stage.cpu_s } else { 0.0 };
        is_stage
    });
    let widest = loads.iter().map(|load| load.name.len()).max().unwrap_or(0);
    let cell = |load: &BlockLoad| format!("{:widest$}{:>3.0}% {:<3}", load.name, 100.0 * load.cpu_s, load.queue.0);
    if fit::lines(loads.iter().map(cell), " ", width).len() > rows {
        loads.sort_by(|a, b| b.cpu_s.total_cmp(&a.cpu_s));
    }
    fit::lines(loads.iter().map(cell), " ", width).into_iter().take(rows).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;
    use crate::{Flowgraph, RunOptions};

    #[test]
    fn at_any_size_a_number_is_whole_or_absent_and_the_help_names_every_figure() {
        let mut graph = Flowgraph::built_in("duplex").unwrap();
        graph.set("link.frame_symbols", 24).set("channel.clock_ppm", -40).set("channel.preset", "cheap-boards");
        let mut running =
            graph.start(&RunOptions { frames: Some(14_334), paced: false, ..RunOptions::default() }).unwrap();
        let mut views = [0, 1].map(|link| View::new(&running, link));
        running.wait().unwrap();
        views.iter_mut().for_each(|view| view.update(&running, true));
        let text = |mut choice: Choice, width: u16, height: u16| {
            let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
            let drawn = terminal.draw(|frame| draw(frame, "duplex", &mut choice, &views, &running.links)).unwrap();
            let row =
                |cells: &[ratatui::buffer::Cell]| cells.iter().map(|cell| cell.symbol()).collect::<String>() + "\n";
            drawn.buffer.content.chunks(width.into()).map(row).collect::<String>()
        };
        let numbers = |text: &str| -> BTreeSet<String> {
            let words = text.split(|c: char| !c.is_ascii_digit() && !".e-".contains(c));
            words.filter(|word| word.contains(|c: char| c.is_ascii_digit())).map(Into::into).collect()
        };
        for choice in [Page::Link, Page::Beams, Page::Radio].map(|page| Choice { page, ..Choice::default() }) {
            let whole = numbers(&(text(choice, 400, 100) + &views[0].line()));
            for (width, height) in (1..130).flat_map(|width| [1, 14, 17, 20, 24, 40].map(|height| (width, height))) {
                let shown = text(choice, width, height);
                assert!(numbers(&shown).is_subset(&whole), "{:?} in\n{shown}", numbers(&shown).difference(&whole));
            }
        }
        let small = text(Choice::default(), 60, 20);
        assert!(small.matches("14334").count() >= 2 && small.contains("  back  loop closed"), "{small}");
        let help = text(Choice { help: Some(0), ..Choice::default() }, 80, 300);
        let named = ["if ideal", "wrong", "air time", "RX image", "Beams", "Echoes", "Tab", "d/D"];
        assert!(named.iter().all(|name| help.contains(&format!("\n{name} "))), "{help}");
    }
}
