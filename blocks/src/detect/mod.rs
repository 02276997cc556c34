//! Maximum-likelihood (ML) detection and max-log soft output, for every scheme.
//!
//! With ideal feedback the columns of H·V̂ are orthogonal, and a codeword falls into small independent problems. With
//! quantised, stale or missing feedback the beams leak into each other, and [`Detector`] says what happens then. The
//! planner turns that choice and the code's structure into a [`Plan`], which a [`Decoder`] runs.
//!
//! # The hybrid detector
//!
//! For the Golden code it zero-forces one layer, cancels it and decodes the other. Where the beams' normalised inner product
//! exceeds 0.2, that answer stands only if it is provably ML, and the other codewords are searched.
//!
//! Other codes get an MMSE filter, and then ML layer by layer. A subcarrier *leaks* if that filter costs a stream more than
//! 0.7 dB. Where one does, and another candidate's log-likelihood is within 7 of the answer's, a sphere search of the whole
//! codeword starts from that answer. At 4×4, while the leaks are slight, expectation propagation takes its place: about a tenth
//! of the time, for up to 8 % more errors.
//!
//! | LLRs of | where the beams do not leak | where they leak |
//! |---|---|---|
//! | 2×2 Golden codes | Exact max-log in O(√M), with the small leak as noise. | A list of 3 to 210 candidates. A fixed list of 16 would take as long on average, and lose 1.6 dB at 16-QAM. |
//! | 2×2 `svd` | One symbol at a time. | Exact max-log in O(M), which 2×2 `fpmb` always uses. |
//! | `pcmb` on QAM at 3, 4 and 6, and `pc` at 4 | A partial search of each layer's tree, which is exact at 3×3. | The same, within three passes of expectation propagation. |
//! | HEX, and `fpmb` above 2×2 | A sphere search of each layer. | The same, with the leak as noise; `fpmb` and `pc` search the whole codeword. |
//!
//! [`Detector::Full`] takes max-log over the whole codeword. For the Golden code and for codes with small groups that is exact,
//! and can take in prior LLRs. Larger codes get a sphere search, whose LLRs are clipped at ±16.

mod allowance;
mod answer;
mod columns;
mod combiner;
mod decoder;
mod effort;
mod engines;
mod golden;
mod groups;
mod lattice;
mod leaks;
mod linear;
mod observation;
mod plan;
mod planner;
mod stage;

pub use crate::code::gcmb_union_bound;
#[allow(deprecated)]
pub use crate::released::reweigh;
pub(crate) use answer::Answer;
pub use combiner::Combiner;
pub use decoder::Decoder;
pub use effort::Effort;
pub use golden::llrs_with_priors;
pub use observation::{Observation, UseWeights};
pub use plan::{Algorithm, Detector, Output, Plan};
pub(crate) use stage::{Job, Stage, Wanted};
