//! Chooses a [`Plan`] from the structure that was found in a code's matrices.
//!
//! Matrices with the *threads* of a perfect code, each layer on a diagonal of its own, get the tuned kernels for that. Any other
//! code is searched by its *groups*. Two real unknowns i and j meet in the ML metric through P = Ai·Ajᴴ + Aj·Aiᴴ. They are
//! independent on every channel if P is 0, and over exact beams if its diagonal is 0. The plan fixes the fewest unknowns that
//! leave the others in small independent groups:
//!
//! | code | over exact beams | on any channel |
//! |---|---|---|
//! | Alamouti's | four unknowns, each alone: O(1) | the same |
//! | Golden | four pairs: O(√M) | given two symbols, two pairs: O(M^2.5) |
//! | Silver | as on any channel | given two symbols, four unknowns, each alone: O(M²) |
//!
//! A code whose worst case would be over a million steps, or that carries HEX, gets a sphere search. A node budget never changes
//! the choice.

use super::plan::{Algorithm, Detector, Engine, Output, Plan};
use crate::code::Code;

/// The nodes that the search of one codeword may take, unless the user says otherwise. Only 256-QAM can reach the Golden
/// code's budget.
const GOLDEN_BUDGET: u64 = 500_000;
const SPHERE_BUDGET: u64 = 100_000;
/// The hybrid's sphere search starts from a good answer, and only improves it.
const FALLBACK_BUDGET: u64 = 2_000;
/// One ill-conditioned lane makes all 16 walk a whole tree, so the search by groups is for trees of at most 2 to the power of
/// this many leaves. The Golden code at 256-QAM has just as many.
const MOST_GROUP_BITS: usize = 20;

impl Plan {
    /// The plan with the default node budget.
    pub fn new(code: &Code, detector: Detector, output: Output) -> Self {
        let (family, is_beamformed) = (Family::of(code), code.scheme().is_beamformed());
        // The hybrid relies on beams, unless there are none or the code gains nothing from them.
        let has_no_shortcut = matches!(family, Family::Dispersed { gains_from_beams: false });
        let is_exact = match detector {
            Detector::Hybrid => !is_beamformed || has_no_shortcut,
            Detector::Fast => has_no_shortcut,
            other => other == Detector::Full,
        };
        let algorithm = match (family, output) {
            (Family::OneBeam, _) => Algorithm::PerBeam,
            (Family::Orthogonal, _) => Algorithm::Groups,
            _ if detector == Detector::Zf => Algorithm::ZeroForcing,
            _ if detector == Detector::Mmse => Algorithm::Mmse,
            (Family::Dispersed { .. }, _) => for_dispersed(code, detector, is_exact),
            (family, Output::Bits) => for_bits(code, family, detector, is_exact),
            (family, Output::Llrs) => for_llrs(code, family, detector, is_exact),
        };
        let node_budget = match (algorithm, output) {
            (Algorithm::GoldenMl | Algorithm::Groups, _) if detector == Detector::Full => u64::MAX,
            (Algorithm::GoldenMl, _) => GOLDEN_BUDGET,
            (Algorithm::BeamGroups | Algorithm::BeamGroupsAndGroups, _) => SPHERE_BUDGET,
            (_, Output::Bits) if !is_exact => FALLBACK_BUDGET,
            _ => SPHERE_BUDGET,
        };
        let (first, second) = passes(code, algorithm, detector, output);
        let [usual, worst] = first.exponents(code);
        let fallback = second.or((first == Engine::LayerOrWholeSphere).then_some(Engine::Sphere));
        let worst = fallback.map_or(worst, |engine| engine.exponents(code)[1].max(worst));
        let exponents = [if is_beamformed && !(is_exact && second.is_some()) { usual } else { worst }, worst];
        Self { algorithm, node_budget, is_exact, detector, first, second, exponents, frame_budget: None }
    }
}

/// What a code's structure offers a detector.
#[derive(Clone, Copy)]
enum Family {
    OneBeam,
    /// Each real unknown is alone on any channel, as in Alamouti's code.
    Orthogonal,
    /// Any other code without threads, such as the Silver code.
    Dispersed {
        gains_from_beams: bool,
    },
    Golden,
    /// Plain SVD or spatial multiplexing with two streams.
    TwoBeams,
    /// Two streams under a complex matrix, such as FPMB's.
    TwoRotated,
    /// Two streams under a real matrix, which is one layer of the Golden code's kind.
    TwoReal,
    /// QAM under a real rotation of three or more streams, whose real and imaginary parts are separate problems.
    RealRotation,
    OtherThreaded,
}

impl Family {
    fn of(code: &Code) -> Self {
        let height = |over_exact_beams: bool| code.dispersion().forest(over_exact_beams).height;
        match code.size() {
            _ if code.is_one_beam() && !code.constellation().is_hex() => Self::OneBeam,
            _ if !code.is_threaded() && has_small_groups(code, false) && height(false) == 1 => Self::Orthogonal,
            _ if !code.is_threaded() => {
                Self::Dispersed { gains_from_beams: has_small_groups(code, true) && height(true) < height(false) }
            }
            2 if code.is_golden() => Self::Golden,
            2 if code.is_unmixed() => Self::TwoBeams,
            2 if code.is_real() => Self::TwoReal,
            2 => Self::TwoRotated,
            _ if code.is_real() && code.peak_power() == 1.0 => Self::RealRotation,
            _ => Self::OtherThreaded,
        }
    }
}

