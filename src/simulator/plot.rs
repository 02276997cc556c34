//! The simulator's results as a figure.

use super::Row;
use super::table::conditions;
use crate::results::{Axis, Curve, Figure, Mark, SNR_DEFINITION, mode_label};

pub fn plot(rows: &[Row]) -> Figure {
    let all: [fn(&Row) -> &String; 3] = [|row| &row.channel, |row| &row.feedback, |row| &row.detector];
    let varying: Vec<_> = all.into_iter().filter(|of| rows.iter().any(|row| of(row) != of(&rows[0]))).collect();
    let (mut curves, mut keys) = (Vec::new(), Vec::new());
    for row in rows {
        let place = keys.iter().position(|key| *key == row.curve()).unwrap_or_else(|| {
            let mode = mode_label(&row.scheme, &row.antennas.to_string(), &row.constellation, &row.fec);
            let label = varying.iter().fold(mode, |label, of| format!("{label}, {}", of(row)));
            curves.push(Curve {
                label,
                scheme: row.scheme.clone(),
                constellation: row.constellation.clone(),
                marks: Vec::new(),
            });
            keys.push(row.curve());
            keys.len() - 1
        });
        let (interval, is_not_ml) = ((row.ber_low, row.ber_high), row.over_budget > 0);
        curves[place].marks.push(Mark {
            x: row.snr_db,
            ber: Some(row.ber),
            interval,
            is_not_ml,
            lost: 0.0,
            theory: row.union_bound,
        });
    }
    let shared = Some(conditions(rows)).filter(|conditions| conditions.len() == 1).into_iter().flatten();
    Figure {
        axis: Axis { label: "SNR (dB)".into(), names: Vec::new(), may_be_logarithmic: false },
        curves,
        theory: "union bound",
        notes: [SNR_DEFINITION.into()].into_iter().chain(shared).map(|note| note + ".").collect(),
    }
}
