//! Codes as users ask for them: by their streams, and with a precoder of their own.

use std::path::Path;

use gcmb_blocks::Complex32;
use gcmb_blocks::code::{Code, CustomPrecoder, Scheme};
use gcmb_blocks::modulation::Constellation;
use num_complex::Complex64;

use crate::error::refuse;
use crate::settings::is_matrix;
use crate::{Error, Result, trace};

/// One beam goes in the frames of two streams, so that it can be interleaved with them.
pub fn code(scheme: Scheme, streams: usize, constellation: Constellation) -> Result<Code> {
    Ok(Code::new(scheme, if (scheme, streams) == (Scheme::OneBeam, 1) { 2 } else { streams }, constellation)?)
}

/// From a `.npy` file, or from the matrix as [`matrix_text`] or NumPy writes it.
pub fn read_precoder(source: &Path, streams: usize) -> Result<CustomPrecoder> {
    let read = || {
        let text = source.to_string_lossy();
        let rows = if is_matrix(&text) { parse_matrix(&text)? } else { trace::load_matrix(source)? };
        if let Some(columns) = rows.iter().map(Vec::len).find(|&columns| (rows.len(), columns) != (streams, streams)) {
            refuse!("its shape is {}x{columns}, but {streams} streams need a {streams}x{streams} matrix", rows.len());
        }
        Ok(CustomPrecoder::new(&rows.concat())?)
    };
    read().map_err(|error| error.at(source.display()))
}

fn parse_matrix(text: &str) -> Result<Vec<Vec<Complex64>>> {
    let number =
        |word: &str| word.parse().map_err(|_| Error::input(format!("{word:?} is not a number such as 0.5 or 1-2i")));
    let row = |row: &str| {
        row.split(|c: char| c.is_whitespace() || "[,()".contains(c))
            .filter(|word| !word.is_empty())
            .map(number)
            .collect()
    };
    let rows = text.split([';', ']']).map(row).collect::<Result<Vec<Vec<Complex64>>>>()?;
    Ok(rows.into_iter().filter(|row| !row.is_empty()).collect())
}

/// As in `[0.8 0.6; -0.6 0.8]`, with all the digits that give the same matrix again.
pub fn matrix_text(precoder: &CustomPrecoder) -> String {
    let number =
        |Complex32 { re, im }| if im == 0.0 { format!("{}", re + 0.0) } else { format!("{}{im:+}i", re + 0.0) };
    let row = |row: usize| {
        (0..precoder.size()).map(|column| number(precoder.entry(row, column))).collect::<Vec<_>>().join(" ")
    };
    format!("[{}]", (0..precoder.size()).map(row).collect::<Vec<_>>().join("; "))
}

/// Logs one line on how good a precoder is for this `constellation`.
pub fn describe_precoder(precoder: &CustomPrecoder, constellation: Constellation) {
    let found = precoder.diversity(constellation);
    let distance = if found.product_distance == 0.0 || found.product_distance > 0.01 {
        format!("{:.4}", found.product_distance)
    } else {
        format!("{:.3e}", found.product_distance)
    };
    let searched = match found.constellation {
        smaller if smaller != constellation => {
            format!("{smaller} ({constellation} is too large to search, and may have less)")
        }
        same => same.to_string(),
    };
    let diversity = match (found.is_full, found.product_distance > 0.0) {
        (true, true) => "full diversity",
        (true, false) => "full diversity only through the strongest beam",
        (false, _) => "no full diversity",
    };
    let is_quick = precoder.is_real() && precoder.size() == 2;
    let decoder = if is_quick { "; it gets the O(√M) decoder" } else { "" };
    tracing::info!("the precoder has a minimum product distance of {distance} at {searched}, and {diversity}{decoder}");
}
