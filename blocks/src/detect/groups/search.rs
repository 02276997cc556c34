//! Runs the search by groups over an observation, and writes its bits or LLRs.

use super::factors::{Factors, Grid};
use super::hard::{HardSearch, NEVER, Work};
use super::marginals::Marginals;
use crate::code::Forest;
use crate::detect::answer::{Answer, LLR_LIMIT};
use crate::detect::observation::codewords;
use crate::detect::stage::Job;
use crate::detect::{Effort, Observation};
use crate::modulation::{gray, put_levels};
use crate::simd::*;

#[derive(Clone, Debug, Default)]
pub(in crate::detect) struct GroupSearch {
    factors: Factors,
    answers: Grid,
    tables: Grid,
    leasts: Grid,
    priors: Grid,
}

impl GroupSearch {
    /// Fills the `answer`. LLRs are extrinsic and unlimited if the job has priors. Otherwise those that took a search of more
    /// than two unknowns are clipped at [`LLR_LIMIT`], which lets the search pass over what is far from the best codeword.
    pub fn run(&mut self, job: &Job, forest: &Forest, observation: &Observation, answer: Answer) -> Effort {
        let (count, levels) = (forest.nodes.len(), job.code.constellation().axis().count);
        self.factors.prepare(job.code, forest);
        self.answers.reshape(forest.height + 1, count);
        if let Answer::Llrs(_) = answer {
            self.tables.reshape(forest.height * count, levels);
            self.leasts.reshape(forest.height, count);
            self.priors.reshape(count, levels);
        }
        vectorised!(simd => self.run_groups(simd, job, forest, observation, answer))
    }

    #[inline(always)]
    fn run_groups<S: Simd>(
        &mut self,
        simd: S,
        job: &Job,
        forest: &Forest,
        observation: &Observation,
        mut answer: Answer,
    ) -> Effort {
        let (code, count, planes) = (job.code, forest.nodes.len(), job.code.bits(1, job.code.uses()));
        let (mut effort, mut first_plane) = (Effort::uniform(codewords(code, observation), count), 0);
        // A first pass tries one level of each unknown.
        let mut allowance = job.plan.allowance(count as f32, effort.codewords as usize / LANES);
        for group in 0..observation.received.groups() {
            // The job's weights for each use are left out: under them the groups would no longer be independent.
            self.factors.factor(simd, (code, forest), observation, group);
            for codeword in observation.received.group(group).chunks_exact(code.size() * code.uses()) {
                let mut work = Work { budget: job.plan.node_budget, ..Work::default() };
                match &mut answer {
                    Answer::Bits(bytes) => {
                        allowance.earn(1);
                        work.budget = if forest.height > 2 { work.budget.min(allowance.share()) } else { u64::MAX };
                        self.factors.aim(simd, forest, codeword);
                        self.decide(simd, forest, &mut work, &mut bytes[2 * first_plane..]);
                        allowance.spend(work.nodes);
                    }
                    Answer::Llrs(llrs) if job.wanted.any(first_plane..first_plane + planes) => {
                        let priors = job.priors.map(|priors| &priors.as_chunks().0[first_plane..]);
                        self.factors.aim(simd, forest, codeword);
                        self.weigh(simd, forest, priors, &mut work, &mut llrs.as_chunks_mut().0[first_plane..]);
                    }
                    Answer::Llrs(_) => {}
                }
                effort.add_searches(
                    if forest.height > 2 && work.nodes > 0 { LANES } else { 0 },
                    work.nodes as usize,
                    false,
                );
                effort.over_budget += u64::from(work.cut_short.count_ones());
                first_plane += planes;
            }
        }
        effort
    }

    #[inline(always)]
    fn decide<S: Simd>(&mut self, simd: S, forest: &Forest, work: &mut Work, bytes: &mut [u8]) {
        let mut search = HardSearch { forest, factors: &mut self.factors, answers: &mut self.answers, work };
        for root in forest.trees(0, forest.nodes.len()) {
            search.least(root, 0, splat(simd, NEVER));
        }
        for (node, unknown) in self.factors.unknowns.iter().enumerate() {
            put_levels(self.answers.get(simd, 0, node), unknown.axis.bits(), &mut bytes[2 * unknown.first_plane..]);
        }
    }

    #[inline(always)]
    fn weigh<S: Simd>(
        &mut self,
        simd: S,
        forest: &Forest,
        priors: Option<&[Plane]>,
        work: &mut Work,
        llrs: &mut [Plane],
    ) {
        let Self { factors, answers, tables, leasts, priors: costs } = self;
        for (node, unknown) in factors.unknowns.iter().enumerate().filter(|_| priors.is_some()) {
            let own = &priors.unwrap_or_default()[unknown.first_plane..][..unknown.axis.bits()];
            for level in 0..unknown.axis.count {
                costs.set(node, level, prior_cost(simd, own, level, None));
            }
        }
        for root in forest.trees(0, forest.nodes.len()) {
            let (end, mut limit) = (forest.nodes[root].end, splat(simd, NEVER));
            let is_clipped = priors.is_none() && end > root + 2;
            if is_clipped {
                limit = HardSearch { forest, factors, answers, work }.least(root, 0, limit) + LLR_LIMIT;
            }
            Marginals { forest, factors, tables, leasts, priors: priors.map(|_| &*costs), work }.fill(root, 0, limit);
            for (node, unknown) in factors.unknowns.iter().enumerate().take(end).skip(root) {
                let bits = unknown.axis.bits();
                let own = priors.map_or(&[][..], |priors| &priors[unknown.first_plane..][..bits]);
                for bit in 0..bits {
                    let mut least = [limit; 2];
                    for level in 0..unknown.axis.count {
                        let mut metric = tables.get(simd, node, level) + prior_cost(simd, own, level, Some(bit));
                        // The budget may have ended the search before it came to the best codeword again.
                        if is_clipped && work.cut_short != 0 {
                            metric = answers.get(simd, 0, node).simd_eq(level as f32).select(limit - LLR_LIMIT, metric);
                        }
                        let side = gray(level) >> (bits - 1 - bit) & 1;
                        least[side] = least[side].min(metric);
                    }
                    (least[1] - least[0]).store_array(&mut llrs[unknown.first_plane + bit]);
                }
            }
        }
    }
}

type Plane = [f32; LANES];

/// What the `priors` of an unknown's bits hold against a `level`, with one bit perhaps `left_out`. A bit that agrees with its
/// prior costs nothing, so that a huge prior does not swamp the other terms.
#[inline(always)]
fn prior_cost<S: Simd>(simd: S, priors: &[Plane], level: usize, left_out: Option<usize>) -> Real<S> {
    let mut cost = splat(simd, 0.0);
    for (bit, prior) in priors.iter().enumerate().filter(|&(bit, _)| Some(bit) != left_out) {
        let sign = if gray(level) >> (priors.len() - 1 - bit) & 1 == 1 { 1.0 } else { -1.0 };
        cost += (Real::load_array_ref(simd, prior) * sign).max(0.0).min(NEVER / 1e6);
    }
    cost
}
