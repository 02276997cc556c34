//! The monitor's layout and its text. It is made for 80×24; a larger terminal gets larger charts.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph, Wrap};

use super::view::{View, progress_bar};
use super::{charts, keys};
use crate::flowgraph::Watched;
use crate::link::Link;
use crate::summary::BlockLoad;
use crate::text::{printable, rate, si};

const LOAD_WIDTH: u16 = 20;

/// A colour, unless NO_COLOR asks for none.
pub fn tint(colour: Color) -> Style {
    if std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
        Style::new()
    } else {
        Style::new().fg(colour)
    }
}

pub fn panel<'a>(title: impl Into<Line<'a>>) -> Block<'a> {
    Block::new()
        .borders(Borders::TOP)
        .border_style(tint(Color::DarkGray))
        .title_style(tint(Color::Reset).bold())
        .title(title)
}

pub fn draw(frame: &mut Frame, title: &str, view: &View, watched: &Watched) {
    let (area, summary, link) = (frame.area(), view.summary(), &watched.link);
    if area.width < 60 || area.height < 14 {
        let text = format!("{}\nEnlarge the terminal for more. q quits.", view.line().trim_start());
        return frame.render_widget(Paragraph::new(text).wrap(Wrap { trim: true }), area);
    }
    let load_rows = (summary.blocks.len() as u16).div_ceil(area.width / LOAD_WIDTH).min(area.height / 5);
    let status = status(view, link);
    let status_rows = (status.width() as u16).div_ceil(area.width - 8).clamp(1, 4);
    let rows = [Length(1), Length(7), Fill(1), Length(load_rows + 1), Length(status_rows), Length(1)];
    let [head, figures, plots, loads, message, help] = Layout::vertical(rows).areas(area);

    let heading = format!(
        " gcmb {}  {}  {}  {:.0} s",
        printable(summary.link.as_deref().unwrap_or(title)),
        summary.mode_text(),
        si(view.speed(), "S/s"),
        summary.signal_s
    );
    let topology = if link.format.antennas() > 1 {
        format!("  {}  {}", summary.topology, summary.simd)
    } else {
        "  1x1 radio".into()
    };
    frame.render_widget(Paragraph::new(heading + &topology).bold().reversed(), head);
    draw_figures(frame, figures, view, link);
    if plots.height >= 4 && view.now().has_receiver {
        charts::draw(frame, plots, view);
    }
    draw_loads(frame, loads, view);
    frame.render_widget(Paragraph::new(status).wrap(Wrap { trim: true }), message);
    frame.render_widget(Paragraph::new(format!(" {}", keys::help(watched, summary.link.is_some()))).reversed(), help);
}

fn status(view: &View, link: &Link) -> Line<'static> {
    let summary = view.summary();
    let mut notes: Vec<String> = view.now().transfer.map(|transfer| progress_bar(transfer, 40)).into_iter().collect();
    if link.format.antennas() == 1 {
        notes.push(format!("{}.", summary.topology));
    }
    if link.has_radio() {
        notes.push(format!(
            "{} overflows, {} underflows, {} late.",
            summary.overflows,
            summary.underflows,
            view.now().counter("late_writes")
        ));
    }
    if summary.codewords_over_budget > 0 {
        notes.push(format!("{} codewords over the search budget.", summary.codewords_over_budget));
    }
    notes.extend(summary.blocks.iter().filter_map(BlockLoad::figures_text).map(|figures| figures + "."));
    notes.extend(summary.impairments.text().map(|found| format!("Found: {found}.")));
    let diagnosis =
        view.diagnosis.iter().map(|diagnosis| Span::styled(format!("{diagnosis} "), tint(Color::Yellow).bold()));
    Line::from_iter(diagnosis.chain([Span::raw(notes.join(" "))]))
}

fn draw_figures(frame: &mut Frame, area: Rect, view: &View, link: &Link) {
    let (summary, now) = (view.summary(), view.now());
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
    let (levels, clipped) = view.input_level(link.format.antennas());
    let levels = [f64::min, f64::max].map(|pick| levels.iter().copied().reduce(pick).unwrap_or(0.0));
    let before_fec = if summary.fec == "none" {
        ("ideal", rate(view.history.back().and_then(|moment| moment.rates[2])))
    } else {
        ("no FEC", rate(view.raw_ber()))
    };
    let errors = [
        ("now", rate(view.ber())),
        ("total", rate(summary.ber)),
        ("95 %", summary.interval_text().replace(" to ", "…")),
        before_fec,
        ("goodput", si(view.goodput(), "bit/s")),
    ];
    let frames = [
        ("sent", summary.frames_sent),
        ("detected", now.heard.detections),
        ("headers", now.heard.headers),
        ("lost", summary.frames_lost),
        ("wrong", summary.frame_errors),
    ];
    let signal = [
        ("SNR", or_dash(view.snr_db().map(|snr_db| format!("{snr_db:.1} dB")))),
        ("EVM", or_dash(view.evm_db().map(|evm_db| format!("{evm_db:.1} dB")))),
        ("carrier", si(summary.carrier_offset_hz.round(), "Hz")),
        ("clock", format!("{:+} ppm", (now.heard.clock_offset * 1e6).round() as i32)),
        ("dBFS", or_dash(now.has_receiver.then(|| format!("{:.0}…{:.0}", levels[0], levels[1])))),
        ("clipped", format!("{:.2} %", 100.0 * clipped)),
    ];
    let feedback = [
        ("loop", if now.report_age > 0 { "closed" } else { "open" }.into()),
        ("age", or_dash((now.report_age > 0).then(|| format!("{} frames", now.report_age)))),
        ("rate", si(view.per_second(|t| 8 * t.feedback_bytes), "bit/s")),
        ("fast path", or_dash(view.fast_share().map(|share| format!("{:.1} %", 100.0 * share)))),
        ("latency", or_dash(summary.latency_median_s.map(|seconds| format!("{:.2} ms", 1e3 * seconds)))),
    ];
    let columns: [Rect; 4] = Layout::horizontal([Fill(21), Fill(16), Fill(18), Fill(19)]).spacing(2).areas(area);
    let panels = [
        ("BER", Vec::from(errors)),
        ("Frames", frames.map(|(name, count)| (name, count.to_string())).into()),
        ("Signal", signal.into()),
        ("Feedback", feedback.into()),
    ];
    for ((title, items), area) in panels.into_iter().zip(columns) {
        let line = |(name, value): (&str, String)| {
            format!("{name} {value:>0$}", usize::from(area.width).saturating_sub(name.len() + 1)).into()
        };
        frame.render_widget(
            Paragraph::new(items.into_iter().map(line).collect::<Vec<Line>>()).block(panel(title)),
            area,
        );
    }
}

fn draw_loads(frame: &mut Frame, area: Rect, view: &View) {
    let cells: Vec<String> = view
        .loads()
        .iter()
        .map(|load| format!("{:<11.11}{:>3.0}% {:<4}", load.name, 100.0 * load.cpu_s, load.queue.0))
        .collect();
    let lines: Vec<Line> = cells.chunks(usize::from(area.width / LOAD_WIDTH)).map(|row| row.concat().into()).collect();
    frame.render_widget(Paragraph::new(lines).block(panel("Blocks: share of a core, messages queued")), area);
}
