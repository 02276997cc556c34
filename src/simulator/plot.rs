//! The simulator's results as a figure.

use super::Row;
use super::differences::{differences, shared_conditions};
use super::slope::{self, slope};
use crate::results::{Axis, Curve, Figure, Mark, Mode, Quantity, SNR_DEFINITION};
use crate::stats::binomial_interval;

/// Of the BER, or of the frame error rate of coded rows.
pub fn plot(rows: &[Row], quantity: Quantity) -> Figure {
    let (differences, with_bits) = (differences(rows), Mode::need_bits(rows.iter().map(Row::mode)));
    let slope = |row: &Row| slope(rows, row).filter(|_| quantity == Quantity::Ber);
    let mark = |row: &Row| {
        let (value, interval, theory) = match quantity {
            Quantity::Ber => (Some(row.ber), (row.ber_low, row.ber_high), row.union_bound),
            _ => (row.fer, binomial_interval(row.wrong_draws, row.draws), None),
        };
        let (is_not_ml, over_budget_share) = (row.over_budget > 0, Some(row.over_budget_share));
        Mark { x: row.snr_db, value, interval: Some(interval), is_not_ml, over_budget_share, lost: 0.0, theory }
    };
    let curve = |first: &Row| {
        let conditions: Vec<String> =
            differences.iter().map(|condition| condition.in_words(first)).filter(|words| !words.is_empty()).collect();
        let mut words = vec![first.mode().label(with_bits)];
        words.extend(conditions.iter().cloned().chain(slope(first).map(|slope| format!("slope {slope:.1}"))));
        let marks = rows.iter().filter(|row| row.curve() == first.curve()).map(mark).collect();
        Curve {
            label: words.join(", "),
            scheme: first.scheme.clone(),
            constellation: first.constellation.clone(),
            conditions: format!("{} {} {}", first.array(), first.fec, conditions.join(", ")),
            marks,
        }
    };
    let has_slopes = Row::first_of_each_curve(rows).any(|first| slope(first).is_some());
    let shared = shared_conditions(rows);
    Figure {
        axis: Axis { label: "SNR (dB)".into(), names: Vec::new(), may_be_logarithmic: false },
        quantity,
        curves: Row::first_of_each_curve(rows).map(curve).collect(),
        theory: "union bound",
        caveats: Vec::new(),
        notes: [SNR_DEFINITION.into()]
            .into_iter()
            .chain(shared)
            .chain(has_slopes.then(|| slope::DEFINITION.into()))
            .map(|note| note + ".")
            .collect(),
    }
}
