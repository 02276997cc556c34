//! Maximum-likelihood (ML) detection and max-log soft output, for every scheme.
//!
//! With ideal feedback the columns of H·V̂ are orthogonal, and a codeword falls into small independent problems. With
//! quantised, stale or missing feedback the beams leak into each other, and [`Detector`] says what happens then.

pub(crate) mod bound;
mod equaliser;
mod golden;
mod golden_list;
mod golden_search;
mod informed;
mod lane_sphere;
mod lattice;
mod layers;
mod leaks;
mod pair;
mod points;
mod sphere;
mod two_symbols;
mod wide;

use std::ops::AddAssign;

pub use bound::gcmb_union_bound;

use crate::code::{Code, Scheme};
use crate::modulation::{Constellation, put_label};
use crate::{LANES, Matrices};
use equaliser::Equaliser;
use golden_search::Candidates;
pub use informed::reweigh;
use lattice::LatticeDecoder;
use leaks::Leaks;

named_enum! {
    /// What a [`Decoder`] does about beams that leak into each other.
    pub enum Detector {
        /// Cancels a small leak and decodes layer by layer; searches the whole codeword where the leak is large. For soft
        /// output that search has a bounded cost, and is close to ML.
        #[default]
        Hybrid = "hybrid",
        /// The paper's receiver: applies Uᴴ and ignores the leak.
        Fast = "fast",
        /// Exact ML over the whole codeword, whatever the feedback.
        Full = "full",
    }
}

/// What the receiver knows about a run of codewords.
#[derive(Clone, Copy, Debug)]
pub struct Observation<'a> {
    /// H·V̂, for the V̂ that the transmitter used.
    pub channel: &'a Matrices,
    /// One row for each antenna, and whole codewords of columns.
    pub received: &'a Matrices,
    /// N0, in each complex entry of `received`. It may be zero.
    pub noise_variance: f32,
    /// The adaptive precoder's λ2/λ1 on each subcarrier, or empty.
    pub ratios: &'a [u8],
}

/// For an observation with one codeword on each subcarrier: a factor for each of its uses that gives them all the same
/// noise. Each group of subcarriers takes the next factors, which start again when they run out. None are all 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct UseWeights<'a>(pub &'a [f32]);

impl UseWeights<'_> {
    /// The factors of a group's codeword, unless they are all 1.
    #[inline(always)]
    fn of(&self, group: usize, uses: usize) -> Option<&[f32]> {
        let first = (group * uses).checked_rem(self.0.len())?;
        self.0.get(first..first + uses).filter(|factors| factors.iter().any(|&factor| factor != 1.0))
    }
}

/// The work that decoding took. A node is one level tried for one real unknown, or one point of a search tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effort {
    /// Codewords decoded.
    pub codewords: u64,
    /// Those that needed no search of the whole codeword.
    pub fast: u64,
    /// Those whose search ran out of nodes. They hold the best answer found, which may not be the ML one.
    pub over_budget: u64,
    /// Nodes in all.
    pub nodes: u64,
    /// Nodes of the hardest codeword.
    pub worst_nodes: u64,
}

impl AddAssign for Effort {
    fn add_assign(&mut self, other: Self) {
        self.codewords += other.codewords;
        self.fast += other.fast;
        self.over_budget += other.over_budget;
        self.nodes += other.nodes;
        self.worst_nodes = self.worst_nodes.max(other.worst_nodes);
    }
}

impl Effort {
    /// Codewords that each took the fast path in `nodes` nodes.
    fn uniform(codewords: usize, nodes: usize) -> Self {
        let (codewords, nodes) = (codewords as u64, nodes as u64);
        Self { codewords, fast: codewords, over_budget: 0, nodes: codewords * nodes, worst_nodes: nodes }
    }
}

/// The GCMB decoder, and the decoder of every other scheme.
///
/// Zero, singular, NaN and infinite inputs give arbitrary bits on their own subcarrier, in bounded time.
#[derive(Clone, Debug, Default)]
pub struct Decoder {
    detector: Detector,
    node_budget: Option<u64>,
    equaliser: Equaliser,
    candidates: Box<Candidates>,
    lattice: LatticeDecoder,
    leaks: Leaks,
    diagonal: Matrices,
}

