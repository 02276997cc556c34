//! The result of one point: a run's summary, with what it takes to add more runs to it. `docs/formats.md` has its keys.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::groups::{Group, Member};
use super::rates::Rates;
use super::sheet::{Row, text_of};
use super::totals::{Means, Totals};
use crate::flowgraph::TYPES;
use crate::link::Role;
use crate::results::{Counts, Quantity, UNKNOWN_RELEASE};
use crate::stats::binomial_interval;
use crate::text::as_json;

/// A row of a results file. Its typed parts are laid over the summary of its latest run, whose other keys are only passed on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(try_from = "Row", into = "Row")]
pub struct Point {
    pub about: About,
    pub(super) counts: Counts,
    pub(super) totals: Totals,
    pub(super) means: Means,
    pub(super) rates: Rates,
    pub(super) summary: Row,
}

/// What was measured, and how. Older rows lack some of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct About {
    pub varied: Map<String, Value>,
    /// The checksums of the files that the point reads.
    pub inputs: Option<Map<String, Value>>,
    /// The table of the link that was measured, unless that is the first.
    pub link: Option<String>,
    pub source: String,
    pub settings: Map<String, Value>,
    pub edges: Value,
    pub gcmb_version: Option<String>,
    /// The mode of the last frame. A spreadsheet may have turned the code rate into a date.
    pub scheme: Value,
    pub constellation: Value,
    pub fec: Value,
    pub topology: Value,
    pub csi: Value,
    pub radios: Option<Vec<String>>,
    pub diagnosis: Option<String>,
    pub interleaved: Value,
    pub sweep_version: Option<u64>,
}

/// The part of a `row` that a `T` holds. An error names the column.
fn part<T: DeserializeOwned>(row: &Row) -> Result<T, String> {
    // A spreadsheet may have saved a count as 1.2e9.
    let whole =
        |value: &Value| value.as_f64().filter(|x| value.is_f64() && x.fract() == 0.0 && (0.0..1e19).contains(x));
    let cells = row.iter().map(|(key, value)| (key.clone(), whole(value).map_or(value.clone(), |x| json!(x as u64))));
    serde_path_to_error::deserialize(Value::Object(cells.collect())).map_err(|error| match error.path().iter().next() {
        Some(key) => format!("column {key}: {} is not a number or value that gcmb sweep writes", row[&key.to_string()]),
        None => error.into_inner().to_string().replace("field", "column"),
    })
}

impl TryFrom<Row> for Point {
    type Error = String;

    fn try_from(row: Row) -> Result<Self, String> {
        let about: About = part(&row)?;
        about.sweep_version.ok_or("a row has no sweep_version")?;
        Ok(Self {
            about,
            totals: part(&row)?,
            counts: part(&row)?,
            means: part(&row)?,
            rates: part(&row)?,
            summary: row,
        })
    }
}

impl From<Point> for Row {
    fn from(Point { about, counts, totals, means, rates, summary }: Point) -> Self {
        // What was varied comes first, and the figures then keep the order of a summary.
        let mut row = Row::from_iter(["varied", "inputs", "link", "source"].map(|key| (key.into(), Value::Null)));
        row.extend(summary.clone());
        for part in [json!(counts), json!(means), json!(totals), json!(about), json!(rates)] {
            row.extend(part.as_object().cloned().unwrap_or_default());
        }
        // A row of an earlier release gets no empty columns that it did not have.
        row.retain(|key, value| totals.scatter.is_some() || !value.is_null() || summary.contains_key(key));
        row
    }
}

impl Point {
    /// A point that has not been measured.
    pub fn new(group: &Group, member: &Member, source: String) -> Self {
        let about = About {
            varied: member.varied.clone(),
            inputs: Some(member.inputs.clone()),
            link: group.link_name().map(String::from),
            source,
            settings: member.settings.iter().map(|(key, text)| (key.clone(), as_json(text))).collect(),
            edges: json!(group.link.resolved.1),
            gcmb_version: Some(crate::version::VERSION.into()),
            sweep_version: Some(1),
            ..About::default()
        };
        Self { about, ..Self::default() }
    }

