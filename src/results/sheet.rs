//! A CSV file as a spreadsheet may have saved it: with other separators, a title above, a row of units, or empty rows.

use csv::StringRecord;

use crate::error::refuse;
use crate::{Error, Result};

pub struct Sheet {
    pub header: StringRecord,
    pub rows: Vec<StringRecord>,
}

impl Sheet {
    /// The header is the first line that names the column `version`.
    pub fn parse(text: &str, version: &str) -> Result<Self> {
        let Some(at) = text.to_ascii_lowercase().find(version) else { refuse!("there is no {version} column") };
        let text = &text[text[..at].rfind(['\n', '\r']).map_or(0, |end| end + 1)..];
        let header = text.split(['\n', '\r']).next().unwrap_or("");
        let count = |separator: &u8| header.bytes().filter(|byte| byte == separator).count();
        let separator = [b',', b';', b'\t', b'|'].into_iter().max_by_key(count).unwrap_or(b',');
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .trim(csv::Trim::All)
            .flexible(true)
            .from_reader(text.as_bytes());
        // A setting's key is the user's, and keeps its letter case.
        let plain = |name: &str| if name.contains('.') { name.to_owned() } else { name.to_lowercase() };
        let header = reader.headers().map_err(Error::input)?.iter().map(plain).collect();
        let mut rows = reader.records().collect::<csv::Result<Vec<_>>>().map_err(Error::input)?;
        rows.retain(|row| row.iter().any(|cell| !cell.is_empty()));
        let is_figure = |cell: &str| cell.replace(',', ".").parse::<f64>().is_ok();
        rows.drain(..usize::from(rows.len() > 1 && !rows[0].iter().any(is_figure)));
        Ok(Self { header, rows })
    }

    /// Each row as a `T`. An error names the row and the column.
    pub fn deserialize<T: serde::de::DeserializeOwned>(&self) -> Result<Vec<T>> {
        let read = |(number, row): (usize, &StringRecord)| {
            row.deserialize(Some(&self.header)).map_err(|error| match error.kind() {
                csv::ErrorKind::Deserialize { err, .. }
                    if let Some(column) = err.field().map(|column| column as usize) =>
                {
                    let (name, cell) = (self.header.get(column).unwrap_or(""), row.get(column).unwrap_or(""));
                    Error::input(format!("row {number}, column {name}: {cell:?}: {}", err.kind()))
                }
                csv::ErrorKind::Deserialize { err, .. } => match self.header.get(row.len()) {
                    Some(name) => Error::input(format!("row {number} ends before the column {name}")),
                    None => Error::input(format!("row {number}: {}", err.kind()).replace("field", "column")),
                },
                _ => Error::input(format!("row {number}: {error}")),
            })
        };
        (1..).zip(&self.rows).map(read).collect()
    }
}
