//! A sweep's points as CSV: a column for each varied setting, then one for each figure. Lists and objects are JSON.

use serde_json::{Map, Value};

use super::Point;
use super::point::text_of;
use crate::results::Sheet;

/// Text that starts so gets an apostrophe, or a spreadsheet would take it for a formula.
const FORMULA_STARTS: [char; 7] = ['=', '+', '-', '@', '\t', '\r', '\''];
/// They describe the computer, and not the point.
const LEFT_OUT: [&str; 2] = ["varied", "blocks"];

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.starts_with(FORMULA_STARTS) => format!("'{text}"),
        value => text_of(value),
    }
}

pub fn write(points: &[Point], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()> {
    let mut columns: Vec<&String> = Vec::new();
    let figures = points.iter().flat_map(|point| &point.0).filter(|(key, _)| !LEFT_OUT.contains(&key.as_str()));
    for (key, _) in points.iter().flat_map(Point::varied).chain(figures) {
        columns.extend((!columns.contains(&key)).then_some(key));
    }
    // The long ones go last, out of a reader's way.
    columns.sort_by_key(|key| points.iter().any(|point| point.get(key).is_object() || point.get(key).is_array()));
    writer.write_record(columns.iter().map(|key| cell(&key.as_str().into())))?;
    let row = |point: &Point| {
        columns.iter().map(|key| cell(point.get("varied").get(key).unwrap_or(point.get(key)))).collect::<Vec<_>>()
    };
    points.iter().try_for_each(|point| writer.write_record(row(point)))
}

pub fn read(sheet: &Sheet) -> Vec<Point> {
    let value = |cell: &str| match cell.strip_prefix('\'') {
        Some(text) => text.into(),
        None if cell.is_empty() => Value::Null,
        None => serde_json::from_str(cell).unwrap_or_else(|_| cell.into()),
    };
    let point = |row: &csv::StringRecord| {
        let cells =
            || sheet.header.iter().map(|key| key.trim_start_matches('\'')).zip(row).filter(|(key, _)| !key.is_empty());
        let figures: Map<_, _> =
            cells().filter(|(key, _)| !key.contains('.')).map(|(key, cell)| (key.to_owned(), value(cell))).collect();
        // From the settings, since a spreadsheet turns 3/4 into a date.
        let setting =
            |key: &str| figures.get("settings").and_then(|settings| settings.get(key)).cloned().unwrap_or("".into());
        let varied: Map<_, _> = cells()
            .filter(|(key, cell)| key.contains('.') && !cell.is_empty())
            .map(|(key, _)| (key.to_owned(), setting(key)))
            .collect();
        Point([("varied".into(), varied.into())].into_iter().chain(figures).collect())
    };
    sheet.rows.iter().map(point).collect()
}
