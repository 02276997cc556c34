//! Runs a [`Plan`].

use super::answer::Answer;
use super::combiner::Combiner;
use super::effort::Effort;
use super::engines::Engines;
use super::leaks::Leaks;
use super::linear::points;
use super::observation::{Observation, UseWeights, checked_bits};
use super::plan::{Detector, Engine, Output, Plan};
use super::planner::has_small_groups;
use super::stage::{Job, Stage, Wanted};
use crate::code::{Code, Scheme};
use crate::modulation::Constellation;
use crate::{Complex32, Error, LANES, Matrices, ensure};

/// The plans that a decoder keeps: more than link adaptation chooses among.
const KEPT_PLANS: usize = 32;

/// The GCMB decoder, and the decoder of every other code.
///
/// Zero, singular, NaN and infinite inputs give arbitrary bits on their own subcarrier, in bounded time.
#[derive(Clone, Debug, Default)]
pub struct Decoder {
    detector: Detector,
    node_budget: Option<u64>,
    frame_budget: Option<u32>,
    /// The plan of each mode that it has met, the latest first.
    plans: Box<[Option<(Code, Output, Plan)>; KEPT_PLANS]>,
    combiner: Combiner,
    engines: Engines,
    leaks: Leaks,
}

impl Decoder {
    /// A decoder with the default node budgets: 100,000 a codeword for a sphere search, or 2,000 where it is the
    /// hybrid's fallback. The Golden code's own search and the search by groups are unlimited with [`Detector::Full`], and
    /// otherwise have 500,000 and 100,000.
    pub fn new(detector: Detector) -> Self {
        Self { detector, ..Self::default() }
    }

    /// A hybrid decoder that has met a `payload` of this shape and this many `streams`, and so need not allocate when link
    /// adaptation first sends plain SVD.
    pub(crate) fn hybrid_with_room(payload: &Matrices, streams: usize) -> Self {
        let mut own = Self::new(Detector::Full).with_node_budget(1);
        if let Ok(code) = Code::new(Scheme::Svd, streams, Constellation::Qam4) {
            let channel = Matrices::new(payload.carriers(), payload.rows(), streams);
            let observation = Observation { channel: &channel, received: payload, noise_variance: 1.0, ratios: &[] };
            own.decode(&code, &observation, &mut Vec::new());
            if let Ok(largest) = Code::new(Scheme::Svd, streams, Constellation::Qam256) {
                own.leaks.make_room(&largest, &observation);
                own.engines.make_room(largest.bits(payload.carriers(), payload.columns()));
            }
        }
        Self { detector: Detector::Hybrid, node_budget: None, plans: Box::default(), ..own }
    }

    /// Limits the search for one codeword to about `nodes` nodes. That never changes the algorithm.
    #[must_use]
    pub fn with_node_budget(self, nodes: u64) -> Self {
        Self { node_budget: Some(nodes), ..self }
    }

    /// [`Self::with_node_budget`] between frames; `None` brings back the default budgets.
    pub fn set_node_budget(&mut self, nodes: Option<u64>) {
        self.node_budget = nodes;
    }

    /// Limits the searches for the bits of one whole observation to about the time of this many `passes` of the fast path;
    /// `None` lifts that limit. What is cut short counts in [`Effort::over_budget`].
    pub fn set_frame_budget(&mut self, passes: Option<u32>) {
        self.frame_budget = passes;
    }

    /// How the decoder detects `code`. The planner runs only when a mode is first met.
    pub fn plan(&mut self, code: &Code, output: Output) -> Plan {
        let known =
            self.plans.iter().flatten().find(|known| (known.0, known.1) == (*code, output)).map(|known| known.2);
        let plan = known.unwrap_or_else(|| {
            self.plans.rotate_right(1);
            self.plans[0].insert((*code, output, Plan::new(code, self.detector, output))).2
        });
        Plan { node_budget: self.node_budget.unwrap_or(plan.node_budget), frame_budget: self.frame_budget, ..plan }
    }