    pub fn setting(&self, key: &str) -> String {
        text_of(self.about.settings.get(key).unwrap_or(&json!("")))
    }

    pub fn value(&self, quantity: Quantity) -> Option<f64> {
        self.counts.value(quantity, self.means.goodput_bit_s.unwrap_or(f64::NAN))
    }

    /// The 95 % interval of a `quantity`.
    pub fn interval(&self, quantity: Quantity) -> Option<(f64, f64)> {
        let rates = &self.rates;
        match quantity {
            Quantity::Ber if self.counts.bits > 0 => rates.ber_low.zip(rates.ber_high),
            Quantity::Fer if self.are_frames_independent() => {
                Some(binomial_interval(self.counts.bad_frames(), self.totals.frames_sent))
            }
            Quantity::Fer => rates.fer_low.zip(rates.fer_high),
            Quantity::Goodput => {
                rates.goodput_low_bit_s.zip(rates.goodput_high_bit_s).map(|(low, high)| (low / 1e6, high / 1e6))
            }
            _ => None,
        }
    }

    pub fn is_measured(&self) -> bool {
        self.totals.batches.0 > 0
    }

    /// The mode or the feedback that the point is compared with.
    pub fn reference(&self) -> Option<&str> {
        self.totals.pair.as_ref().map(|pair| pair.reference.as_str())
    }

    /// Forgets a ratio that is over another mode than this `reference`, which is `None` for the first mode itself.
    pub fn compare_with(&mut self, reference: Option<String>) {
        if self.totals.pair.take_if(|pair| Some(&pair.reference) != reference.as_ref()).is_some() {
            self.work_out_rates();
        }
    }

    /// Whether the flowgraph has a built-in block in this `role`.
    pub fn has_block(&self, role: Role) -> bool {
        let mut types = self.about.settings.iter().filter(|(key, _)| key.ends_with(".type"));
        types.any(|(_, name)| TYPES.iter().any(|kind| name == kind.name && kind.role == Some(role)))
    }

    /// The table of the link that was measured.
    pub fn link(&self) -> &str {
        self.about.link.as_deref().unwrap_or("link")
    }

    pub(super) fn release(&self) -> &str {
        self.about.gcmb_version.as_deref().unwrap_or(UNKNOWN_RELEASE)
    }

    pub(super) fn work_out_rates(&mut self) {
        self.rates = Rates::new(&self.counts, &self.totals, self.release() == UNKNOWN_RELEASE);
        if self.totals.scatter.is_some() {
            let are_independent = self.are_frames_independent();
            self.rates.add_frames(&self.counts, &self.totals, self.means.goodput_bit_s, are_independent);
        }
    }

    /// Whether each frame has met a channel of its own.
    fn are_frames_independent(&self) -> bool {
        self.about.settings.iter().any(|(key, frames)| key.ends_with(".draw_frames") && frames == 1)
    }
}

/// Adds the totals of a later run of the same point, and takes that run's other figures.
impl std::ops::AddAssign for Point {
    fn add_assign(&mut self, mut later: Self) {
        let earlier = std::mem::take(self);
        later.about.varied = earlier.about.varied;
        later.about.inputs = later.about.inputs.or(earlier.about.inputs);
        if earlier.about.interleaved == true {
            later.about.interleaved = true.into();
        }
        let (mut counts, mut totals) = (earlier.counts, earlier.totals);
        if totals.batches.0 > 0 {
            // A run without errors has seen no burst.
            for (counts, totals) in [(&counts, &mut totals), (&later.counts, &mut later.totals)] {
                totals.error_burst.0 = if counts.bit_errors > 0 { totals.error_burst.0.max(1.0) } else { 1.0 };
            }
            later.means = Means::of([&earlier.means, &later.means], [totals.frames_sent, later.totals.frames_sent]);
        }
        counts += later.counts;
        totals += later.totals;
        *self = Self { counts, totals, ..later };
        self.work_out_rates();
    }
}
