//! Bins that do not hold the channel. Cards leave junk or bare noise in the DC and guard bins, and 802.11ac trains its
//! pilot bins with one stream only. A channel is smooth across the band, so such a bin is unlike its neighbours.

use num_complex::Complex64;

use super::selection::{BINS, RX, SNAPSHOTS, Selection, TX};
use crate::stats::quantile;

/// A bin is odd if it misses its neighbours by this share of their power, and by this many times as much as a good one.
const ODD_MISFIT: f64 = 0.3;
const ODD_FACTOR: f64 = 10.0;
/// Beside a bin this far below the usual one, noise is the floor of a notch, which belongs to the channel.
const NOTCH: f64 = 0.1;
const FEWEST_BINS: usize = 16;
/// The bins that 802.11 leaves empty on each side of DC or of the band's edge, and the step in power that gives them away.
const NULL_REACHES: [usize; 4] = [5, 3, 1, 0];
const NULL_STEP: f64 = 3.0;

#[derive(Default)]
pub struct OddBins {
    pub left_out: usize,
    pub filled_in: usize,
}

/// The phase step from one bin to the next that a snapshot's delay causes. All entries weigh the same, so that loud junk
/// cannot sway it.
fn turn(trace: &Selection, snapshot: usize) -> Complex64 {
    let pairs =
        (1..trace.shape()[BINS]).flat_map(|bin| trace.matrix(snapshot, bin).zip(trace.matrix(snapshot, bin - 1)));
    let votes = pairs.map(|(b, a)| b * a.conj()).map(|product| product / product.norm());
    Complex64::cis(votes.filter(|vote| vote.is_finite()).sum::<Complex64>().arg())
}

/// For each bin of one transmit `chain`: its power, and its misfit to the lower neighbour, the upper one or their mean,
/// whichever is least.
fn misfits(trace: &Selection, turns: &[(usize, Complex64)], chain: usize) -> Vec<(f64, f64)> {
    let [_, bins, receivers, _] = trace.shape();
    let of_bin = |bin: usize| {
        let (mut power, mut sums) = (0.0, [(0.0, 0.0); 3]);
        for (&(snapshot, turn), rx) in turns.iter().flat_map(|turn| (0..receivers).map(move |rx| (turn, rx))) {
            let at = |bin: usize| if bin < bins { trace.entry([snapshot, bin, rx, chain]) } else { f64::NAN.into() };
            let (own, lower, upper) = (at(bin), at(bin.wrapping_sub(1)) * turn, at(bin + 1) * turn.conj());
            for (sum, (a, b)) in sums.iter_mut().zip([(lower, lower), (upper, upper), (lower, upper)]) {
                sum.0 += (own - (a + b) / 2.0).norm_sqr();
                sum.1 += own.norm_sqr() + (a.norm_sqr() + b.norm_sqr()) / 2.0;
            }
            power += own.norm_sqr();
        }
        (power, sums.into_iter().map(|(missed, all)| missed / all).fold(f64::NAN, f64::min))
    };
    (0..bins).map(of_bin).collect()
}

/// Whether each bin is the same in every snapshot, or the same as a neighbour. Junk is, and a measurement is not.
fn repeats(trace: &Selection, snapshots: &[usize]) -> Vec<bool> {
    let bins = trace.shape()[BINS];
    let are_equal =
        |a: usize, b: usize| b < bins && snapshots.iter().all(|&t| trace.matrix(t, a).eq(trace.matrix(t, b)));
    let is_still = |bin: usize| snapshots.iter().all(|&t| trace.matrix(t, bin).eq(trace.matrix(0, bin)));
    let repeats: Vec<bool> = (0..bins)
        .map(|bin| {
            snapshots.len() >= 4 && (is_still(bin) || are_equal(bin, bin + 1) || are_equal(bin, bin.wrapping_sub(1)))
        })
        .collect();
    if 2 * repeats.iter().filter(|&&repeats| repeats).count() < bins { repeats } else { vec![false; bins] }
}

