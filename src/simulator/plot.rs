//! The simulator's results as a figure.

use super::Row;
use super::differences::differences;
use super::slope::{self, slope};
use super::table::conditions;
use crate::results::{Axis, Curve, Figure, Mark, Mode, SNR_DEFINITION};

pub fn plot(rows: &[Row]) -> Figure {
    let differences = differences(rows);
    let (with_bits, mut has_slopes) = (Mode::need_bits(rows.iter().map(Row::mode)), false);
    let (mut curves, mut keys) = (Vec::new(), Vec::new());
    for row in rows {
        let place = keys.iter().position(|key| *key == row.curve()).unwrap_or_else(|| {
            let mut words = vec![row.mode().label(with_bits)];
            words.extend(differences.iter().map(|condition| condition.in_words(row)).filter(|words| !words.is_empty()));
            words.extend(slope(rows, row).inspect(|_| has_slopes = true).map(|slope| format!("slope {slope:.1}")));
            let label = words.join(", ");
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
        notes: [SNR_DEFINITION.into()]
            .into_iter()
            .chain(shared)
            .chain(has_slopes.then(|| slope::DEFINITION.into()))
            .map(|note| note + ".")
            .collect(),
    }
}
