//! Runs a [`Plan`].

use super::answer::Answer;
use super::combiner::Combiner;
use super::effort::Effort;
use super::golden::{self, Candidates};
use super::lattice::{self, LatticeDecoder};
use super::leaks::Leaks;
use super::linear::{Equaliser, per_beam, points, symbolwise, unrotated};
use super::observation::{Observation, UseWeights, checked_bits, codewords};
use super::plan::{Algorithm, Detector, Output, Plan};
use super::stage::{Stage, Wanted};
use crate::code::{Code, Scheme};
use crate::modulation::Constellation;
use crate::{Complex32, LANES, Matrices};

/// The GCMB decoder, and the decoder of every other scheme.
///
/// Zero, singular, NaN and infinite inputs give arbitrary bits on their own subcarrier, in bounded time.
#[derive(Clone, Debug, Default)]
pub struct Decoder {
    detector: Detector,
    node_budget: Option<u64>,
    frame_budget: Option<u32>,
    /// The last plan, and what it is for.
    planned: Option<((Code, Output), Plan)>,
    combiner: Combiner,
    equaliser: Equaliser,
    candidates: Box<Candidates>,
    lattice: LatticeDecoder,
    leaks: Leaks,
    diagonal: Matrices,
}

impl Decoder {
    /// A decoder with the default node budgets: 100,000 a codeword for a sphere search, or 2,000 where it is the
    /// hybrid's fallback. The Golden code's own search is unlimited with [`Detector::Full`], and otherwise has 500,000.
    pub fn new(detector: Detector) -> Self {
        Self { detector, ..Self::default() }
    }

    /// A hybrid decoder that has met a `payload` of this shape and so many `streams`, and so need not allocate when link adaptation first
    /// sends plain SVD.
    pub(crate) fn hybrid_with_room(payload: &Matrices, streams: usize) -> Self {
        let mut own = Self::new(Detector::Full).with_node_budget(1);
        if let Ok(code) = Code::new(Scheme::Svd, streams, Constellation::Qam4) {
            let channel = Matrices::new(payload.carriers(), payload.rows(), streams);
            let observation = Observation { channel: &channel, received: payload, noise_variance: 1.0, ratios: &[] };
            own.decode(&code, &observation, &mut Vec::new());
        }
        Self { detector: Detector::Hybrid, node_budget: None, planned: None, ..own }
    }

    /// Limits the search for one codeword to about `nodes` nodes. That never changes the algorithm.
    #[must_use]
    pub fn with_node_budget(self, nodes: u64) -> Self {
        Self { node_budget: Some(nodes), planned: None, ..self }
    }

    /// Limits the searches for the bits of one whole observation to about the time of so many `passes` of the fast path;
    /// `None` lifts that limit. What is cut short counts in [`Effort::over_budget`].
    pub fn set_frame_budget(&mut self, passes: Option<u32>) {
        self.frame_budget = passes;
    }

    /// How it detects `code`.
    pub fn plan(&mut self, code: &Code, output: Output) -> Plan {
        self.planned.take_if(|(purpose, _)| *purpose != (*code, output));
        let plan = || {
            let usual = Plan::new(code, self.detector, output);
            ((*code, output), Plan { node_budget: self.node_budget.unwrap_or(usual.node_budget), ..usual })
        };
        Plan { frame_budget: self.frame_budget, ..self.planned.get_or_insert_with(plan).1 }
    }

