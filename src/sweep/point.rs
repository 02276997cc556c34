//! The result of one point: a run's summary, with what it takes to add more runs to it. `docs/sweeps.md` has its keys.

use gcmb_blocks::rate::Mcs;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::collector::Turn;
use super::groups::Member;
use crate::error::refuse;
use crate::results::{Record, Sheet};
use crate::stats::{interval, unseen_burst};
use crate::text::as_json;
use crate::{Error, Result, Summary};

/// How the keys of two runs combine. Any other is the later run's.
const COUNTS: &[&str] = &[
    "frames_sent",
    "frames_detected",
    "frames_received",
    "frames_lost",
    "frame_errors",
    "bits",
    "bit_errors",
    "codewords_over_budget",
    "samples",
    "overflows",
    "underflows",
];
const SUMS: &[&str] = &["signal_s", "wall_s", "cpu_s", "error_variance"];
const MEANS: &[&str] = &[
    "ber_before_fec",
    "theory_ber",
    "fast_path_share",
    "closed_loop_share",
    "feedback_age_s",
    "beam_match",
    "feedback_bit_s",
    "goodput_bit_s",
];
const DECIBELS: &[&str] = &["snr_db", "evm_db"];
const PAIRED: [&str; 4] = ["bits", "bit_errors", "reference_bits", "reference_bit_errors"];

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Map<String, Value>")]
pub struct Point(pub Map<String, Value>);

impl TryFrom<Map<String, Value>> for Point {
    type Error = String;

    fn try_from(keys: Map<String, Value>) -> Result<Self, String> {
        keys.contains_key(Self::VERSION_COLUMN)
            .then_some(Self(keys))
            .ok_or(format!("a row has no {}", Self::VERSION_COLUMN))
    }
}

/// A setting's value as the user would type it.
pub fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| if text.is_empty() { "unset" } else { text }.into())
}