/// Whether the search by groups can take the code. The axes of HEX are not independent.
pub(super) fn has_small_groups(code: &Code, over_exact_beams: bool) -> bool {
    let bits = (code.dispersion().forest(over_exact_beams).height - 1) * code.constellation().axis().bits();
    !code.constellation().is_hex() && bits <= MOST_GROUP_BITS
}

fn for_dispersed(code: &Code, detector: Detector, is_exact: bool) -> Algorithm {
    match (is_exact, has_small_groups(code, false)) {
        (true, true) => Algorithm::Groups,
        (true, false) => Algorithm::Sphere,
        _ if detector == Detector::Fast => Algorithm::BeamGroups,
        (false, true) => Algorithm::BeamGroupsAndGroups,
        (false, false) => Algorithm::BeamGroupsAndSphere,
    }
}

fn for_bits(code: &Code, family: Family, detector: Detector, is_exact: bool) -> Algorithm {
    let points = code.constellation().size();
    match (family, detector) {
        (Family::TwoBeams, Detector::Fast) => Algorithm::PerBeam,
        (Family::Golden | Family::TwoReal, Detector::Fast) => Algorithm::GoldenLayers,
        (Family::Golden, _) => Algorithm::GoldenMl,
        (Family::TwoReal, _) if is_exact => Algorithm::TwoSymbols,
        (Family::TwoReal, _) => Algorithm::GoldenLayersAndTwoSymbols,
        // At 256-QAM the sphere search, which prunes, takes half the time of trying every point.
        (Family::TwoRotated, _) if points < 256 => Algorithm::TwoSymbols,
        (Family::TwoBeams, _) if points < 256 && !code.scheme().is_beamformed() => Algorithm::TwoSymbols,
        // The sphere search knows only one constellation.
        (Family::TwoBeams, _) if code.constellation().is_pair() => Algorithm::TwoSymbols,
        (_, Detector::Fast) => Algorithm::LayerSphere,
        _ if is_exact => Algorithm::Sphere,
        // At 4×4, propagation takes a tenth of a search's time, for up to 8 % more errors. At 3×3 and 6×6 it makes many times more.
        (Family::RealRotation, _) if code.size() == 4 && points <= 64 => Algorithm::LayerSphereAndPropagation,
        _ => Algorithm::LayerSphereAndSphere,
    }
}

fn for_llrs(code: &Code, family: Family, detector: Detector, is_exact: bool) -> Algorithm {
    match (family, detector) {
        (Family::TwoBeams, Detector::Fast) => Algorithm::PerBeam,
        (Family::TwoRotated, _) | (Family::TwoBeams | Family::TwoReal, Detector::Full) => Algorithm::TwoSymbols,
        (Family::Golden, Detector::Full) => Algorithm::Groups,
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

/// The engines of an `algorithm`.
fn passes(code: &Code, algorithm: Algorithm, detector: Detector, output: Output) -> (Engine, Option<Engine>) {
    use Engine::*;
    // A linear filter gives a sphere search its first answer, and spares a frame with FEC the search where it suffices.
    let filters_first = || output == Output::Llrs && detector != Detector::Full && Groups.exponents(code)[1] > 1;
    match (algorithm, output) {
        (Algorithm::GoldenMl, _) => (GoldenMl, None),
        (Algorithm::GoldenLayers, _) => (RealPairs, None),
        (Algorithm::GoldenLayersAndList | Algorithm::GoldenList, _) => (RealPairs, Some(GoldenList)),
        (Algorithm::GoldenLayersAndTwoSymbols, _) => (RealPairs, Some(TwoSymbols)),
        (Algorithm::PerBeam, _) => (PerBeam, None),
        (Algorithm::PerBeamAndTwoSymbols, _) => (PerBeam, Some(TwoSymbols)),
        (Algorithm::TwoSymbols, _) => (TwoSymbols, None),
        (Algorithm::LayerSphere, _) => (LayerSphere, None),
        (Algorithm::LayerSphereAndSphere, Output::Bits) => (LayerSphere, Some(Sphere)),
        (Algorithm::LayerSphereAndSphere, Output::Llrs) => (LayerOrWholeSphere, None),
        (Algorithm::LayerSphereAndPropagation, _) => (LayerSphere, Some(Propagation)),
        (Algorithm::TreeAndPropagation, _) => (Unrotated, Some(Tree)),
        (Algorithm::Sphere, Output::Bits) => (if code.is_threaded() { LayerSphere } else { Mmse }, Some(Sphere)),
        (Algorithm::Sphere, _) if !code.is_threaded() && filters_first() => (Mmse, Some(Sphere)),
        (Algorithm::Sphere, _) => (Sphere, None),
        (Algorithm::ZeroForcing, _) => (ZeroForcing, None),
        (Algorithm::Mmse, _) => (Mmse, None),
        (Algorithm::Groups, _) if filters_first() => (Mmse, Some(Groups)),
        (Algorithm::Groups, _) => (Groups, None),
        (Algorithm::BeamGroups, _) => (BeamGroups, None),
        (Algorithm::BeamGroupsAndGroups, _) => (BeamGroups, Some(Groups)),
        (Algorithm::BeamGroupsAndSphere, _) => (BeamGroups, Some(Sphere)),
    }
}
