//! Where a trace's subcarriers lie. A channel is smooth across them, so the right answer is the one without a jump.

use gcmb_blocks::channel::Trace;
use num_complex::Complex64;

use super::selection::{BINS, SNAPSHOTS, Selection};

/// Another grid must leave less than this share of the usual one's roughness.
const CLEARLY_BETTER: f64 = 0.8;
/// The spacing of an Intel 5300's groups at 20 MHz.
const INTEL_SPACING_HZ: f64 = 625e3;

pub struct Grid {
    /// In spacings from the carrier.
    pub positions: Vec<f64>,
    /// If the grid tells it.
    pub spacing_hz: Option<f64>,
    /// What was unusual, in words.
    pub findings: Vec<&'static str>,
}

/// Snapshots, each with the phase by which its delay turns a bin against the one before.
struct Probe<'a>(&'a Selection, Vec<(usize, f64)>);

impl<'a> Probe<'a> {
    fn new(trace: &'a Selection) -> Self {
        let bins = trace.shape()[BINS];
        let turn = |t: usize| {
            let pairs = (1..bins).flat_map(|bin| trace.matrix(t, bin).zip(trace.matrix(t, bin - 1)));
            (t, pairs.map(|(b, a)| b * a.conj()).sum::<Complex64>().arg())
        };
        Self(trace, trace.sampled_snapshots().map(turn).collect())
    }

    /// The power by which one bin differs from another that is taken to lie `gap` spacings below it.
    fn jump(&self, from: usize, to: usize, gap: f64) -> f64 {
        let in_snapshot = |&(t, turn): &(usize, f64)| {
            let delay = Complex64::cis(turn * gap);
            self.0.matrix(t, from).zip(self.0.matrix(t, to)).map(|(a, b)| (b - a * delay).norm_sqr()).sum::<f64>()
        };
        self.1.iter().map(in_snapshot).sum()
    }

    fn roughness(&self, positions: &[f64]) -> f64 {
        (1..positions.len()).map(|bin| self.jump(bin - 1, bin, positions[bin] - positions[bin - 1])).sum()
    }
}

/// Puts the bins of a trace that had `width` of them in rising frequency, and finds their positions.
pub fn find(trace: &mut Selection, width: usize) -> Grid {
    let (mut places, mut findings) = (trace.kept[BINS].clone(), Vec::new());
    let half = width.div_ceil(2);
    let seam = places.partition_point(|&place| place < half);
    if is_in_fft_order(trace, width, seam) {
        findings.push("put the bins from FFT order into rising frequency");
        trace.kept[BINS].rotate_left(seam);
        places = trace.kept[BINS].iter().map(|place| (place + width - half) % width).collect();
    }
    let count = places.len();
    if places[count - 1] - places[0] >= count {
        let middle = (places[0] + places[count - 1]).div_ceil(2) as f64;
        return Grid {
            positions: places.iter().map(|&place| place as f64 - middle).collect(),
            spacing_hz: None,
            findings,
        };
    }
    let usual = Trace::usual_positions(count);
    let mut others = Vec::new();
    if count.is_multiple_of(2) && count >= 16 {
        let moved = |by: f64| usual.iter().map(|position| position + by * position.signum()).collect();
        others.push((moved(-0.5), None, "found no gap at DC"));
        others.push((moved(1.0), None, "found a gap of three at DC"));
    }
    if count == 30 {
        let subcarriers = (-28..=-2).step_by(2).chain([-1]).chain((1..=27).step_by(2)).chain([28]);
        let positions = subcarriers.map(|k: i32| f64::from(k) / 2.0).collect();
        others.push((positions, Some(INTEL_SPACING_HZ), "found the uneven groups of an Intel 5300"));
    }
    let probe = Probe::new(trace);
    let rated = others.into_iter().map(|other: (Vec<f64>, _, _)| (probe.roughness(&other.0), other));
    match rated.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 < CLEARLY_BETTER * probe.roughness(&usual)) {
        Some((_, (positions, spacing_hz, finding))) => {
            findings.push(finding);
            Grid { positions, spacing_hz, findings }
        }
        None => Grid { positions: usual, spacing_hz: None, findings },
    }
}

/// `seam` is the first of the kept bins that lies in the second half.
fn is_in_fft_order(trace: &Selection, width: usize, seam: usize) -> bool {
    let (places, count) = (&trace.kept[BINS], trace.shape()[BINS]);
    if count < 8 || !(count / 4..=count - count / 4).contains(&seam) || trace.shape()[SNAPSHOTS] == 0 {
        return false;
    }
    // The guard band is wider than the gap at DC.
    let (in_middle, at_ends) = (places[seam] - places[seam - 1], width + places[0] - places[count - 1]);
    if in_middle.min(at_ends) > 1 && in_middle != at_ends {
        return in_middle > at_ends;
    }
    let probe = Probe::new(trace);
    let across = |from: usize, to: usize, gap: usize| {
        [0, 1, 3].map(|dc| probe.jump(from, to, (gap + dc) as f64)).into_iter().fold(f64::MAX, f64::min)
    };
    let (middle, ends) = (across(seam - 1, seam, in_middle), across(count - 1, 0, at_ends));
    let is_guard_in_middle = in_middle > 4 && at_ends == 1 && ends <= 4.0 * middle;
    is_guard_in_middle || middle > 4.0 * ends.max(probe.jump(0, 1, 1.0))
}
