//! A sweep's points as CSV: a column for each varied setting, then one for each figure. Lists and objects are JSON.

use serde_json::{Map, Value};

use crate::results::Sheet;

/// Text that starts so gets an apostrophe, or a spreadsheet would take it for a formula.
const FORMULA_STARTS: [char; 7] = ['=', '+', '-', '@', '\t', '\r', '\''];
/// They describe the computer, and not the point.
const LEFT_OUT: [&str; 2] = ["varied", "blocks"];

/// One point, as a results file holds it.
pub type Row = Map<String, Value>;

/// A setting's value as the user would type it.
pub fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| if text.is_empty() { "unset" } else { text }.into())
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.starts_with(FORMULA_STARTS) => format!("'{text}"),
        value => text_of(value),
    }
}

pub fn write(points: &[Row], writer: &mut csv::Writer<Vec<u8>>) -> csv::Result<()> {
    fn varied(point: &Row) -> Option<&Row> {
        point.get("varied")?.as_object()
    }
    let mut columns: Vec<&String> = Vec::new();
    let figures = points.iter().flat_map(|point| point.iter()).filter(|(key, _)| !LEFT_OUT.contains(&key.as_str()));
    for (key, _) in points.iter().filter_map(varied).flatten().chain(figures) {
        columns.extend((!columns.contains(&key)).then_some(key));
    }
    // The long ones go last, out of a reader's way.
    columns.sort_by_key(|key| {
        points.iter().filter_map(|point| point.get(*key)).any(|value| value.is_object() || value.is_array())
    });
    writer.write_record(columns.iter().map(|key| cell(&key.as_str().into())))?;
    let row = |point: &Row| {
        let value = |key: &String| varied(point).and_then(|varied| varied.get(key)).or(point.get(key));
        columns.iter().map(|key| value(key).map_or(String::new(), cell)).collect::<Vec<_>>()
    };
    points.iter().try_for_each(|point| writer.write_record(row(point)))
}

pub fn read(sheet: &Sheet) -> Vec<Row> {
    let value = |cell: &str| match cell.strip_prefix('\'') {
        Some(text) => text.into(),
        None if cell.is_empty() => Value::Null,
        None => serde_json::from_str(cell).unwrap_or_else(|_| cell.into()),
    };
    let point = |row: &csv::StringRecord| {
        let cells =
            || sheet.header.iter().map(|key| key.trim_start_matches('\'')).zip(row).filter(|(key, _)| !key.is_empty());
        // The name of a mode has spaces, which an editor may have made unbreakable.
        let figure =
            |key: &str, cell: &str| if key == "pair" { value(&cell.replace('\u{a0}', " ")) } else { value(cell) };
        let figures: Map<_, _> = cells()
            .filter(|(key, _)| !key.contains('.'))
            .map(|(key, cell)| (key.to_owned(), figure(key, cell)))
            .collect();
        // From the settings, since a spreadsheet turns 3/4 into a date.
        let setting = |key: &str| {
            let settings = figures.get("settings").and_then(Value::as_object).into_iter().flatten();
            let alike = settings.filter(|(own, _)| own.eq_ignore_ascii_case(key)).max_by_key(|(own, _)| *own == key);
            alike.map_or((key.to_owned(), "".into()), |(key, value)| (key.clone(), value.clone()))
        };
        let varied: Map<_, _> =
            cells().filter(|(key, cell)| key.contains('.') && !cell.is_empty()).map(|(key, _)| setting(key)).collect();
        [("varied".into(), varied.into())].into_iter().chain(figures).collect()
    };
    sheet.rows.iter().map(point).collect()
}
