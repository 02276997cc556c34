//! Results on disk, as CSV or JSON. The file is all that a resumed or merged sweep needs.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::Sheet;
use super::merge::refuse_twice;
use super::record::Record;
use super::shard::{Draws, parts};
use crate::error::refuse;
use crate::{Error, Result, files};

/// Of a file that is read, and so of one that is written.
pub const MAX_BYTES: u64 = 1 << 30;
const VERSION: u64 = 1;

/// What changes when another process writes the file.
type Stamp = Option<(u64, u64, Option<SystemTime>)>;

fn stamp(path: &Path) -> Stamp {
    path.metadata().ok().map(|file| (file.ino(), file.len(), file.modified().ok()))
}

pub struct Store<R> {
    path: PathBuf,
    is_json: bool,
    pub rows: Vec<R>,
    /// The places of the rows, by their conditions.
    places: HashMap<String, Vec<usize>>,
    stamp: Stamp,
}

fn is_same_point<R: Record>(one: &R, other: &R) -> bool {
    (one.release(), one.inputs()) == (other.release(), other.inputs())
}

impl<R: Record> Store<R> {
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
        if let Some(place) = store.rows.iter().position(|row| row.version() == 0) {
            refuse!("{name}, row {}: this is no result, as its {} is empty or 0", place + 1, R::VERSION_COLUMN);
        }
        if let Some(row) = store.rows.iter().find(|row| row.version() != VERSION) {
            refuse!("{name} has results of version {}, and this gcmb reads version {VERSION}", row.version());
        }
        for (number, row) in (1..).zip(&mut store.rows) {
            row.tidy()
                .and_then(|()| parts(row.source()).map_err(|error| error.at("column source")))
                .map_err(|error| error.at(format_args!("{name}, row {number}")))?;
        }
        store.index();
        Ok(store)
    }

    fn index(&mut self) {
        self.places.clear();
        for (place, row) in self.rows.iter().enumerate() {
            self.places.entry(row.conditions()).or_default().push(place);
        }
    }

    /// The file to write to, with whatever results it has.
    pub fn open(path: &Path) -> Result<Self> {
        files::check_output(path)?;
        let stamp = stamp(path);
        let text = if stamp.is_some() { files::read_text(path, MAX_BYTES)? } else { String::new() };
        Ok(Self { stamp, ..Self::parse(path, &text)? })
    }

    fn empty(path: &Path) -> Result<Self> {
        let is_json = match path.extension().map(|ending| ending.to_ascii_lowercase()) {
            Some(ending) if ending == "json" || ending == "csv" => ending == "json",
            _ => refuse!("{} must end in .csv or .json", path.display()),
        };
        Ok(Self { path: path.into(), is_json, rows: Vec::new(), places: HashMap::new(), stamp: None })
    }

    /// The stored rows that were set up as this one, with their places.
    fn alike(&self, row: &R) -> impl Iterator<Item = (usize, &R)> + use<'_, R> {
        self.places.get(&row.conditions()).into_iter().flatten().map(|&place| (place, &self.rows[place]))
    }

    /// The stored row with the same point and the same draws.
    fn find(&self, row: &R) -> Option<(usize, &R)> {
        self.alike(row).find(|(_, stored)| stored.source() == row.source() && is_same_point(*stored, row))
    }

    /// The stored row to go on from, or else the `fresh` one.
    pub fn resume(&self, fresh: R) -> Result<R> {
        if let Some((_, stored)) = self.find(&fresh) {
            return Ok(stored.clone());
        }
        let name = self.path.display();
        for (_, stored) in self.alike(&fresh) {
            if stored.release() != fresh.release() {
                tracing::warn!(
                    "{name} has rows of these points from another release. They stay, and the points start anew"
                );
            } else if stored.inputs() != fresh.inputs() {
                tracing::warn!(
                    "an input file has changed since {name} was written. Its rows stay, and the points start anew"
                );
            } else if !fresh.has_random_draws() || Draws::of(&parts(stored.source())?).overlap(&parts(fresh.source())?)
            {
                let place = format!("{name} cannot take this sweep; use another --seed or file");
                return refuse_twice(stored.source(), &fresh).map_err(|error| error.at(place));
            }
        }
        Ok(fresh)
    }

    /// Saves these `rows`. Each replaces the one that it went on from, unless another process has taken that further.
    pub fn put<'a>(&mut self, rows: impl Iterator<Item = &'a R>) -> Result<()>
    where
        R: 'a,
    {
        self.change(|own| {
            for row in rows {
                match own.find(row).map(|(place, stored)| (place, stored.size())) {
                    Some((_, size)) if size > row.size() => {}
                    Some((place, _)) => own.rows[place] = row.clone(),
                    None => {
                        own.places.entry(row.conditions()).or_default().push(own.rows.len());
                        own.rows.push(row.clone());
                    }
                }
            }
        })
    }

    /// Saves these `sums`. Each replaces the earlier sums and parts that it contains.
    pub fn put_sums(&mut self, sums: &[R]) -> Result<()> {
        self.change(|own| {
            let mut contained = HashSet::new();
            for sum in sums {
                let sources: HashSet<&str> = sum.source().split(" + ").collect();
                let is_contained = |old: &R| {
                    old.source().split(" + ").all(|part| sources.contains(part))
                        && old
                            .release()
                            .split(" and ")
                            .all(|one| sum.release().split(" and ").any(|other| one == other))
                        && old.inputs().is_none_or(|inputs| Some(inputs) == sum.inputs())
                };
                contained.extend(own.alike(sum).filter(|(_, old)| is_contained(old)).map(|(place, _)| place));
            }
            let kept =
                std::mem::take(&mut own.rows).into_iter().enumerate().filter(|(place, _)| !contained.contains(place));
            own.rows = kept.map(|(_, row)| row).chain(sums.iter().cloned()).collect();
            own.index();
        })
    }

    /// Edits the file as it is now, which another process may have added to.
    fn change(&mut self, edit: impl FnOnce(&mut Self)) -> Result<()> {
        // The folder is locked, since the file is replaced. Some network file systems cannot lock one.
        let target = files::target_and_draft(&self.path).0;
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let _lock = File::open(folder).and_then(|folder| folder.lock().map(|()| folder));
        if stamp(&self.path) != self.stamp {
            *self = Self::open(&self.path)?;
        }
        edit(self);
        self.save()?;
        self.stamp = stamp(&self.path);
        Ok(())
    }

    fn save(&self) -> Result<()> {
        let bytes = if self.is_json {
            (serde_json::to_string_pretty(&self.rows).map_err(Error::failure)? + "\n").into_bytes()
        } else {
            let mut writer = csv::Writer::from_writer(Vec::new());
            R::to_sheet(&self.rows, &mut writer).map_err(Error::failure)?;
            writer.into_inner().map_err(Error::failure)?
        };
        if bytes.len() as u64 > MAX_BYTES {
            return Err(files::cannot_write(&self.path, "it would pass the limit of 1 GiB, and is left as it was"));
        }
        files::replace(&self.path, &bytes)
    }
}
