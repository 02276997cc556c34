//! The log of a run, as a table and a figure against time.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::{Axis, Curve, Figure, Mark, Quantity, aligned};
use crate::Result;
use crate::error::refuse;
use crate::text::printable;

/// Lines are added up into at most so many spans, of the first of these lengths that will do, or of whole hours.
const SPANS: f64 = 60.0;
const SPANS_S: [f64; 11] = [1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 300.0, 600.0, 1200.0];

/// What a line of any release says of its run so far.
#[derive(Clone, Default, Deserialize)]
struct Line {
    time: Option<String>,
    /// Its number in its run.
    line: Option<u64>,
    link: Option<String>,
    wall_s: f64,
    signal_s: f64,
    cpu_s: f64,
    frames_received: u64,
    frames_lost: u64,
    frame_errors: u64,
    bits: u64,
    bit_errors: u64,
    goodput_bit_s: f64,
    #[serde(default)]
    links: Vec<Line>,
}

/// What happened in a span of time.
#[derive(Clone, Default, Serialize)]
pub struct Span {
    log: String,
    /// The middle of its lines, from the start of the earliest log.
    time_s: f64,
    signal_s: f64,
    cpu_s: f64,
    frames_received: u64,
    frames_lost: u64,
    frame_errors: u64,
    bits: u64,
    bit_errors: u64,
    good_bits: f64,
}

impl Span {
    fn between(before: &Line, now: &Line, log: String, time_s: f64) -> Self {
        let change = |of: fn(&Line) -> u64| of(now).saturating_sub(of(before));
        Self {
            log,
            time_s,
            signal_s: now.signal_s - before.signal_s,
            cpu_s: now.cpu_s - before.cpu_s,
            frames_received: change(|line| line.frames_received),
            frames_lost: change(|line| line.frames_lost),
            frame_errors: change(|line| line.frame_errors),
            bits: change(|line| line.bits),
            bit_errors: change(|line| line.bit_errors),
            good_bits: (now.goodput_bit_s * now.signal_s - before.goodput_bit_s * before.signal_s).max(0.0),
        }
    }

    /// Of some that follow each other.
    fn sum(spans: &[Self]) -> Self {
        let count = |of: fn(&Self) -> u64| spans.iter().map(of).fold(0, u64::saturating_add);
        let sum = |of: fn(&Self) -> f64| spans.iter().map(of).sum::<f64>();
        Self {
            log: spans[0].log.clone(),
            time_s: sum(|span| span.time_s) / spans.len() as f64,
            signal_s: sum(|span| span.signal_s),
            cpu_s: sum(|span| span.cpu_s),
            frames_received: count(|span| span.frames_received),
            frames_lost: count(|span| span.frames_lost),
            frame_errors: count(|span| span.frame_errors),
            bits: count(|span| span.bits),
            bit_errors: count(|span| span.bit_errors),
            good_bits: sum(|span| span.good_bits),
        }
    }

    fn frames(&self) -> f64 {
        self.frames_received as f64 + self.frames_lost as f64
    }

    fn value(&self, quantity: Quantity) -> Option<f64> {
        let value = match quantity {
            Quantity::Ber => self.bit_errors as f64 / self.bits as f64,
            Quantity::Fer => (self.frame_errors as f64 + self.frames_lost as f64) / self.frames(),
            Quantity::Goodput => self.good_bits / self.signal_s / 1e6,
            Quantity::Cpu => self.cpu_s / self.signal_s,
        };
        value.is_finite().then_some(value)
    }
}

pub struct Timeline {
    pub spans: Vec<Span>,
    span_s: f64,
    /// Older logs have no dates.
    start: Option<SystemTime>,
}

pub fn is_log(text: &str) -> bool {
    text.trim_start().lines().next().is_some_and(|line| line.starts_with('{') && line.contains("\"ber_now\""))
}

/// A line's date, and its time in a log that has none.
type Timed = (Option<SystemTime>, Span);

