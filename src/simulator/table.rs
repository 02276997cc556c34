//! Results for the terminal.

use super::Row;
use crate::results::{SNR_DEFINITION, aligned};
use crate::text::{printable, rate};

pub fn table(rows: &[Row]) -> String {
    let is_coded = rows.iter().any(Row::is_coded);
    let cells = |row: &Row| {
        let mut cells = vec![row.scheme.clone(), format!("{0}x{0}", row.antennas), row.constellation.clone()];
        cells.extend(is_coded.then(|| row.fec.clone()));
        cells.extend([
            row.snr_db.to_string(),
            row.codewords.to_string(),
            rate(Some(row.ber)),
            format!("{:.2e}..{:.2e}", row.ber_low, row.ber_high),
        ]);
        cells.extend(is_coded.then(|| rate(row.fer)));
        cells.extend([rate(Some(row.ser)), format!("{:.2e}..{:.2e}", row.ser_low, row.ser_high)]);
        cells.extend([format!("{:.1}", row.mean_nodes), row.worst_nodes.to_string(), row.over_budget.to_string()]);
        cells
    };
    let titles = [
        "scheme",
        "size",
        "points",
        "FEC",
        "SNR dB",
        "codewords",
        "BER",
        "95 %",
        "FER",
        "SER",
        "95 %",
        "nodes",
        "worst",
        "not ML",
    ];
    let titles = titles.into_iter().filter(|title| is_coded || !title.starts_with("FE")).map(str::to_owned).collect();
    let lines: Vec<Vec<String>> = std::iter::once(titles).chain(rows.iter().map(cells)).collect();

    let mut text = format!("{SNR_DEFINITION}.\n");
    for conditions in conditions(rows) {
        text += &format!("{conditions}.\n");
    }
    text += &aligned(&lines);
    if is_coded {
        text += "BER and FER are after FEC, and SER before it.\n";
    }
    if rows.iter().any(|row| row.over_budget > 0) {
        text += "\"not ML\" counts codewords whose search hit --node-budget and kept its best answer so far.\n";
    }
    printable(&text)
}

/// Each distinct set of conditions, in words.
pub(super) fn conditions(rows: &[Row]) -> Vec<String> {
    let mut all: Vec<String> = rows
        .iter()
        .map(|row| format!("Channel: {}; feedback: {}; detector: {}", row.channel, row.feedback, row.detector))
        .collect();
    all.sort();
    all.dedup();
    all
}
