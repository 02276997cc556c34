//! Linear filters that separate the beams, and what can be read straight off their output.

mod alamouti;
mod equaliser;
pub(super) mod per_beam;
pub(super) mod points;
pub(super) mod symbolwise;
pub(super) mod unrotated;

pub(super) use equaliser::Equaliser;
