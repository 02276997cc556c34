//! Space–time codes: the Golden code, the other perfect codes and the precoders that they are compared with.
//!
//! Every scheme multiplies a vector of S symbols, a *layer*, by a generator matrix. A perfect code then threads S
//! layers diagonally through S uses of the channel. FPMB, plain SVD and spatial multiplexing send each layer in a use of its
//! own. Alamouti's code alone is not linear in the symbols, as it conjugates them.

mod adaptive;
mod adaptive_table;
mod bound;
mod custom;
mod encoder;
mod errors;
mod generators;
mod scheme;

pub use adaptive::{MAX_RATIO, quantise_ratio};
pub use bound::gcmb_union_bound;
pub use custom::{CustomPrecoder, Diversity};
pub use errors::ErrorCounts;
pub use scheme::{Code, Scheme};
