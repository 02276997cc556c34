//! The kernels that a [`Plan`](super::Plan) is made of. Each is an *engine* for one structure of a code.

use super::answer::Answer;
use super::effort::Effort;
use super::golden::{self, Candidates};
use super::groups::GroupSearch;
use super::lattice::{self, LatticeDecoder};
use super::linear::{Equaliser, WidelyLinear, per_beam, symbolwise, unrotated};
use super::observation::{Observation, codewords};
use super::plan::{Detector, Engine};
use super::stage::{Job, Stage};
use crate::Matrices;

/// The engines' buffers.
#[derive(Clone, Debug, Default)]
pub(super) struct Engines {
    pub equaliser: Equaliser,
    pub widely_linear: WidelyLinear,
    /// For each codeword of each group, the lanes whose answer from the first pass cannot be trusted.
    pub doubts: Vec<u64>,
    candidates: Box<Candidates>,
    lattice: LatticeDecoder,
    groups: GroupSearch,
    diagonal: Matrices,
    llrs: Vec<f32>,
}

impl Engines {
    /// Separates the beams, and doubts every codeword whose beams leak.
    pub fn equalise(&mut self, job: &Job, observation: &Observation) {
        self.equaliser.run(job.code, observation, job.plan.detector);
        let per_group = observation.received.columns() / job.code.uses();
        self.doubts.clear();
        self.doubts.extend(self.equaliser.leaky.iter().flat_map(|&lanes| std::iter::repeat_n(lanes, per_group)));
    }

    /// Fills the `answer`. An engine that [needs the equaliser](Engine::needs_equaliser) takes its last output.
    pub fn run(&mut self, engine: Engine, job: &Job, observation: &Observation, answer: Answer) -> Effort {
        let (Job { code, plan, stage, wanted, .. }, equaliser) = (*job, &self.equaliser);
        let in_nodes = |nodes: usize| Effort::uniform(codewords(code, observation), nodes);
        let levels = code.constellation().axis().count * if let Answer::Llrs(_) = answer { 2 } else { 1 };
        match (engine, answer) {
            (Engine::PerBeam, answer) => {
                per_beam::detect(code, equaliser, answer);
                in_nodes(2 * levels)
            }
            (Engine::RealPairs, answer) => {
                golden::layers(code, equaliser, observation.ratios, answer);
                in_nodes(2 * code.uses() * levels)
            }
            (Engine::ZeroForcing | Engine::Mmse, answer) => {
                let sigma = if engine == Engine::Mmse { observation.noise_variance } else { 0.0 };
                if code.is_threaded() {
                    symbolwise::detect(code, observation, sigma, answer);
                } else {
                    self.widely_linear.filter(code, observation, sigma);
                    self.widely_linear.slice(code, answer);
                }
                in_nodes(2 * code.symbols())
            }
            (Engine::Groups, answer) => self.groups.run(job, code.dispersion().forest(false), observation, answer),
            (Engine::BeamGroups, answer) => {
                let separate = equaliser.without_leak(code, &mut self.diagonal);
                let effort = self.groups.run(job, code.dispersion().forest(true), &separate, answer);
                Effort { fast: effort.codewords, ..effort }
            }
            (Engine::TwoSymbols, answer) if plan.detector == Detector::Fast => {
                self.equaliser.run(code, observation, Detector::Fast);
                lattice::two_symbols(job, &self.equaliser.without_leak(code, &mut self.diagonal), answer)
            }
            (Engine::TwoSymbols, answer) => lattice::two_symbols(job, observation, answer),
            (Engine::GoldenMl, Answer::Bits(bytes)) => golden::decide(job, observation, &mut self.candidates, bytes),
            (Engine::LayerSphere, Answer::Bits(bytes)) => {
                self.lattice.decide_layers(job, equaliser, &mut self.doubts, bytes)
            }
            (Engine::Sphere, Answer::Bits(bytes)) => self.lattice.search_whole(job, observation, &self.doubts, bytes),
            (_, Answer::Bits(bytes)) => {
                // The other engines give only LLRs, whose signs are the bits.
                let mut llrs = std::mem::take(&mut self.llrs);
                llrs.resize(8 * bytes.len(), 0.0);
                let effort = self.run(engine, job, observation, Answer::Llrs(&mut llrs));
                vectorised!(simd => Answer::Bits(bytes).put(simd, 0, &llrs));
                self.llrs = llrs;
                effort
            }
            (Engine::GoldenMl | Engine::GoldenList, Answer::Llrs(llrs)) => {
                golden::list_llrs(code, observation, stage, wanted, llrs)
            }
            (Engine::Unrotated, Answer::Llrs(llrs)) => {
                unrotated::llrs(code, equaliser, llrs);
                in_nodes(code.symbols() * levels)
            }
            (Engine::Tree, Answer::Llrs(llrs)) => {
                let leaky = if stage == Stage::Short {
                    Some(&[][..])
                } else {
                    (!plan.is_exact).then_some(&equaliser.leaky[..])
                };
                lattice::propagate(code, observation, leaky.map(|leaky| (equaliser, leaky)), llrs)
            }
            (Engine::Propagation, Answer::Llrs(llrs)) => lattice::propagate(code, observation, None, llrs),
            (Engine::LayerSphere, Answer::Llrs(llrs)) => self.lattice.llrs(job, observation, Some(equaliser), llrs),
            (Engine::LayerOrWholeSphere, Answer::Llrs(llrs)) => {
                let has_no_leak = equaliser.leaky.iter().all(|&lanes| lanes == 0);
                self.lattice.llrs(job, observation, has_no_leak.then_some(equaliser), llrs)
            }
            (Engine::Sphere, Answer::Llrs(llrs)) => self.lattice.llrs(job, observation, None, llrs),
        }
    }

    /// Makes room for the LLRs from which the bits of an `observation` may be decided.
    pub fn make_room(&mut self, bits: usize) {
        self.llrs.reserve(bits.saturating_sub(self.llrs.len()));
    }
}
