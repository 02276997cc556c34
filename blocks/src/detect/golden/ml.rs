//! The decoder of the Golden code over any 2×2 channel: O(√M) when the beams are orthogonal, exact ML when they are not.
//!
//! With u = Θ·x1, v = Θ·x2 and the channel's columns a and b (the generator's phases included), the two uses are
//!
//! ```text
//! y0 = a·u1 + i·b·v2        y1 = a·v1 + b·u2
//! ```
//!
//! Projecting y0 away from a, and y1 away from b, leaves v alone: the *outer* problem. Taking the decided v off the rest
//! leaves u: the *inner* problem. The two metrics add up to the whole distance. If the beams are orthogonal, the inner
//! problem does not depend on v and this is the paper's decoder. If not, the answer is still provably ML when the
//! second-best v loses by more than the whole inner metric. Only the remaining codewords are searched.

use super::inner::{Inner, Levels};
use super::pair::{Pair, put_layer};
use super::search::{Candidates, Search};
use super::shortlist;
use crate::code::Code;
use crate::detect::answer::with_levels;
use crate::detect::{Effort, Job, Observation};
use crate::simd::*;

/// The hybrid accepts the first answer below this normalised inner product of the beams. Half the symbols then lose at
/// most 0.18 dB.
const SMALL_LEAK: f32 = 0.2;

/// By constellation: a codeword's first pass takes as long as this share of a vector of the search's candidates.
const FIRST_PASS_VECTORS: [f32; 4] = [0.13, 0.22, 0.25, 0.25];

/// The factored channel of one group.
struct Beams<S: Simd> {
    /// Unit rows that give u1 from y0 and u2 from y1.
    inner_filters: [[Cx<S>; 2]; 2],
    /// Unit rows that give v1 from y1 and v2 from y0.
    outer_filters: [[Cx<S>; 2]; 2],
    inner: Inner<S>,
    outer: Pair<S>,
    leaky: u64,
}

impl<S: Simd> Beams<S> {
    /// The two uses are first multiplied by `w0` and `w1`.
    #[inline(always)]
    fn new(simd: S, code: &Code, observation: &Observation, [w0, w1]: [f32; 2], group: usize) -> Self {
        let channel = observation.channel.group(group);
        let (zero, one) = (Cx::zero(simd), Cx::one(simd));
        let (mut directions, mut lengths) = ([[zero; 2]; 2], [zero.re; 2]);
        for k in 0..2 {
            let column = [channel[2 * k].load(simd), channel[2 * k + 1].load(simd)];
            lengths[k] = (column[0].power() + column[1].power()).sqrt();
            let factor = Cx::splat(simd, code.row_phase(k)).scale(lengths[k].recip());
            directions[k] = [column[0] * factor, column[1] * factor];
        }
        // A beam of no length is given the direction that the other leaves free.
        let (no_a, no_b) = (lengths[0].simd_lt(1e-15), lengths[1].simd_lt(1e-15));
        let [a, b] = directions;
        let a = [
            Cx::select(no_a, Cx::select(no_b, one, b[1].conj()), a[0]),
            Cx::select(no_a, Cx::select(no_b, zero, -b[0].conj()), a[1]),
        ];
        let b = [Cx::select(no_b, -a[1].conj(), b[0]), Cx::select(no_b, a[0].conj(), b[1])];

        let overlap = a[0].conj().mul_add(b[0], a[1].conj() * b[1]);
        let determinant = a[0] * b[1] - a[1] * b[0];
        let (align, opening) = (determinant.unit().conj(), determinant.power().sqrt());
        let axis = code.constellation().axis();
        let rotation = code.pair_rotation(simd, observation.ratios, group);
        let mut mix = [[zero.re; 3]; 2];
        for k in 0..2 {
            let [first, second] = rotation[k];
            mix[k] = [first * axis.step, second * axis.step, (first + second) * axis.first];
        }
        let (first, second) = (align.scale(w0), align.scale(w1));
        Self {
            inner_filters: [
                [a[0].conj().scale(w0), a[1].conj().scale(w0)],
                [b[0].conj().scale(w1), b[1].conj().scale(w1)],
            ],
            outer_filters: [[second * b[1], -(second * b[0])], [(first * a[1]).times_i(), -(first * a[0]).times_i()]],
            inner: Inner {
                pair: Pair::new([lengths[0] * w0, lengths[1] * w1], rotation, &axis),
                coupling: [-overlap.times_i().scale(lengths[1] * w0), -overlap.conj().scale(lengths[0] * w1)],
                mix,
            },
            outer: Pair::new([lengths[0] * opening * w1, lengths[1] * opening * w0], rotation, &axis),
            leaky: overlap.power().simd_gt(SMALL_LEAK * SMALL_LEAK).to_bitmask(),
        }
    }
}

