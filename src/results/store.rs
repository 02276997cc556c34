//! Results on disk, as CSV or JSON. The file is all that a resumed or merged sweep needs.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Sheet;
use super::shard::{overlap, parts};
use crate::error::refuse;
use crate::{Error, Result, files};

pub const MAX_BYTES: u64 = 64 << 20;

/// The result of one point.
pub trait Record: Clone + Serialize + DeserializeOwned {
    /// The command that writes these, and the column that holds their format's version.
    const COMMAND: &str;
    const VERSION_COLUMN: &str;

    fn version(&self) -> u64;

    /// The point, in words.
    fn name(&self) -> String;

    fn is_same_point(&self, other: &Self) -> bool;

    /// Its seeds and shards.
    fn source(&self) -> &str;

    /// Checks one that may have been edited.
    fn tidy(&mut self) -> Result<()>;

    /// Adds the draws of another, or with `None` only works out the rates again. It then has this `source`.
    fn absorb(&mut self, other: Option<&Self>, source: String);

    fn from_sheet(sheet: &Sheet) -> Result<Vec<Self>>;

    fn to_sheet(rows: &[Self], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()>;
}

const VERSION: u64 = 1;

pub struct Store<R> {
    path: PathBuf,
    is_json: bool,
    pub rows: Vec<R>,
}

impl<R: Record> Store<R> {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &files::read_text(path, MAX_BYTES)?)
    }

    /// `text` is what `path` holds.
    pub fn parse(path: &Path, text: &str) -> Result<Self> {
        let mut store = Self::empty(path)?;
        let rows = match text.trim() {
            "" => Ok(Vec::new()),
            _ if store.is_json => serde_json::from_str(text).map_err(Error::input),
            _ => Sheet::parse(text, R::VERSION_COLUMN).and_then(|sheet| R::from_sheet(&sheet)),
        };
        let (name, command) = (path.display(), R::COMMAND);
        store.rows =
            rows.map_err(|error| error.at(format_args!("{name} does not hold {command} results, and is left alone")))?;
        if let Some(row) = store.rows.iter().find(|row| row.version() != VERSION) {
            refuse!("{name} has results of version {}, and this gcmb reads version {VERSION}", row.version());
        }
        for (number, row) in (1..).zip(&mut store.rows) {
            row.tidy()
                .and_then(|()| parts(row.source()).map_err(|error| error.at("column source")))
                .map_err(|error| error.at(format_args!("{name}, row {number}")))?;
        }
        Ok(store)
    }

    /// The file to write to, with whatever results it has.
    pub fn open(path: &Path) -> Result<Self> {
        files::check_output(path)?;
        if path.exists() { Self::read(path) } else { Self::empty(path) }
    }

    fn empty(path: &Path) -> Result<Self> {
        let is_json = match path.extension().map(|ending| ending.to_ascii_lowercase()) {
            Some(ending) if ending == "json" || ending == "csv" => ending == "json",
            _ => refuse!("{} must end in .csv or .json", path.display()),
        };
        Ok(Self { path: path.into(), is_json, rows: Vec::new() })
    }

    /// The stored row to go on from, or else the `fresh` one.
    pub fn resume(&self, fresh: R) -> Result<R> {
        if let Some(index) = self.find(&fresh) {
            return Ok(self.rows[index].clone());
        }
        for stored in self.rows.iter().filter(|stored| stored.is_same_point(&fresh)) {
            refuse_overlap(stored, &fresh).map_err(|error| {
                error.at(format_args!("{} cannot take this sweep; use another --seed or file", self.path.display()))
            })?;
        }
        Ok(fresh)
    }

    /// The stored row with the same point and the same draws.
    fn find(&self, row: &R) -> Option<usize> {
        self.rows.iter().position(|stored| stored.source() == row.source() && stored.is_same_point(row))
    }

    pub fn put(&mut self, row: &R) {
        match self.find(row) {
            Some(index) => self.rows[index] = row.clone(),
            None => self.rows.push(row.clone()),
        }
    }

    /// Each of `sums` replaces the earlier sums and parts that it contains.
    pub fn put_sums(&mut self, sums: &[R]) {
        let contains = |sum: &R, old: &R| {
            sum.is_same_point(old)
                && old.source().split(" + ").all(|part| sum.source().split(" + ").any(|own| own == part))
        };
        self.rows.retain(|old| !sums.iter().any(|sum| contains(sum, old)));
        self.rows.extend(sums.iter().cloned());
    }

    pub fn save(&self) -> Result<()> {
        let bytes = if self.is_json {
            (serde_json::to_string_pretty(&self.rows).map_err(Error::failure)? + "\n").into_bytes()
        } else {
            let mut writer = csv::Writer::from_writer(Vec::new());
            R::to_sheet(&self.rows, &mut writer).map_err(Error::failure)?;
            writer.into_inner().map_err(Error::failure)?
        };
        files::replace(&self.path, &bytes)
    }
}

/// Adds up the rows of each point. Rows that share draws are refused, as those would count twice.
pub fn merge<R: Record>(rows: impl Iterator<Item = R>) -> Result<Vec<R>> {
    let mut merged: Vec<R> = Vec::new();
    for mut row in rows {
        let Some(sum) = merged.iter_mut().find(|sum| sum.is_same_point(&row)) else {
            row.absorb(None, row.source().into());
            merged.push(row);
            continue;
        };
        refuse_overlap(sum, &row)?;
        sum.absorb(Some(&row), format!("{} + {}", sum.source(), row.source()));
    }
    Ok(merged)
}

fn refuse_overlap<R: Record>(earlier: &R, row: &R) -> Result<()> {
    let own = parts(row.source())?;
    if parts(earlier.source())?.iter().any(|earlier| own.iter().any(|part| overlap(earlier, part))) {
        refuse!("{} would count twice: {:?} and {:?} share draws", row.name(), earlier.source(), row.source());
    }
    Ok(())
}
