//! The diversity that a curve shows: the decades by which its BER falls in 10 dB.

use super::Row;

const FROM_BER: f64 = 1e-3;
const TO_BER: f64 = 1e-4;
pub const DEFINITION: &str = "A slope is the decades that the BER falls in 10 dB, between 1e-3 and 1e-4";

/// Of the curve that `row` lies on. `None` unless `rows` compare arrays, and that curve passes both levels.
pub fn slope(rows: &[Row], row: &Row) -> Option<f64> {
    rows.iter().find(|other| other.array() != row.array())?;
    let on_curve = rows.iter().filter(|other| other.curve() == row.curve() && other.ber > 0.0);
    let mut points: Vec<(f64, f64)> = on_curve.map(|row| (row.snr_db, row.ber.ln())).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let crossing = |level: f64| {
        let &[(x0, y0), (x1, y1)] =
            points.array_windows().find(|[above, below]| above.1 >= level && level > below.1)?;
        Some(x0 + (x1 - x0) * (level - y0) / (y1 - y0))
    };
    Some(10.0 * (FROM_BER / TO_BER).log10() / (crossing(TO_BER.ln())? - crossing(FROM_BER.ln())?))
}