impl Decoder {
    /// A decoder with the default node budgets: 100,000 a codeword for a sphere search, or 2,000 where it is the
    /// hybrid's fallback. The Golden code's own search is unlimited with [`Detector::Full`], and otherwise has 500,000,
    /// which only 256-QAM can reach.
    pub fn new(detector: Detector) -> Self {
        Self { detector, ..Self::default() }
    }

    /// A hybrid decoder that has met a `payload` of this shape, and so need not allocate when an automatic rate first
    /// sends plain SVD.
    pub(crate) fn hybrid_with_room(payload: &Matrices) -> Self {
        let mut own = Self::new(Detector::Full).with_node_budget(1);
        if let Ok(code) = Code::new(Scheme::Svd, payload.rows(), Constellation::Qam4) {
            let channel = Matrices::new(payload.carriers(), payload.rows(), payload.rows());
            let observation = Observation { channel: &channel, received: payload, noise_variance: 1.0, ratios: &[] };
            own.decode(&code, &observation, &mut Vec::new());
        }
        Self { detector: Detector::Hybrid, node_budget: None, ..own }
    }

    /// Limits the search for one codeword to about `nodes` nodes.
    #[must_use]
    pub fn with_node_budget(self, nodes: u64) -> Self {
        Self { node_budget: Some(nodes), ..self }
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
        let weights = if self.detector == Detector::Fast || observation.received.columns() != code.uses() {
            UseWeights::default()
        } else {
            weights
        };
        bytes.resize(checked_bits(code, observation) / 8, 0);
        let (fast, full) = (self.detector == Detector::Fast, self.detector == Detector::Full);
        let exact = self.is_exact(code);
        if code.is_golden() && !fast {
            let budget = self.node_budget.unwrap_or(if full { u64::MAX } else { 500_000 });
            let effort = golden::decode(code, observation, weights, exact, budget, &mut self.candidates, bytes);
            return Effort { fast: if full { 0 } else { effort.fast }, ..effort };
        }
        // At 256-QAM the sphere search, which prunes, takes half the time of trying every point.
        let is_small_fpmb = code.scheme() == Scheme::Fpmb && code.constellation().size() < 256;
        if code.antennas() == 2 && (is_small_fpmb || (code.constellation().is_pair() && !fast)) {
            return self.two_symbols(code, observation, bytes, &mut []);
        }
        self.equaliser.run(code, observation, self.detector);
        if code.scheme() == Scheme::OneBeam || (fast && layers::fit(code)) {
            return layers::decide(code, &self.equaliser, observation.ratios, bytes);
        }
        let budget = self.sphere_budget(code);
        let mut effort = self.lattice.decide_layers(code, observation, &self.equaliser, budget, bytes);
        let wants_search = exact || !weights.0.is_empty() || self.node_budget.is_some();
        if wants_search || !wide::can_replace_search(code) || !Leaks::are_slight(observation.channel) {
            self.lattice.search_whole(code, (observation, weights), exact, budget, bytes, &mut effort);
            return effort;
        }
        let propagate = |doubtful: &Observation, llrs: &mut [f32]| wide::weigh(code, doubtful, None, llrs);
        self.leaks.weigh(code, observation, self.lattice.doubts(), propagate, &mut effort);
        self.leaks.scatter(code, |plane, lane, llr| put_label((llr < 0.0).into(), 1, lane, &mut bytes[2 * plane..]));
        effort
    }