/// Fills in a single odd bin from its neighbours, and leaves out the others. The array had `width` bins.
pub fn mend(trace: &mut Selection, width: usize) -> OddBins {
    let shape @ [snapshots, bins, ..] = trace.shape();
    if bins < FEWEST_BINS || snapshots == 0 {
        return OddBins::default();
    }
    let sampled: Vec<usize> = trace.sampled_snapshots().collect();
    let turns: Vec<_> = sampled.iter().map(|&snapshot| (snapshot, turn(trace, snapshot))).collect();
    let places = trace.kept[BINS].clone();
    let is_null_bin = |bin: usize| [0, width / 2, width - 1].contains(&places[bin]);
    let mut is_odd = repeats(trace, &sampled);
    let all: Vec<usize> = (0..bins).collect();
    for chain in 0..shape[TX] {
        let rated = misfits(trace, &turns, chain);
        let limit = (ODD_FACTOR * quantile(rated.iter().map(|bin| bin.1), 0.15)).max(ODD_MISFIT);
        let misfits = |bin: usize| rated[bin].1 > limit;
        let usual_power = quantile((0..bins).filter(|&bin| !misfits(bin)).map(|bin| rated[bin].0), 0.5);
        for run in all.chunk_by(|&a, &b| misfits(a) == misfits(b)).filter(|run| misfits(run[0])) {
            let (first, last) = (run[0], run[run.len() - 1]);
            let mut beside = [first.wrapping_sub(1), last + 1].into_iter().filter_map(|bin| rated.get(bin));
            if beside.any(|bin| bin.0 > NOTCH * usual_power) {
                is_odd[first..=last].fill(true);
            }
        }
    }
    // Without a few good bins there is nothing to judge the others by.
    if is_odd.iter().filter(|&&is_odd| !is_odd).count() < bins / 10 {
        return OddBins::default();
    }
    let is_good = |bin: usize| is_odd.get(bin) == Some(&false);
    let is_between =
        |bin: usize| is_good(bin.wrapping_sub(1)) && is_good(bin + 1) && places[bin + 1] - places[bin - 1] == 2;
    let singles: Vec<usize> = (0..bins).filter(|&bin| is_odd[bin] && is_between(bin) && !is_null_bin(bin)).collect();
    for snapshot in (0..shape[SNAPSHOTS]).filter(|_| !singles.is_empty()) {
        let turn = turn(trace, snapshot);
        for (&bin, path) in singles.iter().flat_map(|bin| (0..shape[RX] * shape[TX]).map(move |path| (bin, path))) {
            let at = |bin: usize| [snapshot, bin, path / shape[TX], path % shape[TX]];
            *trace.entry_mut(at(bin)) =
                (trace.entry(at(bin - 1)) * turn + trace.entry(at(bin + 1)) * turn.conj()) / 2.0;
        }
    }
    let left_out = trace.retain(BINS, |_, bin| !is_odd[bin] || singles.contains(&bin));
    OddBins { left_out, filled_in: singles.len() }
}

/// Leaves out the bins at DC and in the guard band if they are set off from both neighbours, and returns how many. Their junk may be
/// as smooth as a channel. A real notch that is taken for them comes back when the trace is played, from the bins around it.
pub fn leave_out_nulls(trace: &mut Selection, width: usize) -> usize {
    if !width.is_power_of_two() || width < 4 * FEWEST_BINS || trace.shape()[SNAPSHOTS] == 0 {
        return 0;
    }
    let mut powers = vec![None; width];
    for (bin, &place) in trace.kept[BINS].iter().enumerate() {
        powers[place] =
            Some(trace.sampled_snapshots().flat_map(|t| trace.matrix(t, bin)).map(|z| z.norm_sqr()).sum::<f64>());
    }
    let nulls = |centre: usize| {
        NULL_REACHES.into_iter().find_map(|reach| {
            let around = |reach: usize| (centre + width - reach..=centre + width + reach).map(|place| place % width);
            let beside = [powers[around(reach + 1).next()?]?, powers[around(reach + 1).next_back()?]?];
            let is_set_off = |power: f64| beside.iter().all(|&other| power.max(other) > NULL_STEP * power.min(other));
            around(reach).filter_map(|place| powers[place]).all(is_set_off).then(|| around(reach).collect::<Vec<_>>())
        })
    };
    let all: Vec<usize> = [0, width / 2].into_iter().filter_map(nulls).flatten().collect();
    trace.retain(BINS, |own, bin| !all.contains(&own.kept[BINS][bin]))
}