    /// Replaces `bytes` with the decided bits.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn decode(&mut self, code: &Code, observation: &Observation, bytes: &mut Vec<u8>) -> Effort {
        self.decode_uneven(code, observation, UseWeights::default(), bytes)
    }

    /// [`Self::decode`] for codewords whose uses of the channel differ in noise. The paper's receiver ignores that.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn decode_uneven(
        &mut self,
        code: &Code,
        observation: &Observation,
        weights: UseWeights,
        bytes: &mut Vec<u8>,
    ) -> Effort {
        self.combining(observation, |own, square| own.decide(code, square, weights, bytes))
    }

    /// Calls `detect` once the receive antennas are combined.
    fn combining<T>(&mut self, observation: &Observation, detect: impl FnOnce(&mut Self, &Observation) -> T) -> T {
        let mut combiner = std::mem::take(&mut self.combiner);
        let answer = detect(self, &combiner.combine(observation));
        self.combiner = combiner;
        answer
    }

    fn decide(&mut self, code: &Code, observation: &Observation, weights: UseWeights, bytes: &mut Vec<u8>) -> Effort {
        bytes.resize(checked_bits(code, observation) / 8, 0);
        let weights = if observation.received.columns() == code.uses() { weights } else { UseWeights::default() };
        let plan = self.plan(code, Output::Bits);
        match plan.algorithm {
            Algorithm::GoldenMl => {
                let effort = golden::decide(code, observation, weights, &plan, &mut self.candidates, bytes);
                self.as_reported(effort)
            }
            Algorithm::TwoSymbols => self.two_symbols(code, observation, Answer::Bits(bytes)),
            Algorithm::GoldenLayers | Algorithm::PerBeam => self.ignoring_leaks(code, observation, Answer::Bits(bytes)),
            Algorithm::ZeroForcing | Algorithm::Mmse => {
                linearly(code, observation, plan.algorithm, Answer::Bits(bytes))
            }
            Algorithm::GoldenLayersAndTwoSymbols => self.decide_real_pairs(code, observation, bytes),
            _ => self.search_spheres(code, observation, weights, &plan, bytes),
        }
    }

    /// Replaces `llrs` with the max-log ln P(0)/P(1) of each bit. The 2×2 real-rotation schemes get them in O(√M)
    /// where the beams do not leak. Those from a sphere search are clipped at ±16.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn decode_soft(&mut self, code: &Code, observation: &Observation, llrs: &mut Vec<f32>) -> Effort {
        self.combining(observation, |own, square| own.compute_llrs(code, square, llrs))
    }

    fn compute_llrs(&mut self, code: &Code, observation: &Observation, llrs: &mut Vec<f32>) -> Effort {
        llrs.resize(checked_bits(code, observation), 0.0);
        let Plan { algorithm, node_budget, is_exact, .. } = self.plan(code, Output::Llrs);
        match algorithm {
            Algorithm::GoldenLayers | Algorithm::PerBeam => self.ignoring_leaks(code, observation, Answer::Llrs(llrs)),
            Algorithm::TwoSymbols => self.two_symbols(code, observation, Answer::Llrs(llrs)),
            Algorithm::ZeroForcing | Algorithm::Mmse => linearly(code, observation, algorithm, Answer::Llrs(llrs)),
            _ if algorithm.has_stages() => {
                let linear = self.run_stage(code, observation, Stage::Linear, Wanted::default(), llrs);
                linear.then(self.run_stage(code, observation, Stage::Whole, Wanted::default(), llrs))
            }
            _ => {
                self.equalise(code, observation);
                let has_leaks = self.equaliser.leaky.iter().any(|&lanes| lanes != 0);
                let is_whole = is_exact || (algorithm == Algorithm::LayerSphereAndSphere && has_leaks);
                self.lattice.llrs(code, observation, &self.equaliser, is_whole, node_budget, llrs)
            }
        }
    }

    /// One stage of an algorithm that [has them](Algorithm::has_stages). The linear one fills `llrs`, and must come first.
    pub(crate) fn run_stage(
        &mut self,
        code: &Code,
        observation: &Observation,
        stage: Stage,
        wanted: Wanted,
        llrs: &mut Vec<f32>,
    ) -> Effort {
        llrs.resize(checked_bits(code, observation), 0.0);
        let Plan { algorithm, is_exact, .. } = self.plan(code, Output::Llrs);
        match (algorithm, stage) {
            (Algorithm::TreeAndPropagation, Stage::Linear) => {
                self.equalise(code, observation);
                unrotated::llrs(code, &self.equaliser, llrs);
                Effort::uniform(
                    codewords(code, observation),
                    2 * code.size() * code.uses() * code.constellation().axis().count,
                )
            }
            (_, Stage::Linear) => {
                self.leaks.make_room(code, observation);
                self.ignoring_leaks(code, observation, Answer::Llrs(llrs))
            }
            (Algorithm::TreeAndPropagation, Stage::Short) => {
                lattice::propagate(code, observation, Some((&self.equaliser, &[])), llrs)
            }
            (Algorithm::TreeAndPropagation, Stage::Whole) => lattice::propagate(
                code,
                observation,
                (!is_exact).then_some((&self.equaliser, &self.equaliser.leaky)),
                llrs,
            ),
            (Algorithm::GoldenList, _) => golden::list_llrs(code, observation, stage, wanted, llrs),
            (Algorithm::PerBeamAndTwoSymbols | Algorithm::GoldenLayersAndTwoSymbols, _) => {
                self.mend_leaks(code, observation, lattice::two_symbol_llrs, (stage, wanted), llrs)
            }
            _ => self.mend_leaks(code, observation, golden::list_llrs, (stage, wanted), llrs),
        }
    }

    /// Whether a later stage can improve on the linear one that has just run.
    pub(crate) fn can_improve(&mut self, code: &Code) -> bool {
        !self.plan(code, Output::Llrs).algorithm.only_mends_leaks()
            || self.equaliser.leaky.iter().any(|&lanes| lanes != 0)
    }

    /// Whether it has stages for the LLRs of `code`.
    pub(crate) fn has_stages(&mut self, code: &Code) -> bool {
        self.plan(code, Output::Llrs).algorithm.has_stages()
    }

    /// Whether [`llrs_with_priors`](super::llrs_with_priors) improves on its soft output for this `code`. The paper's
    /// receiver and the linear ones are left as they are.
    pub fn gains_from_priors(&self, code: &Code) -> bool {
        matches!(self.detector, Detector::Hybrid | Detector::Full) && code.is_golden() && code.scheme().is_beamformed()
    }

    /// Replaces `points` with the first layer of each subcarrier: what a constellation display shows.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn scatter(&mut self, code: &Code, observation: &Observation, points: &mut Vec<Complex32>) {
        self.combining(observation, |own, square| own.equalise(code, square));
        points::first_layers(code, &self.equaliser, observation.ratios, points);
    }

    /// Replaces `points` with all of them: by group of [`LANES`] subcarriers, layer, subcarrier, and then symbol. One on
    /// a beam without gain is 0.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn points(&mut self, code: &Code, observation: &Observation, points: &mut Vec<Complex32>) {
        self.combining(observation, |own, square| own.equalise(code, square));
        points::all_layers(code, &self.equaliser, observation.ratios, points);
    }

    fn equalise(&mut self, code: &Code, observation: &Observation) {
        checked_bits(code, observation);
        self.equaliser.run(code, observation, self.detector);
    }

    /// The full detector has no fast path, even where its proof is quick.
    fn as_reported(&self, effort: Effort) -> Effort {
        Effort { fast: if self.detector == Detector::Full { 0 } else { effort.fast }, ..effort }
    }

    fn ignoring_leaks(&mut self, code: &Code, observation: &Observation, answer: Answer) -> Effort {
        self.equalise(code, observation);
        self.layer_by_layer(code, observation, answer)
    }

    fn layer_by_layer(&self, code: &Code, observation: &Observation, answer: Answer) -> Effort {
        let passes = if let Answer::Llrs(_) = answer { 2 } else { 1 };
        match code.is_golden() || code.scheme() == Scheme::Custom {
            true => golden::layers(code, &self.equaliser, observation.ratios, answer),
            false => per_beam::detect(code, &self.equaliser, answer),
        }
        Effort::uniform(codewords(code, observation), passes * 2 * code.uses() * code.constellation().axis().count)
    }

    /// Improves the LLRs of the subcarriers that leak, by a `search`.
    fn mend_leaks(
        &mut self,
        code: &Code,
        observation: &Observation,
        search: fn(&Code, &Observation, Stage, Wanted, &mut [f32]) -> Effort,
        (stage, wanted): (Stage, Wanted),
        llrs: &mut [f32],
    ) -> Effort {
        // A short search is not worth the gathering.
        if stage == Stage::Short || Leaks::are_everywhere(&self.equaliser.leaky) {
            return search(code, observation, stage, wanted, llrs);
        }
        let (per_group, planes) = (observation.received.columns() / code.uses(), code.bits(1, code.uses()));
        let lanes = self.equaliser.leaky.iter().flat_map(|&lanes| std::iter::repeat_n(lanes, per_group)).enumerate();
        let lanes =
            lanes.map(|(index, lanes)| if wanted.any(index * planes..(index + 1) * planes) { lanes } else { 0 });
        let mut effort = Effort::uniform(codewords(code, observation), 0);
        self.leaks.gather(
            code,
            observation,
            lanes,
            |leaky, llrs| search(code, leaky, stage, Wanted::default(), llrs),
            &mut effort,
        );
        self.leaks.scatter(code, |plane, lane, llr| llrs[plane * LANES + lane] = llr);
        effort
    }

    fn two_symbols(&mut self, code: &Code, observation: &Observation, answer: Answer) -> Effort {
        if self.detector != Detector::Fast {
            return self.as_reported(lattice::two_symbols(code, observation, answer));
        }
        self.equalise(code, observation);
        self.equaliser.without_leak(code, &mut self.diagonal);
        let (channel, received) = (&self.diagonal, &self.equaliser.streams);
        lattice::two_symbols(code, &Observation { channel, received, noise_variance: 1.0, ratios: &[] }, answer)
    }

    fn decide_real_pairs(&mut self, code: &Code, observation: &Observation, bytes: &mut [u8]) -> Effort {
        let mut effort = self.ignoring_leaks(code, observation, Answer::Bits(bytes));
        if Leaks::are_everywhere(&self.equaliser.leaky) {
            return Effort { fast: 0, ..effort.then(lattice::two_symbols(code, observation, Answer::Bits(bytes))) };
        }
        let lanes =
            self.equaliser.leaky.iter().flat_map(|&lanes| std::iter::repeat_n(lanes, observation.received.columns()));
        let search = |leaky: &Observation, llrs: &mut [f32]| lattice::two_symbols(code, leaky, Answer::Llrs(llrs));
        self.leaks.gather(code, observation, lanes, search, &mut effort);
        self.leaks.scatter_bits(code, bytes);
        effort
    }

    /// Decides each layer, and then looks again at the codewords that the `plan` calls for.
    fn search_spheres(
        &mut self,
        code: &Code,
        observation: &Observation,
        weights: UseWeights,
        plan: &Plan,
        bytes: &mut [u8],
    ) -> Effort {
        self.equalise(code, observation);
        let mut effort = self.lattice.decide_layers(code, observation, &self.equaliser, plan.node_budget, bytes);
        match plan.algorithm {
            Algorithm::LayerSphere => {}
            Algorithm::LayerSphereAndPropagation if weights.0.is_empty() && Leaks::are_slight(observation.channel) => {
                let propagate =
                    |doubtful: &Observation, llrs: &mut [f32]| lattice::propagate(code, doubtful, None, llrs);
                self.leaks.gather(code, observation, self.lattice.doubts(), propagate, &mut effort);
                self.leaks.scatter_bits(code, bytes);
            }
            _ => self.lattice.search_whole(code, observation, weights, plan, bytes, &mut effort),
        }
        effort
    }
}

fn linearly(code: &Code, observation: &Observation, algorithm: Algorithm, answer: Answer) -> Effort {
    symbolwise::detect(code, observation, algorithm, answer);
    Effort::uniform(codewords(code, observation), 2 * code.size() * code.uses())
}
