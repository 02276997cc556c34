//! Codes as users ask for them: by their streams, and with matrices of their own.

use std::path::Path;

use gcmb_blocks::Complex32;
use gcmb_blocks::code::{Code, CustomPrecoder, Dispersion, Scheme};
use gcmb_blocks::modulation::Constellation;
use num_complex::Complex64;

use crate::error::refuse;
use crate::settings::is_matrix;
use crate::{Error, Result, trace};

/// One beam goes in the frames of two streams, so that it can be interleaved with them.
pub fn code(scheme: Scheme, streams: usize, constellation: Constellation) -> Result<Code> {
    Ok(Code::new(scheme, if (scheme, streams) == (Scheme::OneBeam, 1) { 2 } else { streams }, constellation)?)
}

/// A user's `precoder` or `code`, whichever is given: a `.npy` file, or a text such as [`text_of`] writes. It must have the
/// `streams`, unless those are left to the code.
pub fn read(precoder: Option<&Path>, code: Option<&Path>, streams: Option<usize>) -> Result<Option<Dispersion>> {
    let (source, is_code) = match (precoder, code) {
        (Some(_), Some(_)) => refuse!("a precoder and a code are both given, and the custom schemes take only one"),
        (None, None) => return Ok(None),
        (Some(source), _) | (_, Some(source)) => (source, code.is_some()),
    };
    let text = source.to_string_lossy();
    let read = || {
        let (shape, entries) = if is_matrix(&text) { parse_array(&text)? } else { trace::load_in_row_order(source)? };
        Ok(Some(match (&shape[..], is_code, streams) {
            (&[_, own, _], true, Some(streams)) if own != streams => {
                refuse!("its shape is {shape:?}, which is a code for {own} streams, and not for {streams}")
            }
            (&[matrices, streams, uses], true, _) => Dispersion::new([matrices, streams, uses], &entries)?,
            (_, true, _) => {
                refuse!("its shape is {shape:?}, but a code is [2K, streams, uses]; a square matrix is a precoder")
            }
            (&[rows, columns], _, Some(streams)) if (rows, columns) != (streams, streams) => {
                refuse!("its shape is {rows}x{columns}, but {streams} streams need a {streams}x{streams} matrix")
            }
            (&[_, _], ..) => CustomPrecoder::new(&entries)?.into(),
            _ => refuse!("its shape is {shape:?}, which is not that of a matrix; an array with three axes is a code"),
        }))
    };
    read().map_err(|error| if text.len() > 80 && is_matrix(&text) { error } else { error.at(source.display()) })
}

/// The shape and the entries of a matrix as in `[1 2; 3 4]`, or of several with `|` between them. NumPy's brackets do too.
fn parse_array(text: &str) -> Result<(Vec<usize>, Vec<Complex64>)> {
    let number =
        |word: &str| word.parse().map_err(|_| Error::input(format!("{word:?} is not a number such as 0.5 or 1-2i")));
    fn words(row: &str) -> Vec<&str> {
        row.split(|c: char| c.is_whitespace() || "[,()".contains(c)).filter(|word| !word.is_empty()).collect()
    }
    let text = text.replace("]]", "|");
    let rows = |matrix| str::split(matrix, [';', ']']).map(words).filter(|row| !row.is_empty()).collect::<Vec<_>>();
    let matrices: Vec<_> = text.split('|').map(rows).filter(|rows| !rows.is_empty()).collect();
    let Some(first) = matrices.first() else { refuse!("it has 0 entries") };
    let shape = [matrices.len(), first.len(), first[0].len()];
    if matrices.iter().any(|rows| rows.len() != shape[1] || rows.iter().any(|row| row.len() != shape[2])) {
        refuse!(
            "its shape is uneven: every matrix must have {} rows of {} entries, as the first row has",
            shape[1],
            shape[2]
        );
    }
    let entries = matrices.iter().flatten().flatten().copied().map(number).collect::<Result<_>>()?;
    Ok((shape[usize::from(shape[0] == 1)..].into(), entries))
}

/// A user's precoder or code as text, with all the digits that give the same again: `[0.8 0.6; -0.6 0.8]`, or several such
/// matrices with `|` between them.
pub fn text_of(own: Dispersion) -> String {
    fn joined(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
        (0..count).map(item).collect::<Vec<_>>().join(separator)
    }
    let [matrices, streams, uses] = own.shape();
    let number =
        |Complex32 { re, im }| if im == 0.0 { format!("{}", re + 0.0) } else { format!("{}{im:+}i", re + 0.0) };
    let matrix = |columns: usize, entry: &dyn Fn(usize, usize) -> Complex32| {
        joined(streams, "; ", |row| joined(columns, " ", |column| number(entry(row, column))))
    };
    match CustomPrecoder::of(own) {
        Some(precoder) => format!("[{}]", matrix(streams, &|row, column| precoder.entry(row, column))),
        None => format!("[{}]", joined(matrices, " | ", |k| matrix(uses, &|row, column| own.entry(k, row, column)))),
    }
}

/// The code that [`text_of`] wrote, if `text` is one.
pub fn from_text(text: &str) -> Option<Dispersion> {
    read(None, is_matrix(text).then_some(text.as_ref()), None).ok()?
}

/// What tables and legends show of a setting's `value`: a code's checksum in place of its many digits, and anything else whole.
pub fn abridged(value: &str) -> String {
    from_text(value).map_or(value.into(), |code| format!("#{:04x}", code.checksum()))
}

/// Logs what is found in a user's matrices, if the `code` has such.
pub fn describe(code: &Code) {
    match (code.precoder(), code.own_dispersion()) {
        (Some(precoder), _) => describe_precoder(&precoder, code.constellation()),
        (_, Some(own)) => tracing::info!(
            "the code #{:04x} sends {} symbols in {} uses of {} streams. On any channel it has {}. Over exact beams it has {}",
            own.checksum(),
            code.symbols(),
            code.uses(),
            code.size(),
            own.structure(false),
            own.structure(true)
        ),
        _ => {}
    }
}

/// Logs one line on how good a precoder is for this `constellation`.
fn describe_precoder(precoder: &CustomPrecoder, constellation: Constellation) {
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
