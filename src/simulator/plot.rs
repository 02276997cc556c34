//! The simulator's results as a figure.

use super::Row;
use super::differences::{differences, shared_conditions};
use super::slope::{self, slope};
use crate::results::{Axis, Curve, Figure, Mark, Mode, Quantity, SNR_DEFINITION};
use crate::stats::binomial_interval;

/// Of the BER, or of the frame error rate of coded rows.
pub fn plot(rows: &[Row], quantity: Quantity) -> Figure {
    let differences = differences(rows);
    let (with_bits, mut has_slopes) = (Mode::need_bits(rows.iter().map(Row::mode)), false);
    let (mut curves, mut keys) = (Vec::new(), Vec::new());
    for row in rows {
        let place = keys.iter().position(|key| *key == row.curve()).unwrap_or_else(|| {
            let mut words = vec![row.mode().label(with_bits)];
            words.extend(differences.iter().map(|condition| condition.in_words(row)).filter(|words| !words.is_empty()));
            words.extend(
                slope(rows, row)
                    .filter(|_| quantity == Quantity::Ber)
                    .inspect(|_| has_slopes = true)
                    .map(|slope| format!("slope {slope:.1}")),
            );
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
        let (value, interval, theory) = match quantity {
            Quantity::Ber => (Some(row.ber), (row.ber_low, row.ber_high), row.union_bound),
            _ => (row.fer, binomial_interval(row.wrong_draws, row.draws), None),
        };
        let is_not_ml = row.over_budget > 0;
        curves[place].marks.push(Mark { x: row.snr_db, value, interval: Some(interval), is_not_ml, lost: 0.0, theory });
    }
    let shared = shared_conditions(rows);
    Figure {
        axis: Axis { label: "SNR (dB)".into(), names: Vec::new(), may_be_logarithmic: false },
        quantity,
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