impl Point {
    /// One that has not been measured.
    pub fn new(member: &Member, source: String) -> Self {
        let settings: Map<_, _> = member.settings.iter().map(|(key, text)| (key.clone(), as_json(text))).collect();
        let keys = [
            ("varied", member.varied.clone().into()),
            ("settings", settings.into()),
            ("source", source.into()),
            (Self::VERSION_COLUMN, json!(1)),
        ];
        Self(keys.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }

    /// What one run gave. Its `turn` is compared with the `reference`, which took turns with it.
    pub(super) fn of_run(
        summary: &Summary,
        turn: &Turn,
        reference: Option<(Mcs, &Turn)>,
        theory_ber: Option<f64>,
        batches: u64,
    ) -> Result<Self> {
        let Value::Object(keys) = serde_json::to_value(summary).map_err(Error::failure)? else {
            refuse!("a summary is an object")
        };
        let (mut point, (variance, burst)) = (Self(keys), turn.counted.errors.scatter());
        let pair = reference.map(|(Mcs { code, rate }, Turn { paired: other, .. })| {
            json!({
                "reference": format!("{} {} {rate}", code.scheme(), code.constellation()),
                "bits": turn.paired.bits,
                "bit_errors": turn.paired.errors,
                "reference_bits": other.bits,
                "reference_bit_errors": other.errors,
                "variance": turn.paired.variance_of_ratio(other),
            })
        });
        point
            .set("theory_ber", theory_ber)
            .set("pair", pair)
            .set("error_variance", variance)
            .set("error_burst", burst)
            .set("batches", batches);
        Ok(point)
    }

    pub fn get(&self, key: &str) -> &Value {
        self.0.get(key).unwrap_or(&Value::Null)
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        self.get(key).as_f64()
    }

    pub fn count(&self, key: &str) -> u64 {
        self.number(key).unwrap_or(0.0) as u64
    }

    pub fn setting(&self, key: &str) -> String {
        text_of(self.get("settings").get(key).unwrap_or(&json!("")))
    }

    pub fn varied(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.get("varied").as_object().into_iter().flatten()
    }

    pub fn bad_frames(&self) -> u64 {
        self.count("frames_lost").saturating_add(self.count("frame_errors"))
    }

    pub fn set(&mut self, key: &str, value: impl Into<Value>) -> &mut Self {
        self.0.insert(key.into(), value.into());
        self
    }

    fn add(&mut self, run: &Self) {
        let earlier = self.clone();
        let both = |key: &str| {
            [&earlier, run].map(|point| point.number(key).map(|value| (value, point.count("frames_sent") as f64)))
        };
        let mean = |key: &str, warp: fn(f64) -> f64| {
            let (sum, frames) = both(key)
                .into_iter()
                .flatten()
                .fold((0.0, 0.0), |sum, (value, frames)| (sum.0 + warp(value) * frames, sum.1 + frames));
            (frames > 0.0).then(|| sum / frames)
        };
        // In the order of a summary, after what was varied.
        self.0.retain(|key, _| key == "varied");
        self.0.extend(run.0.clone().into_iter().filter(|(key, _)| key != "varied"));
        self.set(Self::VERSION_COLUMN, 1);
        if earlier.count("batches") == 0 {
            return;
        }
        COUNTS.iter().for_each(|key| _ = self.set(key, earlier.count(key).saturating_add(run.count(key))));
        SUMS.iter().for_each(|key| _ = self.set(key, both(key).into_iter().flatten().map(|part| part.0).sum::<f64>()));
        MEANS.iter().for_each(|key| _ = self.set(key, mean(key, |value| value)));
        DECIBELS
            .iter()
            .for_each(|key| _ = self.set(key, mean(key, |db| 10f64.powf(db / 10.0)).map(|power| 10.0 * power.log10())));
        let bursts = [&earlier, run]
            .into_iter()
            .filter(|point| point.count("bit_errors") > 0)
            .filter_map(|point| point.number("error_burst"));
        self.set("error_burst", bursts.fold(1.0, f64::max))
            .set("batches", earlier.count("batches").max(run.count("batches")));
        let mut counters = earlier.get("counters").as_object().cloned().unwrap_or_default();
        for (name, count) in run.get("counters").as_object().into_iter().flatten() {
            let before = counters.get(name).and_then(Value::as_u64).unwrap_or(0);
            counters.insert(name.clone(), before.saturating_add(count.as_u64().unwrap_or(0)).into());
        }
        self.set("counters", counters).set("pair", add_pairs(earlier.get("pair"), run.get("pair")));
    }

    fn work_out_rates(&mut self) {
        let (errors, bits) = (self.count("bit_errors"), self.count("bits"));
        let burst = self
            .number("error_burst")
            .filter(|_| errors > 0)
            .unwrap_or(unseen_burst(self.count("frames_received"), bits));
        let (low, high) = interval(errors as f64, self.number("error_variance").unwrap_or(0.0), burst, bits as f64);
        self.set("ber", (bits > 0).then(|| errors as f64 / bits as f64)).set("ber_low", low).set("ber_high", high);

        let [bits, errors, other_bits, other_errors] = PAIRED.map(|key| self.get("pair")[key].as_f64().unwrap_or(0.0));
        let ratio = Some(errors / bits / (other_errors / other_bits)).filter(|ratio| ratio.is_finite());
        let reach = self.get("pair")["variance"].as_f64().map(|variance| (1.96 * variance.sqrt()).exp());
        let ends = ratio.zip(reach).map(|(ratio, reach)| (ratio / reach, ratio * reach)).unzip();
        self.set("ber_ratio", ratio).set("ber_ratio_low", ends.0).set("ber_ratio_high", ends.1);
    }
}

/// Two runs' comparisons, added up if they have one reference, and otherwise the later.
fn add_pairs(earlier: &Value, later: &Value) -> Value {
    if !earlier.is_object() || !later.is_object() || earlier["reference"] != later["reference"] {
        return if later.is_object() { later } else { earlier }.clone();
    }
    let (mut sum, count) = (later.clone(), |pair: &Value, key: &str| pair[key].as_u64().unwrap_or(0));
    PAIRED.iter().for_each(|key| sum[key] = count(earlier, key).saturating_add(count(later, key)).into());
    // A run weighs by its share of the errors. One in which only one side had any is wholly uncertain.
    let part = |pair: &Value| {
        let share = [PAIRED[1], PAIRED[3]].map(|key| count(pair, key) as f64 / count(&sum, key) as f64);
        pair["variance"].as_f64().unwrap_or(1.0) * share[0].max(share[1]).powi(2)
    };
    let has_both = count(&sum, PAIRED[1]).min(count(&sum, PAIRED[3])) > 0;
    sum["variance"] = has_both.then(|| part(earlier) + part(later)).into();
    sum
}

impl Record for Point {
    const COMMAND: &str = "gcmb sweep";
    const VERSION_COLUMN: &str = "sweep_version";

    fn version(&self) -> u64 {
        self.count(Self::VERSION_COLUMN)
    }

    fn name(&self) -> String {
        self.varied().map(|(key, value)| format!("{key}={}", text_of(value))).collect::<Vec<_>>().join(" ")
    }

    fn is_same_point(&self, other: &Self) -> bool {
        self.varied().all(|(key, _)| self.get("settings")[key] == other.get("settings")[key])
            && self.get("settings") == other.get("settings")
    }

    fn source(&self) -> &str {
        self.get("source").as_str().unwrap_or("")
    }

    fn tidy(&mut self) -> Result<()> {
        if !self.get("settings").is_object() || self.varied().next().is_none() {
            refuse!("column settings is not an object, or no column of a varied setting has a value");
        }
        let is_count = |key: &str| self.number(key).is_some_and(|count| (0.0..1e19).contains(&count));
        let mut counts = COUNTS.iter().chain(SUMS).chain(&["error_burst", "batches"]).filter(|key| !is_count(key));
        let mut rates =
            MEANS.iter().chain(DECIBELS).filter(|key| !self.get(key).is_null() && self.number(key).is_none());
        if let Some(key) = counts.next().or(rates.next()) {
            refuse!("column {key}: {} is not a number that gcmb sweep writes", self.get(key));
        }
        Ok(())
    }

    fn absorb(&mut self, other: Option<&Self>, source: String) {
        other.into_iter().for_each(|run| self.add(run));
        self.set("source", source).work_out_rates();
    }

    fn from_sheet(sheet: &Sheet) -> Result<Vec<Self>> {
        Ok(super::sheet::read(sheet))
    }

    fn to_sheet(rows: &[Self], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()> {
        super::sheet::write(rows, writer)
    }
}
