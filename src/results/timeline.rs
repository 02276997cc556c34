//! The log of a run, as a table and a figure against time.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::{Axis, Counts, Curve, Figure, Mark, NOT_ML_DEFINITION, Quantity, Table};
use crate::Result;
use crate::error::refuse;
use crate::text::percent;

/// Lines are added up into at most this many spans, of the first of these lengths that will do, or of whole hours.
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
    #[serde(flatten)]
    counts: Counts,
    goodput_bit_s: f64,
    #[serde(default)]
    codewords_over_budget: u64,
    #[serde(default)]
    over_budget_share: f64,
    #[serde(default)]
    counters: Counters,
    #[serde(default)]
    links: Vec<Line>,
}

#[derive(Clone, Default, Deserialize)]
struct Counters {
    #[serde(default)]
    frames_with_less_effort: u64,
}

/// What happened in a span of time.
#[derive(Clone, Default, Serialize)]
pub struct Span {
    log: String,
    /// The middle of its lines, from the start of the earliest log.
    time_s: f64,
    #[serde(flatten)]
    counts: Counts,
    good_bits: f64,
    /// The codewords whose search was cut short, in frames' worth.
    over_budget_frames: f64,
    /// Those that were detected with less effort, to keep up with a radio.
    hurried_frames: u64,
}

impl Span {
    fn between(before: &Line, now: &Line, log: String, time_s: f64) -> Self {
        let change = |of: fn(&Counts) -> u64| of(&now.counts).saturating_sub(of(&before.counts));
        let counts = Counts {
            signal_s: now.counts.signal_s - before.counts.signal_s,
            cpu_s: now.counts.cpu_s - before.counts.cpu_s,
            frames_received: change(|counts| counts.frames_received),
            frames_lost: change(|counts| counts.frames_lost),
            frame_errors: change(|counts| counts.frame_errors),
            bits: change(|counts| counts.bits),
            bit_errors: change(|counts| counts.bit_errors),
        };
        let good_bits = |line: &Line| line.goodput_bit_s * line.counts.signal_s;
        let over_budget = |line: &Line| line.over_budget_share * line.counts.frames_received as f64;
        let has_more = now.codewords_over_budget > before.codewords_over_budget;
        let over_budget_frames = if has_more { (over_budget(now) - over_budget(before)).max(0.0) } else { 0.0 };
        let hurried_frames =
            now.counters.frames_with_less_effort.saturating_sub(before.counters.frames_with_less_effort);
        let good_bits = (good_bits(now) - good_bits(before)).max(0.0);
        Self { log, time_s, counts, good_bits, over_budget_frames, hurried_frames }
    }

    /// The sum of `spans` that follow each other.
    fn sum(spans: &[Self]) -> Self {
        let mut sum = Self { log: spans[0].log.clone(), ..Self::default() };
        for span in spans {
            sum.counts += span.counts.clone();
            sum.over_budget_frames += span.over_budget_frames;
            sum.hurried_frames += span.hurried_frames;
            (sum.time_s, sum.good_bits) = (sum.time_s + span.time_s, sum.good_bits + span.good_bits);
        }
        Self { time_s: sum.time_s / spans.len() as f64, ..sum }
    }

    fn over_budget_share(&self) -> f64 {
        (self.over_budget_frames / self.counts.frames_received.max(1) as f64).min(1.0)
    }

    fn value(&self, quantity: Quantity) -> Option<f64> {
        self.counts.value(quantity, self.good_bits / self.counts.signal_s)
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
        let has_gone_back = |last: &Line| line.wall_s < last.wall_s || line.counts.signal_s < last.counts.signal_s;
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
            now.counts.frames_lost = now.counts.frames_lost.max(before.counts.frames_lost);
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

    fn hurry(&self) -> Option<String> {
        let frames: u64 = self.spans.iter().map(|span| span.hurried_frames).sum();
        (frames > 0).then(|| {
            format!("To keep up with the radio, {frames} frames were hurried, which raises their error rates.")
        })
    }

    pub fn table(&self, quantity: Quantity) -> String {
        let (unit, unit_s) = self.unit();
        let is_cut_short = self.spans.iter().any(|span| span.over_budget_frames > 0.0);
        Table::new(&self.spans)
            .column("log", |span| &span.log)
            .column(&format!("time {unit}"), |span| format!("{:.2}", span.time_s / unit_s))
            .column("received", |span| span.counts.frames_received)
            .column("lost", |span| span.counts.frames_lost)
            .column("wrong", |span| span.counts.frame_errors)
            .column(quantity.title(), |span| quantity.text(span.value(quantity)))
            .column_if(is_cut_short, "not ML", |span| percent(span.over_budget_share()))
            .column_if(self.hurry().is_some(), "hurried", |span| span.hurried_frames)
            .note(Some(self.about()))
            .note(self.hurry())
            .note(is_cut_short.then_some(NOT_ML_DEFINITION))
            .to_string()
    }

    pub fn plot(&self, quantity: Quantity) -> Figure {
        let (unit, unit_s) = self.unit();
        let mark = |span: &Span| Mark {
            x: span.time_s / unit_s,
            value: span.value(quantity),
            is_not_ml: span.over_budget_frames > 0.0,
            over_budget_share: Some(span.over_budget_share()),
            lost: span.counts.lost_share(),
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
            caveats: Vec::new(),
            notes: [Some(self.about()), self.hurry()].into_iter().flatten().collect(),
        }
    }
}
