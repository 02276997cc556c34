//! A plan: the passes that detect one code, and what they cost.

use std::fmt;

use super::allowance::Allowance;
use crate::code::Code;

named_enum! {
    /// What a [`Decoder`](super::Decoder) does about beams that leak into each other.
    pub enum Detector {
        /// Cancels a small leak and decodes layer by layer; searches the whole codeword where the leak is large. For soft
        /// output that search has a bounded cost, and is close to ML.
        #[default]
        Hybrid = "hybrid",
        /// The paper's receiver: applies Uᴴ and ignores the leak.
        Fast = "fast",
        /// Exact ML over the whole codeword, whatever the feedback.
        Full = "full",
        ;
        /// Zero forcing: inverts the channel and the code, and takes each symbol by itself.
        Zf = "zf",
        /// The unbiased MMSE filter over the channel and the code, and then each symbol by itself.
        Mmse = "mmse",
    }
}

impl Detector {
    /// [`Self::ALL`], which are ML on orthogonal beams, and then the linear ones.
    pub const WITH_LINEAR: &[Self] = Self::EVERY;
    /// The names of [`Self::WITH_LINEAR`].
    pub const NAMES_WITH_LINEAR: &[&str] = Self::EVERY_NAME;
}

/// The kind of answer that is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    /// Hard decisions.
    Bits,
    /// Log-likelihood ratios, for a FEC decoder.
    Llrs,
}

named_enum! {
    /// A detection algorithm. In a name with a `+`, the second part takes over where the beams leak.
    pub enum Algorithm {
        /// The Golden code in O(√M), with a search wherever that answer cannot be proved to be ML.
        #[default]
        GoldenMl = "golden-ml",
        /// The paper's four real 2×2 problems, after a linear filter.
        GoldenLayers = "golden-layers",
        /// The paper's problems, and then a list of candidates on the subcarriers that leak.
        GoldenLayersAndList = "golden-layers+list",
        /// A list of the Golden code's candidates on every subcarrier.
        GoldenList = "golden-list",
        /// Each beam's symbol by itself, after a linear filter.
        PerBeam = "per-beam",
        /// Each beam by itself, and then ML over both symbols on the subcarriers that leak.
        PerBeamAndTwoSymbols = "per-beam+two-symbol-ml",
        /// ML over the two symbols of one channel use, in O(M).
        TwoSymbols = "two-symbol-ml",
        /// A sphere search of each layer after a linear filter.
        LayerSphere = "layer-sphere",
        /// A sphere search of each layer, and then of the whole codeword where the answer is in doubt.
        LayerSphereAndSphere = "layer-sphere+sphere",
        /// A sphere search of each layer, and then expectation propagation where the answer is in doubt and the leaks are slight.
        LayerSphereAndPropagation = "layer-sphere+propagation",
        /// A partial search of each layer's tree, inside expectation propagation where the beams leak.
        TreeAndPropagation = "tree+propagation",
        /// A sphere search of every whole codeword.
        Sphere = "sphere",
        /// Each symbol by itself, after zero forcing over the whole codeword.
        ZeroForcing = "zero-forcing",
        /// Each symbol by itself, after an MMSE filter over the whole codeword.
        Mmse = "mmse",
        /// The paper's real 2×2 problems, with ML over both symbols on the subcarriers that leak.
        GoldenLayersAndTwoSymbols = "golden-layers+two-symbol-ml",
        /// Exact ML for any code and channel, by the independent groups that were found in the code's matrices.
        Groups = "groups",
        /// The search by the smaller groups that the code has over exact beams, after a linear filter.
        BeamGroups = "beam-groups",
        /// `beam-groups`, and then `groups` on the subcarriers that leak.
        BeamGroupsAndGroups = "beam-groups+groups",
        /// `beam-groups`, and then a sphere search on the subcarriers that leak.
        BeamGroupsAndSphere = "beam-groups+sphere",
    }
}

