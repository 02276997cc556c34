//! A search of all 16 lanes at once, among the candidates for x2 that have the best outer metrics.
//!
//! Where most lanes are in doubt, this costs less than a [`Search`] of each, and its work has a small bound. It tries the
//! i-th best real part with the j-th best imaginary part while i + j is below a depth. A lane's answer is provably ML when
//! the outer metric alone rules out all other candidates.

use super::inner::Levels;
use super::ranking::{index, nearest_levels, rank};
use super::search::Search;
use crate::simd::*;

/// The shortlist pays from this many lanes in doubt.
pub(super) const LEAST_LANES: u32 = 6;
const DEPTH: usize = 9;

/// What came of it.
pub(super) struct Shortlisted {
    /// The lanes in which a candidate that was not tried may still win.
    pub doubtful: u64,
    pub candidates: usize,
    /// Its time, in those of a candidate.
    pub work: usize,
}

/// Improves the `doubtful` lanes of `levels`, and lowers the metric that `search` has to beat.
#[inline(always)]
pub(super) fn improve<S: Simd, const LEVELS: usize>(
    search: &mut Search<S>,
    doubtful: u64,
    levels: &mut Levels<S>,
) -> Shortlisted {
    let (simd, length) = (search.best.simd, (DEPTH + 1).min(LEVELS * LEVELS));
    // No metric is below zero, so the other lanes keep their answers.
    let (mut best, never) =
        (mask32x16::from_bitmask(simd, doubtful).select(search.best, splat(simd, -1.0)), splat(simd, f32::INFINITY));
    let (ranking, targets) =
        (search.outer.scaled(search.best.max(1e-30).recip()), search.outer.targets(search.outer_z));
    let (mut parts, mut metrics) = ([[[never; 2]; DEPTH + 1]; 2], [[never; DEPTH + 1]; 2]);
    for part in 0..2 {
        let mut ranked = [never; DEPTH + 1];
        rank::<S, LEVELS>(&ranking, targets[part], &mut ranked[..length]);
        for place in 0..length {
            parts[part][place] = [index(ranked[place], 0), index(ranked[place], 1)];
            metrics[part][place] = search.outer.metric(targets[part], parts[part][place]);
        }
    }
    let mut candidates = 0;
    for sum in 0..DEPTH {
        for real in 0..=sum {
            let outer = metrics[0][real] + metrics[1][sum - real];
            if outer.simd_lt(best).to_bitmask() == 0 {
                continue;
            }
            let x2 = [parts[0][real], parts[1][sum - real]];
            let x1 = search.inner.decide::<LEVELS>(search.z, x2);
            let total = outer + x1[0].metric + x1[1].metric;
            let wins = total.simd_lt(best);
            for (part, symbol) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                levels[0][part][symbol] = wins.select(x1[part].levels[symbol], levels[0][part][symbol]);
                levels[1][part][symbol] = wins.select(x2[part][symbol], levels[1][part][symbol]);
            }
            (best, candidates) = (wins.select(total, best), candidates + 1);
        }
    }
    // A part that was never ranked is half the window of levels or more from its ideal one.
    let nears = nearest_levels(LEVELS, length);
    let mut untried = if nears < LEVELS { search.outer.scale() * (nears * nears / 4) as f32 } else { never };
    for real in 0..=DEPTH {
        untried = untried.min(metrics[0][real] + metrics[1][DEPTH - real]);
    }
    search.best = best;
    Shortlisted { doubtful: untried.simd_lt(best).to_bitmask(), candidates, work: candidates + length }
}
