//! Space–time codes: the Golden code, the other perfect codes, their rivals, and a user's own.
//!
//! Every code is linear over the reals, so it is given by its [`Dispersion`] matrices. What a detector can exploit is found
//! in those matrices, and not in the code's name. A [`Scheme`] names a built-in set of matrices and says whether they go over
//! the beams, and a [`Code`] is a scheme with its matrices and a constellation.

mod adaptive;
mod adaptive_table;
mod bound;
mod catalogue;
mod coupling;
mod custom;
mod dispersion;
mod encoder;
mod errors;
mod scheme;
mod threads;

pub use adaptive::{MAX_RATIO, quantise_ratio};
pub use bound::gcmb_union_bound;
pub use catalogue::Scheme;
pub(crate) use coupling::Forest;
pub use custom::{CustomPrecoder, Diversity};
pub use dispersion::Dispersion;
pub use errors::ErrorCounts;
pub use scheme::Code;
