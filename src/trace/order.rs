//! Receive antennas that change places. An Intel 5300 sorts its chains by their level, packet by packet.
//!
//! That changes no singular value, but the emulator would play each change as a sudden fade. A chain is known by the sizes of its
//! entries, which a packet's phase and delay leave alone.

use super::selection::{RX, Selection, TX};
use crate::stats::median;

/// No card that sorts its chains has more.
const MOST_CHAINS: usize = 4;
/// With fewer entries in a row, another order may fit by chance.
const FEWEST_ENTRIES: usize = 16;
/// Another order must fit this many times as well.
const CLEARLY: f64 = 4.0;
/// Snapshots whose sizes usually differ by more than this share of their power have no order to restore.
const UNRELATED: f64 = 0.05;

/// For each receive chain the sizes of its entries, scaled to a power of 1 in all.
fn sizes(trace: &Selection, snapshot: usize) -> Vec<Vec<f64>> {
    let [_, bins, receivers, transmitters] = trace.shape();
    let size = |rx: usize, k: usize| trace.entry([snapshot, k / transmitters, rx, k % transmitters]).norm().max(0.0);
    let mut rows: Vec<Vec<f64>> =
        (0..receivers).map(|rx| (0..bins * transmitters).map(|k| size(rx, k)).collect()).collect();
    let scale = rows.iter().flatten().map(|size| size * size).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
    rows.iter_mut().flatten().for_each(|size| *size /= scale);
    rows
}

/// Every order of this many chains, the unchanged one first.
fn orders(chains: usize) -> Vec<Vec<usize>> {
    let longer = |order: Vec<usize>| {
        let unused: Vec<usize> = (0..chains).filter(|chain| !order.contains(chain)).collect();
        unused.into_iter().map(move |chain| [&order[..], &[chain]].concat())
    };
    (0..chains).fold(vec![Vec::new()], |orders, _| orders.into_iter().flat_map(longer).collect())
}

/// Gives every snapshot the order of the first, and returns how many had another.
pub fn restore(trace: &mut Selection) -> usize {
    let shape @ [snapshots, bins, ..] = trace.shape();
    if !(2..=MOST_CHAINS).contains(&shape[RX]) || bins * shape[TX] < FEWEST_ENTRIES || snapshots < 2 {
        return 0;
    }
    let (orders, mut last, mut chosen) = (orders(shape[RX]), sizes(trace, 0), Vec::new());
    for snapshot in 1..snapshots {
        let rows = sizes(trace, snapshot);
        let distance = |a: &Vec<f64>, b: &Vec<f64>| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        let distances: Vec<Vec<f64>> =
            last.iter().map(|was| rows.iter().map(|row| distance(was, row)).collect()).collect();
        let misfit = |order: usize| distances.iter().zip(&orders[order]).map(|(to, &row)| to[row]).sum::<f64>();
        let best = (0..orders.len()).min_by(|&a, &b| misfit(a).total_cmp(&misfit(b))).unwrap_or(0);
        let best = if CLEARLY * misfit(best) < misfit(0) { best } else { 0 };
        chosen.push((snapshot, best, misfit(best)));
        last = orders[best].iter().map(|&row| rows[row].clone()).collect();
    }
    if median(chosen.iter().map(|choice| choice.2)) > UNRELATED {
        return 0;
    }
    chosen.retain(|choice| choice.1 != 0);
    for (&(snapshot, order, _), k) in chosen.iter().flat_map(|choice| (0..bins * shape[TX]).map(move |k| (choice, k))) {
        let at = |rx: usize| [snapshot, k / shape[TX], rx, k % shape[TX]];
        let column: Vec<_> = orders[order].iter().map(|&rx| trace.entry(at(rx))).collect();
        column.into_iter().enumerate().for_each(|(rx, value)| *trace.entry_mut(at(rx)) = value);
    }
    chosen.len()
}
