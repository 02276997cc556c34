//! The result of one point: a run's summary, with what it takes to add more runs to it. `docs/sweeps.md` has its keys.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::collector::ModeCounts;
use super::groups::{Group, Member};
use super::sheet::{self, text_of};
use super::totals::{Pair, Totals};
use crate::error::refuse;
use crate::results::{Quantity, Record, Sheet, UNKNOWN_RELEASE};
use crate::stats::binomial_interval;
use crate::text::as_json;
use crate::{Error, Result, Summary};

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

impl Point {
    /// One that has not been measured.
    pub fn new(group: &Group, member: &Member, source: String) -> Self {
        let settings: Map<_, _> = member.settings.iter().map(|(key, text)| (key.clone(), as_json(text))).collect();
        let keys = [
            ("varied", member.varied.clone().into()),
            ("settings", settings.into()),
            ("edges", json!(group.link.resolved.1)),
            ("inputs", member.inputs.clone().into()),
            ("link", json!(group.link_name())),
            ("gcmb_version", crate::version::VERSION.into()),
            ("source", source.into()),
            (Self::VERSION_COLUMN, json!(1)),
        ];
        Self(keys.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }

    /// What one run gave. Its `counts` is compared with the `reference`, which was interleaved with it.
    pub(super) fn of_run(
        summary: &Summary,
        counts: &ModeCounts,
        reference: Option<(String, &ModeCounts)>,
        theory_ber: Option<f64>,
        batches: u64,
    ) -> Result<Self> {
        let Value::Object(keys) = serde_json::to_value(summary).map_err(Error::failure)? else {
            refuse!("a summary is an object")
        };
        let (mut point, (variance, burst)) = (Self(keys), counts.counted.errors.scatter());
        let pair = reference.map(|(reference, ModeCounts { paired: other, .. })| Pair {
            reference,
            bits: counts.paired.bits,
            bit_errors: counts.paired.errors,
            reference_bits: other.bits,
            reference_bit_errors: other.errors,
            wrong_frames: counts.paired.wrong_frames,
            reference_wrong_frames: other.wrong_frames,
            variance: counts.paired.variance_of_ratio(other),
        });
        point
            .set("theory_ber", theory_ber)
            .set("pair", json!(pair))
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

    pub fn value(&self, quantity: Quantity) -> Option<f64> {
        let value = match quantity {
            Quantity::Ber => self.number("ber")?,
            Quantity::Fer => self.bad_frames() as f64 / self.count("frames_sent") as f64,
            Quantity::Goodput => self.number("goodput_bit_s")? / 1e6,
            Quantity::Cpu => self.number("cpu_s")? / self.number("signal_s")?,
        };
        value.is_finite().then_some(value)
    }

    /// At 95 %. Frames that share a fade fail together, so the frame error rate has one only if none do.
    pub fn interval(&self, quantity: Quantity) -> Option<(f64, f64)> {
        let mut settings = self.get("settings").as_object().into_iter().flatten();
        let (bad, frames) = (self.bad_frames(), self.count("frames_sent"));
        match quantity {
            Quantity::Ber if self.count("bits") > 0 => self.number("ber_low").zip(self.number("ber_high")),
            Quantity::Fer if settings.any(|(key, frames)| key.ends_with(".draw_frames") && frames == 1) => {
                Some(binomial_interval(bad, frames))
            }
            _ => None,
        }
    }

    /// Whether it was interleaved with others. The first mode of an older sweep does not say so.
    pub fn has_shared_its_run(&self) -> bool {
        self.get("interleaved") == true || self.get("pair").is_object()
    }

    pub fn bad_frames(&self) -> u64 {
        self.count("frames_lost").saturating_add(self.count("frame_errors"))
    }

    pub fn set(&mut self, key: &str, value: impl Into<Value>) -> &mut Self {
        self.0.insert(key.into(), value.into());
        self
    }

    /// Forgets a ratio that is over another mode than this `reference`, which is `None` for the first mode itself.
    pub fn compare_with(&mut self, reference: Option<String>) {
        if self.get("pair").is_object() && self.get("pair")["reference"].as_str() != reference.as_deref() {
            self.set("pair", Value::Null).work_out_rates();
        }
    }

    /// Whether the flowgraph has a block of this type.
    pub fn has_block(&self, type_name: &str) -> bool {
        let mut settings = self.get("settings").as_object().into_iter().flatten();
        settings.any(|(key, value)| value == type_name && key.ends_with(".type"))
    }

    /// The table of the link that was measured.
    pub fn link(&self) -> &str {
        self.get("link").as_str().unwrap_or("link")
    }

    /// Takes the figures of a later `run`, and adds its totals to those so far.
    fn add(&mut self, run: &Self) {
        let earlier = Totals::read(&self.0).ok().filter(|_| self.count("batches") > 0);
        let was_interleaved = self.get("interleaved") == true;
        // In the order of a summary, after what was varied.
        self.0.retain(|key, _| ["varied", "inputs", "link", "source"].contains(&key.as_str()));
        self.0.extend(run.0.clone().into_iter().filter(|(key, _)| key != "varied"));
        self.set(Self::VERSION_COLUMN, 1);
        if was_interleaved {
            self.set("interleaved", true);
        }
        if let (Some(mut totals), Ok(later)) = (earlier, Totals::read(&run.0)) {
            totals += later;
            totals.write(&mut self.0);
        }
    }

    fn work_out_rates(&mut self) {
        let Ok(totals) = Totals::read(&self.0) else { return };
        // An older row keeps the intervals that it was published with.
        let frame_bits = (self.release() != UNKNOWN_RELEASE).then(|| totals.frame_bits());
        let ((low, high), ratio) = (totals.ber_interval(frame_bits), totals.pair.ratio());
        self.set("ber", totals.ber()).set("ber_low", low).set("ber_high", high).set("ber_ratio", ratio);
        let (low, high) = totals.pair.ratio_interval(frame_bits).unzip();
        self.set("ber_ratio_low", low).set("ber_ratio_high", high);
    }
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

    fn conditions(&self) -> String {
        let settings = self.get("settings").as_object().into_iter().flatten();
        let mut parts: Vec<String> = settings.map(|(key, value)| format!("{key}={value}")).collect();
        parts.extend(self.get("edges").as_array().into_iter().flatten().map(Value::to_string));
        parts.sort_unstable();
        parts.push(self.link().into());
        blake3::hash(parts.join("\n").as_bytes()).to_string()
    }

    fn inputs(&self) -> Option<String> {
        self.get("inputs").as_object().map(|inputs| format!("{:?}", BTreeMap::from_iter(inputs)))
    }

    fn release(&self) -> &str {
        self.get("gcmb_version").as_str().unwrap_or(UNKNOWN_RELEASE)
    }

    fn has_random_draws(&self) -> bool {
        !self.has_block("player") || self.has_block("channel_emulator")
    }

    fn size(&self) -> u64 {
        self.count("frames_sent")
    }

    fn source(&self) -> &str {
        self.get("source").as_str().unwrap_or("")
    }

    fn tidy(&mut self) -> Result<()> {
        if !self.get("settings").is_object() || self.varied().next().is_none() {
            refuse!("column settings is not an object, or no column of a varied setting has a value");
        }
        Totals::read(&self.0).map(drop)
    }

    fn absorb(&mut self, other: Option<&Self>) {
        other.into_iter().for_each(|run| self.add(run));
        self.work_out_rates();
    }

    fn set_origin(&mut self, source: String, releases: Option<String>) {
        self.set("source", source);
        releases.into_iter().for_each(|releases| self.set("gcmb_version", releases).work_out_rates());
    }

    fn from_sheet(sheet: &Sheet) -> Result<Vec<Self>> {
        Ok(sheet::read(sheet).into_iter().map(Self).collect())
    }

    fn to_sheet(rows: &[Self], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()> {
        sheet::write(&rows.iter().map(|row| &row.0).collect::<Vec<_>>(), writer)
    }
}
