//! Linear filters that separate the beams, and what can be read straight off their output.

mod equaliser;
pub(super) mod per_beam;
pub(super) mod points;
pub(super) mod symbolwise;
pub(super) mod unrotated;
mod widely;

pub(super) use equaliser::Equaliser;
pub(super) use widely::WidelyLinear;