#[inline(always)]
fn filter<S: Simd>(row: &[Cx<S>; 2], samples: &[Lanes]) -> Cx<S> {
    let simd = row[0].re.simd;
    row[0].mul_add(samples[0].load(simd), row[1] * samples[1].load(simd))
}

/// Fills `bytes`.
pub(in crate::detect) fn decide(
    job: &Job,
    observation: &Observation,
    candidates: &mut Candidates,
    bytes: &mut [u8],
) -> Effort {
    with_levels!(job.code.constellation(), LEVELS => {
        vectorised!(simd => decode_groups::<_, LEVELS>(simd, job, observation, candidates, bytes))
    })
}

#[inline(always)]
fn decode_groups<S: Simd, const LEVELS: usize>(
    simd: S,
    &Job { code, plan, weights, .. }: &Job,
    observation: &Observation,
    candidates: &mut Candidates,
    bytes: &mut [u8],
) -> Effort {
    let received = observation.received;
    let first_pass = 4 * LEVELS as u64;
    let mut effort = Effort::uniform(received.carriers() * received.columns() / 2, 4 * LEVELS);
    let mut allowance = plan.allowance(FIRST_PASS_VECTORS[LEVELS.ilog2() as usize - 1], effort.codewords as usize);
    let mut outputs = bytes.chunks_exact_mut(16 * LEVELS.trailing_zeros() as usize);
    for group in 0..received.groups() {
        let beams = Beams::new(simd, code, observation, weights.of(group, 2).map_or([1.0; 2], |w| [w[0], w[1]]), group);
        let unproven = if plan.is_exact { 0xffff } else { beams.leaky };
        for (codeword, output) in received.group(group).chunks_exact(4).zip(&mut outputs) {
            let (y0, y1) = codeword.split_at(2);
            let z = [filter(&beams.inner_filters[0], y0), filter(&beams.inner_filters[1], y1)];
            let outer_z = [filter(&beams.outer_filters[0], y1), filter(&beams.outer_filters[1], y0)];
            let [real, imaginary] = beams.outer.targets(outer_z);
            let outer = if unproven == 0 {
                [beams.outer.decide::<LEVELS, false>(real), beams.outer.decide::<LEVELS, false>(imaginary)]
            } else {
                [beams.outer.decide::<LEVELS, true>(real), beams.outer.decide::<LEVELS, true>(imaginary)]
            };
            let inner = beams.inner.decide::<LEVELS>(z, [outer[0].levels, outer[1].levels]);
            let mut levels = [[inner[0].levels, inner[1].levels], [outer[0].levels, outer[1].levels]];
            let inner_metric = inner[0].metric + inner[1].metric;
            let doubtful = unproven & outer[0].margin.min(outer[1].margin).simd_lt(inner_metric).to_bitmask();
            allowance.earn(LANES);
            if doubtful != 0 {
                let mut search = Search {
                    inner: &beams.inner,
                    outer: &beams.outer,
                    z,
                    outer_z,
                    outer_least: [outer[0].metric, outer[1].metric],
                    best: outer[0].metric + outer[1].metric + inner_metric,
                };
                let (mut searched, mut left, mut listed) = (levels, doubtful, 0);
                if allowance.is_bounded() && allowance.share() > 0 && doubtful.count_ones() >= shortlist::LEAST_LANES {
                    let outcome = shortlist::improve::<S, LEVELS>(&mut search, doubtful, &mut searched);
                    (left, listed) = (outcome.doubtful, outcome.candidates * 2 * LEVELS);
                    allowance.spend(outcome.work as u64);
                }
                effort.add_searches((doubtful & !left).count_ones() as usize, listed, false);
                for lane in set_lanes(left) {
                    let (nodes, finished) =
                        search.run::<LEVELS>(lane, plan.node_budget, &mut allowance, candidates, &mut searched);
                    effort.add_searches(1, listed + nodes as usize, !finished);
                    effort.worst_nodes = effort.worst_nodes.max(first_pass + listed as u64 + nodes);
                }
                levels = searched;
            }
            put_codeword::<S, LEVELS>(&levels, output);
        }
    }
    effort
}

#[inline(always)]
fn put_codeword<S: Simd, const LEVELS: usize>(levels: &Levels<S>, bytes: &mut [u8]) {
    let (first, second) = bytes.split_at_mut(8 * LEVELS.trailing_zeros() as usize);
    put_layer::<S, LEVELS>(levels[0], first);
    put_layer::<S, LEVELS>(levels[1], second);
}
