//! What the catalogue says of a scheme.

use crate::code::dispersion::{Dispersion, SIZES};
use crate::modulation::Constellation;

pub(in crate::code) struct Design {
    /// The dispersion matrices for a number of streams, and for HEX or else QAM.
    pub matrices: fn(usize, bool) -> Dispersion,
    /// The numbers of streams for which the scheme exists.
    pub sizes: &'static [usize],
    /// Whether the scheme carries a constellation on a number of streams.
    pub carries: fn(usize, Constellation) -> bool,
    pub is_beamformed: bool,
    /// Whether the transmitter changes the code's rotation to suit λ2/λ1.
    pub is_adaptive: bool,
    /// Whether a user's matrices take the place of `matrices`.
    pub is_custom: bool,
}

impl Design {
    /// An open-loop scheme of every size. It carries QAM, and HEX on 3 or 6 streams.
    pub const fn new(matrices: fn(usize, bool) -> Dispersion) -> Self {
        let carries =
            |size: usize, points: Constellation| !points.is_pair() && (!points.is_hex() || size.is_multiple_of(3));
        Self { matrices, sizes: &SIZES, carries, is_beamformed: false, is_adaptive: false, is_custom: false }
    }

    pub const fn over_beams(self) -> Self {
        Self { is_beamformed: true, ..self }
    }
}
