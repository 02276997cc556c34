//! The page of the live comparison: three schemes side by side, and a curve of each against the SNR.

use gcmb_blocks::code::Code;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Stylize;

use super::charts::{self, Scale};
use super::comparison::{Comparison, ratio};
use super::fit;
use super::panels::{paragraph, titled};
use crate::link::comparison::{RIVALS, Rival};
use crate::text::rate;

const MEANINGS: [&str; RIVALS] = ["code on beams", "code, no beams", "beams, no code"];

pub fn draw(frame: &mut Frame, area: Rect, comparison: &Comparison, codes: &[Code; RIVALS], frame_s: f64) {
    let (rivals, names) = (&comparison.counts.rivals, codes.map(|code| code.scheme().name()));
    let each = |name: &str, cell: &dyn Fn(&Rival) -> Option<String>| {
        let width = usize::from(area.width.min(100) - 20) / RIVALS;
        let fitting = |rival| cell(rival).filter(|text| fit::length(text) < width).unwrap_or("-".into());
        format!("{name:20}{}", rivals.iter().map(|rival| format!("{:>width$}", fitting(rival))).collect::<String>())
    };
    let place = |rival: &Rival| rivals.iter().position(|own| std::ptr::eq(own, rival));
    let megabits = |rival: &Rival, bits: f64| {
        Some(bits / rival.good.frames as f64 / frame_s / 1e6).filter(|rate| rate.is_finite())
    };
    let against_first = |rival: &Rival| ratio(rival, &rivals[0]).filter(|_| place(rival) != Some(0));
    let rows = vec![
        each("", &|rival| Some(MEANINGS[place(rival)?].into())),
        each("bit error rate", &|rival| Some(rate(rival.errors.rate()))),
        each("  95 % sure within", &|rival| {
            let (low, high) = rival.errors.rate().map(|_| rival.errors.interval())?;
            Some(if low > 0.0 { format!("{low:.1e}…{high:.1e}") } else { format!("0…{high:.1e}") })
        }),
        each(&format!("  over {}'s", names[0]), &|rival| {
            against_first(rival).map(|(ratio, (low, high))| format!("{ratio:.2} ({low:.2}…{high:.2})"))
        }),
        each("goodput, Mbit/s", &|rival| {
            let reach = megabits(rival, 1.96 * rival.good.scatter().0.sqrt())?;
            let mean = megabits(rival, rival.good.errors as f64)?;
            Some(format!("{mean:.1} ({:.0}…{:.0})", (mean - reach).max(0.0), mean + reach))
        }),
        each("decoding, µs/frame", &|rival| {
            let frames = rival.good.frames - rival.lost;
            (frames > 0).then(|| format!("{:.0}", 1e6 * rival.cpu_s / frames as f64))
        }),
        each("frames (lost)", &|rival| Some(format!("{} ({})", rival.good.frames, rival.lost))),
    ];
    let [head, table, chart] = Layout::vertical([Length(2), Length(rows.len() as u16), Fill(1)]).areas(area);
    let at = comparison.snr_db().map_or(String::new(), |db| format!(", at an SNR of {db:.1} dB"));
    let names_row = paragraph(vec![each("", &|rival| Some(names[place(rival)?].into()))]).bold();
    frame.render_widget(names_row.block(titled(format!("Three schemes in turn, on the same fades{at} "))), head);
    frame.render_widget(paragraph(rows), table);
    let mut points: Vec<_> = comparison.points.values().collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let curve = |place: usize| points.iter().filter_map(|(snr_db, rates)| Some((*snr_db, rates[place]?))).collect();
    let span = points.first().zip(points.last()).map(|(first, last)| [first.0.floor() - 1.0, last.0.ceil() + 1.0]);
    if let Some(span) = span.filter(|_| chart.height >= charts::LEAST_ROWS) {
        let curves: Vec<_> = (0..RIVALS).map(|place| (names[place], curve(place))).collect();
        charts::draw_points(frame, chart, "BER by SNR; - and + add points", &curves, span, Scale::rates_of(&curves));
    }
}
