//! A sweep's points in a results file.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{Point, plot, report, sheet};
use crate::error::refuse;
use crate::link::Role;
use crate::results::{Abscissa, Figure, Quantity, Record, Sheet};
use crate::{Error, Result};

impl Record for Point {
    const COMMAND: &str = "gcmb sweep";
    const VERSION_COLUMN: &str = "sweep_version";

    fn version(&self) -> u64 {
        self.about.sweep_version.unwrap_or(0)
    }

    fn name(&self) -> String {
        report::name(self)
    }

    fn conditions(&self) -> String {
        let mut parts: Vec<String> = self.about.settings.iter().map(|(key, value)| format!("{key}={value}")).collect();
        parts.extend(self.about.edges.as_array().into_iter().flatten().map(Value::to_string));
        parts.sort_unstable();
        parts.push(self.link().into());
        blake3::hash(parts.join("\n").as_bytes()).to_string()
    }

    fn inputs(&self) -> Option<String> {
        self.about.inputs.as_ref().map(|inputs| format!("{:?}", BTreeMap::from_iter(inputs)))
    }

    fn release(&self) -> &str {
        self.release()
    }

    fn has_random_draws(&self) -> bool {
        !self.has_block(Role::Player) || self.has_block(Role::Emulator)
    }

    fn size(&self) -> u64 {
        self.totals.frames_sent
    }

    fn source(&self) -> &str {
        &self.about.source
    }

    fn tidy(&mut self) -> Result<()> {
        if self.about.settings.is_empty() || self.about.varied.is_empty() {
            refuse!("column settings is not an object, or no column of a varied setting has a value");
        }
        let figures = [
            ("signal_s", self.counts.signal_s),
            ("cpu_s", self.counts.cpu_s),
            ("error_variance", self.totals.error_variance),
        ];
        match figures.into_iter().find(|figure| figure.1 < 0.0) {
            Some((key, value)) => refuse!("column {key}: {value} is not a number that gcmb sweep writes"),
            None => Ok(()),
        }
    }

    fn absorb(&mut self, other: Option<&Self>) {
        other.into_iter().for_each(|run| *self += run.clone());
        self.work_out_rates();
    }

    fn set_origin(&mut self, source: String, releases: Option<String>) {
        self.about.source = source;
        self.about.gcmb_version = releases.or(self.about.gcmb_version.take());
        self.work_out_rates();
    }

    fn table(rows: &[Self], quantity: Quantity) -> String {
        report::table(rows, quantity)
    }

    fn figure(rows: &[Self], x: Abscissa, quantity: Quantity) -> Result<Figure> {
        Ok(plot::plot(rows, x, quantity))
    }

    fn from_sheet(sheet: &Sheet) -> Result<Vec<Self>> {
        let read = |(number, row)| Self::try_from(row).map_err(|error| Error::input(format!("row {number}: {error}")));
        (1..).zip(sheet::read(sheet)).map(read).collect()
    }

    fn to_sheet(rows: &[Self], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()> {
        sheet::write(&Vec::from_iter(rows.iter().cloned().map(sheet::Row::from)), writer)
    }
}
