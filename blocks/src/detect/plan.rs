//! Which algorithm detects a code.

use super::allowance::Allowance;
use crate::code::{Code, Scheme};

/// The nodes that the search of one codeword may take, unless the user says otherwise. Only 256-QAM can reach the first.
const GOLDEN_BUDGET: u64 = 500_000;
const SPHERE_BUDGET: u64 = 100_000;
/// The hybrid's sphere search starts from a good answer, and only improves it.
const FALLBACK_BUDGET: u64 = 2_000;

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
        /// The same with the unbiased MMSE filter.
        Mmse = "mmse",
    }
}

impl Detector {
    /// [`Self::ALL`], which are ML on orthogonal beams, and then the linear ones.
    pub const WITH_LINEAR: &[Self] = Self::EVERY;
    /// Their names.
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
        /// Those, with a list on the subcarriers that leak.
        GoldenLayersAndList = "golden-layers+list",
        /// The list on every subcarrier.
        GoldenList = "golden-list",
        /// Each beam's symbol by itself, after a linear filter.
        PerBeam = "per-beam",
        /// That, with ML over both symbols on the subcarriers that leak.
        PerBeamAndTwoSymbols = "per-beam+two-symbol-ml",
        /// ML over the two symbols of one channel use, in O(M).
        TwoSymbols = "two-symbol-ml",
        /// A sphere search of each layer after a linear filter.
        LayerSphere = "layer-sphere",
        /// That, and then of the whole codeword where the answer is in doubt.
        LayerSphereAndSphere = "layer-sphere+sphere",
        /// Likewise, but with expectation propagation in place of the second search while the leaks are slight.
        LayerSphereAndPropagation = "layer-sphere+propagation",
        /// A partial search of each layer's tree, inside expectation propagation where the beams leak.
        TreeAndPropagation = "tree+propagation",
        /// A sphere search of every whole codeword.
        Sphere = "sphere",
        /// Each symbol by itself, after zero forcing over the whole codeword.
        ZeroForcing = "zero-forcing",
        /// The same after an MMSE filter.
        Mmse = "mmse",
        /// The paper's real 2×2 problems, with ML over both symbols on the subcarriers that leak.
        GoldenLayersAndTwoSymbols = "golden-layers+two-symbol-ml",
    }
}

/// How one code is detected.
///
/// ```
/// use gcmb_blocks::code::Code;
/// use gcmb_blocks::detect::{Detector, Output, Plan};
///
/// assert_eq!(Plan::new(&Code::default(), Detector::Hybrid, Output::Bits).algorithm.name(), "golden-ml");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    /// What runs.
    pub algorithm: Algorithm,
    /// The nodes that the search of one codeword may take.
    pub node_budget: u64,
    /// Whether every codeword is taken as a whole, however small the leak.
    pub(super) is_exact: bool,
    /// The time that the searches of a whole observation may take, in first passes; `None` is unlimited.
    pub(super) frame_budget: Option<u32>,
}

impl Plan {
    /// The plan with the default node budget.
    pub fn new(code: &Code, detector: Detector, output: Output) -> Self {
        // An open-loop scheme has no beams for the hybrid to rely on.
        let is_exact = detector == Detector::Full || (detector == Detector::Hybrid && !code.scheme().is_beamformed());
        let algorithm = match (Family::of(code), output) {
            (Family::OneSymbol, _) => Algorithm::PerBeam,
            _ if detector == Detector::Zf => Algorithm::ZeroForcing,
            _ if detector == Detector::Mmse => Algorithm::Mmse,
            (family, Output::Bits) => for_bits(code, family, detector, is_exact),
            (family, Output::Llrs) => for_llrs(code, family, detector, is_exact),
        };
        let node_budget = match (algorithm, output) {
            (Algorithm::GoldenMl, _) if detector == Detector::Full => u64::MAX,
            (Algorithm::GoldenMl, _) => GOLDEN_BUDGET,
            (_, Output::Bits) if !is_exact => FALLBACK_BUDGET,
            _ => SPHERE_BUDGET,
        };
        Self { algorithm, node_budget, is_exact, frame_budget: None }
    }

