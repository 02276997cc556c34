//! Results for the terminal.

use super::Row;
use super::differences::{differences, shared_conditions};
use super::slope::{self, slope};
use crate::results::{BITS_DEFINITION, Mode, SNR_DEFINITION, aligned};
use crate::text::{printable, rate};

pub fn table(rows: &[Row]) -> String {
    let is_coded = rows.iter().any(Row::is_coded);
    let (with_bits, differences) = (Mode::need_bits(rows.iter().map(Row::mode)), differences(rows));
    let cells = |row: &Row| {
        let mut cells = vec![row.scheme.clone(), row.mode().antennas('x'), row.constellation.clone()];
        cells.extend(with_bits.then(|| row.bits_per_use.to_string()));
        cells.extend(differences.iter().map(|condition| (condition.of)(row)));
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
    let mut titles = vec!["scheme", "size", "points"];
    titles.extend(with_bits.then_some("bits/use"));
    titles.extend(differences.iter().map(|condition| condition.title));
    let figures = ["FEC", "SNR dB", "codewords", "BER", "95 %", "FER", "SER", "95 %", "nodes", "worst", "not ML"];
    titles.extend(figures.into_iter().filter(|title| is_coded || !title.starts_with("FE")));
    let titles = titles.into_iter().map(str::to_owned).collect();
    let lines: Vec<Vec<String>> = std::iter::once(titles).chain(rows.iter().map(cells)).collect();

    let mut text = format!("{SNR_DEFINITION}.\n");
    text.extend(shared_conditions(rows).map(|conditions| conditions + ".\n"));
    text += &aligned(&lines);
    text.extend(with_bits.then(|| format!("{BITS_DEFINITION}.\n")));
    let mut curves: Vec<&Row> = rows.iter().collect();
    let mut seen = std::collections::HashSet::new();
    curves.retain(|row| seen.insert(format!("{:?}", row.curve())));
    let slopes =
        curves.into_iter().filter_map(|row| Some(format!("  {}: {:.1}\n", row.mode().label(false), slope(rows, row)?)));
    text.extend(
        Some(slopes.collect::<String>())
            .filter(|slopes| !slopes.is_empty())
            .map(|slopes| format!("{}:\n{slopes}", slope::DEFINITION)),
    );
    if is_coded {
        text += "BER and FER are after FEC, and SER before it.\n";
    }
    if rows.iter().any(|row| row.over_budget > 0) {
        text += "\"not ML\" counts codewords whose search hit --node-budget and kept its best answer so far.\n";
    }
    printable(&text)
}