fn read(name: &str, text: &str) -> Vec<Timed> {
    let (mut spans, mut before, mut undated_s, mut damaged) = (Vec::new(), Vec::<Line>::new(), 0.0, 0);
    for line in text.lines().filter(|line| !line.trim().is_empty()).map(serde_json::from_str::<Line>) {
        let Ok(line) = line.inspect_err(|_| damaged += 1) else { continue };
        // A log holds one run after another.
        let has_gone_back = |last: &Line| line.wall_s < last.wall_s || line.signal_s < last.signal_s;
        if line.line == Some(1) || before.first().is_some_and(has_gone_back) {
            before.clear();
        }
        undated_s += line.wall_s - before.first().map_or(0.0, |last| last.wall_s);
        // The parser would take any other zone for UTC too.
        let in_utc = line.time.as_deref().filter(|time| time.ends_with('Z') || time.ends_with("+00:00"));
        let date = in_utc.and_then(|time| humantime::parse_rfc3339_weak(time).ok());
        let mut links = if line.links.is_empty() { vec![line] } else { line.links };
        before.resize(links.len(), Line::default());
        for (before, now) in before.iter().zip(&mut links) {
            // While a run lasts this is an estimate, which may fall again.
            now.frames_lost = now.frames_lost.max(before.frames_lost);
            let log = now.link.as_ref().map_or(name.into(), |link| format!("{name}, {link}"));
            spans.push((date, Span::between(before, now, log, undated_s)));
        }
        before = links;
    }
    if damaged > 0 {
        tracing::warn!("{name} has {damaged} lines that are cut short or damaged, which are left out");
    }
    spans
}

impl Timeline {
    pub fn new(logs: &[(PathBuf, String)]) -> Result<Self> {
        if let Some((path, _)) = logs.iter().find(|(_, text)| !is_log(text)) {
            refuse!("{} is not a log, so it cannot be merged with one", path.display());
        }
        let timed: Vec<Timed> = logs.iter().flat_map(|(path, text)| read(&path.display().to_string(), text)).collect();
        // `None` is the least.
        let began = |(date, span): &Timed| {
            date.and_then(|date| date.checked_sub(Duration::from_secs_f64(span.time_s.clamp(0.0, 1.0))))
        };
        let Some(start) = timed.iter().map(began).min() else { refuse!("the log has no whole line") };
        let place = |(date, span): Timed| {
            let since_start = date.zip(start).and_then(|(date, start)| date.duration_since(start).ok());
            Span { time_s: since_start.map_or(span.time_s, |time| time.as_secs_f64()), ..span }
        };
        let mut lines: Vec<Span> = timed.into_iter().map(place).collect();
        lines.sort_by(|a, b| a.log.cmp(&b.log).then(a.time_s.total_cmp(&b.time_s)));
        let least_s = lines.iter().map(|line| line.time_s).fold(0.0, f64::max) / SPANS;
        let span_s =
            SPANS_S.into_iter().find(|&span_s| span_s >= least_s).unwrap_or((least_s / 3600.0).ceil() * 3600.0);
        let index = |line: &Span| ((line.time_s - 0.5).max(0.0) / span_s).floor();
        let spans = lines.chunk_by(|a, b| a.log == b.log && index(a) == index(b)).map(Span::sum).collect();
        Ok(Self { spans, span_s, start })
    }

    /// The unit of time, and its seconds.
    fn unit(&self) -> (&'static str, f64) {
        match self.span_s {
            ..10.0 => ("s", 1.0),
            ..300.0 => ("min", 60.0),
            _ => ("h", 3600.0),
        }
    }

    fn about(&self) -> String {
        let start = self
            .start
            .map_or("the start of the log".into(), |start| humantime::format_rfc3339_seconds(start).to_string());
        format!("Time counts from {start}. Each point adds up {} s.", self.span_s)
    }

    pub fn table(&self, quantity: Quantity) -> String {
        let (unit, unit_s) = self.unit();
        let titles = ["log", &format!("time {unit}"), "received", "lost", "wrong", quantity.title()].map(String::from);
        let cells = |span: &Span| {
            let counts = [span.frames_received, span.frames_lost, span.frame_errors].map(|count| count.to_string());
            let place = [span.log.clone(), format!("{:.2}", span.time_s / unit_s)];
            place.into_iter().chain(counts).chain([quantity.text(span.value(quantity))]).collect()
        };
        let lines: Vec<Vec<String>> = std::iter::once(titles.to_vec()).chain(self.spans.iter().map(cells)).collect();
        printable(&format!("{}{}\n", aligned(&lines), self.about()))
    }

    pub fn plot(&self, quantity: Quantity) -> Figure {
        let (unit, unit_s) = self.unit();
        let mark = |span: &Span| Mark {
            x: span.time_s / unit_s,
            value: span.value(quantity),
            lost: span.frames_lost as f64 / span.frames().max(1.0),
            ..Mark::default()
        };
        let curve = |spans: &[Span]| Curve {
            label: spans[0].log.clone(),
            marks: spans.iter().map(mark).collect(),
            ..Curve::default()
        };
        Figure {
            axis: Axis { label: format!("Time ({unit})"), names: Vec::new(), may_be_logarithmic: false },
            quantity,
            curves: self.spans.chunk_by(|a, b| a.log == b.log).map(curve).collect(),
            theory: "",
            notes: vec![self.about()],
        }
    }
}