    /// Replaces `llrs` with the max-log ln P(0)/P(1) of each bit. The 2×2 real-rotation schemes get them in O(√M)
    /// where the beams do not leak. Those from the sphere decoder are clipped at ±16: with [`Detector::Full`], and above
    /// 2×2 for HEX and FPMB.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn decode_soft(&mut self, code: &Code, observation: &Observation, llrs: &mut Vec<f32>) -> Effort {
        llrs.resize(checked_bits(code, observation), 0.0);
        let (scheme, exact, full) = (code.scheme(), self.is_exact(code), self.detector == Detector::Full);
        if code.antennas() == 2 && (scheme == Scheme::Fpmb || (scheme == Scheme::Svd && full)) {
            return self.two_symbols(code, observation, &mut [], llrs);
        }
        self.equaliser.run(code, observation, self.detector);
        if scheme == Scheme::OneBeam {
            return layers::weigh(code, &self.equaliser, observation.ratios, llrs);
        }
        if layers::fit(code) && !full {
            let leaky = &self.equaliser.leaky;
            let search = if code.is_golden() {
                golden_list::weigh
            } else {
                |code: &Code, leaky: &Observation, llrs: &mut [f32]| two_symbols::run(code, leaky, &mut [], llrs)
            };
            if exact || Leaks::are_everywhere(leaky) {
                return Effort { fast: 0, ..search(code, observation, llrs) };
            }
            let mut effort = layers::weigh(code, &self.equaliser, observation.ratios, llrs);
            let per_group = observation.received.columns() / code.uses();
            let lanes = leaky.iter().flat_map(|&lanes| std::iter::repeat_n(lanes, per_group));
            self.leaks.weigh(code, observation, lanes, |leaky, llrs| search(code, leaky, llrs), &mut effort);
            self.leaks.scatter(code, |plane, lane, llr| llrs[plane * LANES + lane] = llr);
            return effort;
        }
        if code.is_real() && !full {
            return wide::weigh(code, observation, (!exact).then_some(&self.equaliser), llrs);
        }
        // A codeword of one use is no harder than its one layer.
        let is_whole = exact
            || (self.detector == Detector::Hybrid
                && code.uses() == 1
                && self.equaliser.leaky.iter().any(|&lanes| lanes != 0));
        let budget = self.node_budget.unwrap_or(100_000);
        self.lattice.weigh(code, observation, &self.equaliser, is_whole, budget, llrs)
    }

    /// Whether [`reweigh`] improves on its soft output for this `code`. The paper's receiver is left as it is.
    pub fn can_reweigh(&self, code: &Code) -> bool {
        self.detector != Detector::Fast && code.is_golden() && code.scheme().is_beamformed()
    }

    /// Fills `bytes`, or `llrs` if `bytes` is empty.
    fn two_symbols(&mut self, code: &Code, observation: &Observation, bytes: &mut [u8], llrs: &mut [f32]) -> Effort {
        if self.detector != Detector::Fast {
            let effort = two_symbols::run(code, observation, bytes, llrs);
            return Effort { fast: if self.detector == Detector::Full { 0 } else { effort.fast }, ..effort };
        }
        self.equaliser.run(code, observation, self.detector);
        self.equaliser.without_leak(code, &mut self.diagonal);
        let equalised = Observation {
            channel: &self.diagonal,
            received: &self.equaliser.streams,
            noise_variance: 1.0,
            ratios: &[],
        };
        two_symbols::run(code, &equalised, bytes, llrs)
    }

    /// Whether every codeword is taken as a whole. An open-loop scheme has no beams for the hybrid to rely on.
    fn is_exact(&self, code: &Code) -> bool {
        self.detector == Detector::Full || (self.detector == Detector::Hybrid && !code.scheme().is_beamformed())
    }

    fn sphere_budget(&self, code: &Code) -> u64 {
        self.node_budget.unwrap_or(if self.is_exact(code) { 100_000 } else { 2_000 })
    }
}

fn checked_bits(code: &Code, Observation { channel, received, .. }: &Observation) -> usize {
    let sizes = [channel.rows(), channel.columns(), received.rows()];
    assert!(sizes == [code.antennas(); 3] && channel.carriers() == received.carriers(), "shapes do not fit the code");
    assert!(received.columns().is_multiple_of(code.uses()), "not whole codewords");
    code.bits(received.carriers(), received.columns())
}

/// Runs `$body` with the constant `$levels` set to the levels on an axis of a QAM, so that loops unroll.
macro_rules! with_levels {
    ($qam:expr, $levels:ident => $body:expr) => {
        with_levels!($qam, $levels => $body, 2, 4, 8)
    };
    ($qam:expr, $levels:ident => $body:expr, $($count:literal),+) => {
        match $qam.axis().count {
            $($count => {
                const $levels: usize = $count;
                $body
            })+
            _ => {
                const $levels: usize = 16;
                $body
            }
        }
    };
}
use with_levels;