    /// Replaces `bytes` with the decided bits.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn decode(&mut self, code: &Code, observation: &Observation, bytes: &mut Vec<u8>) -> Effort {
        self.decode_uneven(code, observation, UseWeights::default(), bytes)
    }

    /// [`Self::decode`] for codewords whose uses of the channel differ in noise. The paper's receiver and the search by
    /// groups ignore that.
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
        let weights = if observation.received.columns() == code.uses() { weights } else { UseWeights::default() };
        let job = Job { weights, ..Job::new(code, self.plan(code, Output::Bits)) };
        self.combining(observation, |own, square| {
            bytes.resize(checked_bits(code, square) / 8, 0);
            own.both_passes(&job, square, Answer::Bits(bytes))
        })
    }

    /// Replaces `llrs` with the max-log ln P(0)/P(1) of each bit. The 2×2 real-rotation schemes get them in O(√M)
    /// where the beams do not leak. Those from a search of the whole codeword are clipped at ±16.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn decode_soft(&mut self, code: &Code, observation: &Observation, llrs: &mut Vec<f32>) -> Effort {
        let job = Job::new(code, self.plan(code, Output::Llrs));
        self.combining(observation, |own, square| {
            llrs.resize(checked_bits(code, square), 0.0);
            own.both_passes(&job, square, Answer::Llrs(llrs))
        })
    }

    /// Replaces `llrs` with the exact max-log LLRs on any channel, given the `priors` of the bits. They are extrinsic: a bit's
    /// LLR takes in the priors of all other bits, but not its own. This fails for HEX, and for a code whose exact search
    /// would have more than a million candidates.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`, or there is not one prior for each bit.
    pub fn decode_with_priors(
        &mut self,
        code: &Code,
        observation: &Observation,
        priors: &[f32],
        llrs: &mut Vec<f32>,
    ) -> Result<Effort, Error> {
        ensure!(
            has_small_groups(code, false),
            "priors need an exact search of QAM, and {code:?} is too large for one: choose fewer streams or a smaller QAM"
        );
        let plan = Plan { node_budget: u64::MAX, ..self.plan(code, Output::Llrs) };
        let job = Job { priors: Some(priors), ..Job::new(code, plan) };
        Ok(self.combining(observation, |own, square| {
            assert!(priors.len() == checked_bits(code, square), "not one prior for each bit");
            llrs.resize(priors.len(), 0.0);
            own.engines.run(Engine::Groups, &job, square, Answer::Llrs(llrs))
        }))
    }

    /// Calls `detect` once the receive antennas are combined.
    fn combining<T>(&mut self, observation: &Observation, detect: impl FnOnce(&mut Self, &Observation) -> T) -> T {
        let mut combiner = std::mem::take(&mut self.combiner);
        let answer = detect(self, &combiner.combine(observation));
        self.combiner = combiner;
        answer
    }

    fn both_passes(&mut self, job: &Job, observation: &Observation, mut answer: Answer) -> Effort {
        let first = self.run_stage(job, observation, answer.reborrow());
        let whole = Job { stage: Stage::Whole, ..*job };
        let effort = job.plan.second.map_or(first, |_| first.then(self.run_stage(&whole, observation, answer)));
        // The full detector has no fast path, even where its proof is quick.
        Effort { fast: if self.detector == Detector::Full { 0 } else { effort.fast }, ..effort }
    }

    /// Runs one stage of a job's plan on a square channel. The first stage fills the `answer`, and must come first.
    pub(crate) fn run_stage(&mut self, job: &Job, observation: &Observation, answer: Answer) -> Effort {
        let (Self { engines, leaks, .. }, Plan { first, second, is_exact, .. }) = (self, job.plan);
        let Some(mut engine) = second.filter(|_| job.stage != Stage::First) else {
            if second.is_some() && !is_exact {
                leaks.make_room(job.code, observation);
                engines.make_room(checked_bits(job.code, observation));
            }
            if first.needs_equaliser() {
                engines.equalise(job, observation);
            }
            return engines.run(first, job, observation, answer);
        };
        if engine == Engine::Propagation && !(job.weights.0.is_empty() && Leaks::are_slight(observation.channel)) {
            engine = Engine::Sphere;
        }
        // These engines pass over what is not in doubt by themselves, and a short search is not worth the gathering.
        let skips = matches!((engine, &answer), (Engine::Tree, _) | (Engine::Sphere, Answer::Bits(_)));
        if is_exact || skips || job.stage == Stage::Short || Leaks::are_everywhere(&engines.doubts) {
            return engines.run(engine, job, observation, answer);
        }
        leaks.gather(job, observation, &engines.doubts);
        let gathered = Job { wanted: Wanted::default(), weights: UseWeights::default(), ..*job };
        leaks.mend(job.code, observation, answer, |doubtful, answer| engines.run(engine, &gathered, doubtful, answer))
    }

    /// Whether a `plan`'s second pass can improve on its first, which has just run.
    pub(crate) fn can_improve(&self, plan: &Plan) -> bool {
        plan.is_exact || plan.second == Some(Engine::Tree) || self.engines.doubts.iter().any(|&lanes| lanes != 0)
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
        self.equalised(code, observation, Some(1), points);
        points.retain(|point| point.is_finite());
    }

    /// Replaces `points` with all of them: by group of [`LANES`] subcarriers, layer, subcarrier, and then symbol. One on
    /// a beam without gain is 0.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn points(&mut self, code: &Code, observation: &Observation, points: &mut Vec<Complex32>) {
        self.equalised(code, observation, None, points);
        points.iter_mut().filter(|point| !point.is_finite()).for_each(|point| *point = Complex32::ZERO);
    }

    /// Replaces `points` with the symbols of each subcarrier's first `layers`, or of all its layers.
    fn equalised(
        &mut self,
        code: &Code,
        observation: &Observation,
        layers: Option<usize>,
        points: &mut Vec<Complex32>,
    ) {
        let (detector, rows) = (self.detector, code.symbols_in_column());
        let bits = self.combining(observation, |Self { engines, .. }, square| {
            let bits = checked_bits(code, square);
            match code.is_threaded() {
                true => engines.equaliser.run(code, square, detector),
                false => engines.widely_linear.filter(code, square, square.noise_variance),
            }
            bits
        });
        let (Engines { equaliser, widely_linear, .. }, carriers) = (&self.engines, observation.received.carriers());
        points.clear();
        for first in (0..carriers).step_by(LANES) {
            for column in 0..layers.unwrap_or(bits / (carriers * rows * code.constellation().bits())) {
                for carrier in first..first + LANES {
                    match code.is_threaded() {
                        true => {
                            points.extend(&points::layer(code, equaliser, observation.ratios, carrier, column)[..rows])
                        }
                        false => points.extend((0..rows).map(|row| widely_linear.symbols.get(carrier, row, column))),
                    }
                }
            }
        }
    }
}
