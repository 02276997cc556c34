//! The table of results for the terminal, which the simulator, sweeps and logs all fill column by column.

use std::fmt::{self, Display};

use crate::text::printable;

/// A row for each result, aligned to the right, and notes below.
pub struct Table<'a, R> {
    rows: &'a [R],
    /// Each with its title first.
    columns: Vec<Vec<String>>,
    notes: String,
}

impl<'a, R> Table<'a, R> {
    pub fn new(rows: &'a [R]) -> Self {
        Self { rows, columns: Vec::new(), notes: String::new() }
    }

    pub fn column<T: Display>(&mut self, title: &str, cell: impl FnMut(&'a R) -> T) -> &mut Self {
        self.column_if(true, title, cell)
    }

    pub fn column_if<T: Display>(&mut self, is_shown: bool, title: &str, cell: impl FnMut(&'a R) -> T) -> &mut Self {
        let cells = self.rows.iter().map(cell).map(|cell| cell.to_string());
        self.columns.extend(is_shown.then(|| std::iter::once(title.into()).chain(cells).collect()));
        self
    }

    /// Adds a line below the table, if there is one.
    pub fn note(&mut self, line: Option<impl Display>) -> &mut Self {
        self.notes.extend(line.map(|line| format!("{line}\n")));
        self
    }
}

impl<R> Display for Table<'_, R> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let width = |column: &Vec<String>| column.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = self.columns.iter().map(width).collect();
        for line in 0..=self.rows.len() {
            let cells = self.columns.iter().zip(&widths).map(|(column, width)| format!("{:>width$}", column[line]));
            writeln!(formatter, "{}", printable(&cells.collect::<Vec<_>>().join("  ")))?;
        }
        formatter.write_str(&printable(&self.notes))
    }
}
