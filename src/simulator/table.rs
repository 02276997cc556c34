//! The simulator's results for the terminal.

use super::Row;
use super::differences::{differences, shared_conditions};
use super::slope::{self, slope};
use crate::results::{BITS_DEFINITION, Mode, SNR_DEFINITION, Table};
use crate::text::{percent, printable, rate};

pub fn table(rows: &[Row]) -> String {
    let (is_coded, with_bits) = (rows.iter().any(Row::is_coded), Mode::need_bits(rows.iter().map(Row::mode)));
    let mut table = Table::new(rows);
    table
        .column("scheme", |row| &row.scheme)
        .column("size", |row| row.mode().antennas('x'))
        .column("points", |row| &row.constellation)
        .column_if(with_bits, "bits/use", |row| row.bits_per_use);
    differences(rows).iter().for_each(|condition| _ = table.column(condition.title, condition.of));
    let slope = |row: &Row| Some(format!("\n  {}: {:.1}", row.mode().label(false), slope(rows, row)?));
    let slopes: String = Row::first_of_each_curve(rows).filter_map(slope).collect();
    let cut_short =
        "\"not ML\" is the share of codewords whose search hit --node-budget and kept its best answer so far.";
    table
        .column_if(is_coded, "FEC", |row| &row.fec)
        .column("SNR dB", |row| row.snr_db)
        .column("codewords", |row| row.codewords)
        .column("BER", |row| rate(Some(row.ber)))
        .column("95 %", |row| format!("{:.2e}..{:.2e}", row.ber_low, row.ber_high))
        .column_if(is_coded, "FER", |row| rate(row.fer))
        .column_if(is_coded, "95 %", |row| {
            row.fer_low.zip(row.fer_high).map_or("-".into(), |(low, high)| format!("{low:.2e}..{high:.2e}"))
        })
        .column("SER", |row| rate(Some(row.ser)))
        .column("95 %", |row| format!("{:.2e}..{:.2e}", row.ser_low, row.ser_high))
        .column("nodes", |row| format!("{:.1}", row.mean_nodes))
        .column("worst", |row| row.worst_nodes)
        .column("not ML", |row| percent(row.over_budget_share))
        .note(with_bits.then(|| format!("{BITS_DEFINITION}.")))
        .note((!slopes.is_empty()).then(|| format!("{}:{slopes}", slope::DEFINITION)))
        .note(is_coded.then_some("BER and FER are after FEC, and SER before it."))
        .note(rows.iter().any(|row| row.over_budget > 0).then_some(cut_short));
    let conditions = shared_conditions(rows).map_or(String::new(), |conditions| printable(&conditions) + ".\n");
    format!("{SNR_DEFINITION}.\n{conditions}{table}")
}
