//! The power of each snapshot. A card's gain control can give one packet quite another, which would set the scale of all.

use super::selection::{BINS, RX, SNAPSHOTS, Selection, TX};
use crate::stats::median;

/// A snapshot is compared with this many on each side, so up to that many odd ones in a row are found.
const REACH: usize = 3;
/// A snapshot is odd if it is this far from its neighbours' median, and this many times as far as is usual.
const ODD_DB: f64 = 6.0;
const ODD_FACTOR: f64 = 8.0;
/// A weak snapshot may be a deep fade, unless the others are as steady as this.
const STEADY_DB: f64 = 0.5;

/// The mean power of the entries in these `bins`, in each snapshot.
pub fn powers(trace: &Selection, bins: &[usize]) -> Vec<f64> {
    let sum = |t: usize| bins.iter().flat_map(|&bin| trace.matrix(t, bin)).map(|z| z.norm_sqr()).sum::<f64>();
    (0..trace.shape()[SNAPSHOTS]).map(|t| sum(t) / bins.len() as f64).collect()
}

/// Brings packets that have another gain to the level of their neighbours, and says what it found.
pub fn mend(trace: &mut Selection) -> Vec<String> {
    let shape = trace.shape();
    let mut levels: Vec<f64> =
        powers(trace, &Vec::from_iter(0..shape[BINS])).into_iter().map(|power| 10.0 * power.log10()).collect();
    let count = levels.len();
    if count <= 2 * REACH || levels.iter().any(|level| !level.is_finite()) {
        return Vec::new();
    }
    let around = |t: usize| levels[t.saturating_sub(REACH).min(count - 2 * REACH - 1)..][..=2 * REACH].iter().copied();
    let excess: Vec<f64> = (0..count).map(|t| levels[t] - median(around(t))).collect();
    let scatter = median(levels.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    let is_steady =
        |t: usize| median(around(t).map(|level| (level - levels[t] + excess[t]).abs())).max(scatter) < STEADY_DB;
    let is_odd = |&t: &usize| excess[t].abs() > ODD_DB.max(ODD_FACTOR * scatter) && (excess[t] > 0.0 || is_steady(t));
    let odd: Vec<usize> = (0..count).filter(is_odd).collect();
    for &t in &odd {
        levels[t] -= excess[t];
        let paths = shape[RX] * shape[TX];
        for k in 0..shape[BINS] * paths {
            *trace.entry_mut([t, k / paths, k % paths / shape[TX], k % shape[TX]]) *= 10f64.powf(-excess[t] / 20.0);
        }
    }
    let middle = median(levels.iter().copied());
    let mean_db =
        10.0 * (levels.iter().map(|level| 10f64.powf((level - middle) / 10.0)).sum::<f64>() / count as f64).log10();
    let mut notes = Vec::new();
    notes.extend(
        (!odd.is_empty())
            .then(|| format!("brought {} packets with another gain to their neighbours' level", odd.len())),
    );
    notes.extend((mean_db > 3.0).then(|| {
        format!("a few snapshots hold most of the power, so the median one gets {mean_db:.0} dB less than the SNR that you set")
    }));
    notes
}