    /// For so many `codewords`, whose first pass takes as long as this much of a search's `work` for each.
    pub(super) fn allowance(&self, work: f32, codewords: usize) -> Allowance {
        Allowance::new(self.frame_budget.map_or(f32::INFINITY, |passes| passes as f32 * work), codewords)
    }
}

/// What a code's structure offers a detector.
#[derive(Clone, Copy)]
enum Family {
    /// One beam or Alamouti's code, whose symbols a linear filter parts without loss.
    OneSymbol,
    Golden,
    /// Plain SVD or spatial multiplexing with two streams.
    TwoBeams,
    /// Two streams under a complex matrix, such as FPMB's.
    TwoRotated,
    /// Two streams under a user's real matrix, which is one layer of the Golden code's kind.
    TwoReal,
    /// QAM under a real rotation of three or more streams, whose real and imaginary parts are separate problems.
    RealRotation,
    Other,
}

impl Family {
    fn of(code: &Code) -> Self {
        match (code.scheme(), code.size()) {
            (Scheme::OneBeam | Scheme::Alamouti, _) => Self::OneSymbol,
            (Scheme::Svd | Scheme::Sm, 2) => Self::TwoBeams,
            (Scheme::Custom, 2) if code.is_real() => Self::TwoReal,
            (Scheme::Fpmb | Scheme::Custom, 2) => Self::TwoRotated,
            (_, 2) => Self::Golden,
            _ if code.is_real() && code.peak_power() == 1.0 => Self::RealRotation,
            _ => Self::Other,
        }
    }
}

fn for_bits(code: &Code, family: Family, detector: Detector, is_exact: bool) -> Algorithm {
    let points = code.constellation().size();
    match (family, detector) {
        (Family::TwoBeams, Detector::Fast) => Algorithm::PerBeam,
        (Family::Golden | Family::TwoReal, Detector::Fast) => Algorithm::GoldenLayers,
        (Family::Golden, _) => Algorithm::GoldenMl,
        (Family::TwoReal, Detector::Full) => Algorithm::TwoSymbols,
        (Family::TwoReal, _) => Algorithm::GoldenLayersAndTwoSymbols,
        // At 256-QAM the sphere search, which prunes, takes half the time of trying every point.
        (Family::TwoRotated, _) if points < 256 => Algorithm::TwoSymbols,
        (Family::TwoBeams, _) if points < 256 && !code.scheme().is_beamformed() => Algorithm::TwoSymbols,
        // The sphere search knows only one constellation.
        (Family::TwoBeams, _) if code.constellation().is_pair() => Algorithm::TwoSymbols,
        (_, Detector::Fast) => Algorithm::LayerSphere,
        _ if is_exact => Algorithm::Sphere,
        // Here it takes a tenth of a search's time, for up to 8 % more errors. At 3×3 and 6×6 it makes many times more.
        (Family::RealRotation, _) if code.size() == 4 && points <= 64 => Algorithm::LayerSphereAndPropagation,
        _ => Algorithm::LayerSphereAndSphere,
    }
}

fn for_llrs(code: &Code, family: Family, detector: Detector, is_exact: bool) -> Algorithm {
    match (family, detector) {
        (Family::TwoBeams, Detector::Fast) => Algorithm::PerBeam,
        (Family::TwoRotated, _) | (Family::TwoBeams | Family::TwoReal, Detector::Full) => Algorithm::TwoSymbols,
        (_, Detector::Full) => Algorithm::Sphere,
        (Family::TwoBeams, _) => Algorithm::PerBeamAndTwoSymbols,
        (Family::Golden | Family::TwoReal, Detector::Fast) => Algorithm::GoldenLayers,
        (Family::TwoReal, _) => Algorithm::GoldenLayersAndTwoSymbols,
        (Family::Golden, _) if is_exact => Algorithm::GoldenList,
        (Family::Golden, _) => Algorithm::GoldenLayersAndList,
        (Family::RealRotation, _) => Algorithm::TreeAndPropagation,
        _ if is_exact => Algorithm::Sphere,
        // A codeword of one use is no harder than its one layer.
        (_, Detector::Hybrid) if code.uses() == 1 => Algorithm::LayerSphereAndSphere,
        _ => Algorithm::LayerSphere,
    }
}