/// A kernel that makes one pass over the codewords. [`Engines`](super::engines::Engines) runs it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Engine {
    PerBeam,
    RealPairs,
    Unrotated,
    ZeroForcing,
    Mmse,
    GoldenMl,
    GoldenList,
    TwoSymbols,
    LayerSphere,
    /// Soft output from each layer's sphere, or from the whole codeword's if any subcarrier leaks.
    LayerOrWholeSphere,
    Sphere,
    Tree,
    Propagation,
    Groups,
    BeamGroups,
}

impl Engine {
    /// Whether the engine works on streams that a linear filter has separated.
    pub fn needs_equaliser(self) -> bool {
        use Engine::*;
        matches!(self, PerBeam | RealPairs | Unrotated | LayerSphere | LayerOrWholeSphere | BeamGroups)
    }

    /// The engine's work on one codeword grows as this power of √M: over exact beams, and at worst.
    pub fn exponents(self, code: &Code) -> [usize; 2] {
        // A search rounds its last unknown, and both parts of it if that is a QAM symbol which the code does not conjugate.
        let rounded = if code.is_threaded() && !code.constellation().is_hex() { 2 } else { 1 };
        let layer = if code.is_real() { code.size() - 1 } else { 2 * code.size() - rounded };
        match self {
            Self::PerBeam | Self::Unrotated | Self::ZeroForcing | Self::Mmse => [0; 2],
            Self::RealPairs | Self::GoldenList => [1; 2],
            Self::GoldenMl => [1, 5],
            Self::TwoSymbols => [2; 2],
            Self::Tree | Self::Propagation => [code.size().div_ceil(2); 2],
            Self::LayerSphere | Self::LayerOrWholeSphere => [layer; 2],
            Self::Sphere => [2 * code.symbols() - rounded; 2],
            Self::Groups | Self::BeamGroups => [code.dispersion().forest(self == Self::BeamGroups).height - 1; 2],
        }
    }
}

/// How one code is detected: a first pass, and perhaps a second that improves on it. A [`Decoder`](super::Decoder) runs it.
///
/// ```
/// use gcmb_blocks::code::Code;
/// use gcmb_blocks::detect::{Detector, Output, Plan};
///
/// let plan = Plan::new(&Code::default(), Detector::Hybrid, Output::Bits);
/// assert_eq!(plan.algorithm.name(), "golden-ml");
/// assert_eq!(plan.to_string(), "golden-ml, in O(√M) for each codeword over exact beams, and O(M^2.5) at worst");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    /// What runs.
    pub algorithm: Algorithm,
    /// The nodes that the search of one codeword may take.
    pub node_budget: u64,
    /// Whether every codeword is taken as a whole, however small the leak, so that a search runs on a sound channel too.
    pub is_exact: bool,
    pub(super) detector: Detector,
    pub(super) first: Engine,
    /// Unless the plan is exact, this pass is only for the codewords that the first one leaves in doubt.
    pub(super) second: Option<Engine>,
    /// The powers of √M that one codeword costs: usually, and at worst.
    pub(super) exponents: [usize; 2],
    /// The time that the searches of a whole observation may take, in first passes; `None` is unlimited.
    pub(super) frame_budget: Option<u32>,
}

impl Plan {
    /// For this many `codewords`, whose first pass takes as long as this much of a search's `work` for each.
    pub(super) fn allowance(&self, work: f32, codewords: usize) -> Allowance {
        Allowance::new(self.frame_budget.map_or(f32::INFINITY, |passes| passes as f32 * work), codewords)
    }
}

/// The algorithm and its worst case, for a constellation of M points.
impl fmt::Display for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let [usual, worst] = self.exponents.map(|exponent| match exponent {
            0..3 => ["O(1)", "O(√M)", "O(M)"][exponent].into(),
            _ => format!("O(M^{})", exponent as f32 / 2.0),
        });
        match self.algorithm {
            algorithm if usual != worst => {
                write!(formatter, "{algorithm}, in {usual} for each codeword over exact beams, and {worst} at worst")
            }
            algorithm => write!(formatter, "{algorithm}, in {worst} for each codeword at worst"),
        }
    }
}
