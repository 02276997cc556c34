//! The built-in schemes. A new one takes a file in this folder and an entry at the end of the list.
//!
//! Its file has a function that encodes one codeword, as `silver.rs` shows. Its place in the list is its number in a frame's header.

mod baselines;
mod design;
mod perfect;
mod silver;

pub(super) use design::Design;

/// Declares [`Scheme`], and the [`Design`] of each. A scheme's place in the list is its number on the air, from 0 to 15.
macro_rules! schemes {
    ($($(#[$meta:meta])* $variant:ident = $name:literal: $design:expr,)+) => {
        named_enum! {
            /// How symbols are spread over antennas and time.
            pub enum Scheme { $($(#[$meta])* $variant = $name,)+ }
        }
        const DESIGNS: &[Design] = &[$($design),+];
        const _: () = assert!(DESIGNS.len() <= 16, "a header has four bits for the scheme");
    };
}

schemes! {
    /// The Golden code over SVD beams.
    #[default]
    Gcmb = "gcmb": perfect::GOLDEN.over_beams(),
    /// A perfect code over SVD beams.
    Pcmb = "pcmb": perfect::FOR_BEAMS,
    /// The Golden code without beamforming.
    Gc = "gc": perfect::GOLDEN,
    /// A perfect code without beamforming.
    Pc = "pc": perfect::OPEN_LOOP,
    /// Fully precoded multiple beamforming, with the unitary Vandermonde precoder.
    Fpmb = "fpmb": baselines::VANDERMONDE.over_beams(),
    /// One symbol on each beam.
    Svd = "svd": baselines::EACH_BEAM,
    /// GCMB with a rotation and a power split that follow λ2/λ1.
    Adaptive = "adaptive": Design { is_adaptive: true, ..perfect::GOLDEN.over_beams() },
    /// Maximum-ratio transmission (MRT): all the power and one symbol on the strongest beam.
    OneBeam = "one-beam": baselines::ONE_BEAM,
    /// Alamouti's code: two symbols in two uses of two antennas, without beamforming.
    Alamouti = "alamouti": baselines::ALAMOUTI,
    /// Spatial multiplexing (V-BLAST): one symbol on each antenna, without beamforming.
    Sm = "sm": baselines::IDENTITY,
    /// A user's own code over SVD beams. See [`Code::with_dispersion`](super::Code::with_dispersion).
    Custom = "custom": Design { is_custom: true, ..baselines::IDENTITY.over_beams() },
    /// The Silver code without beamforming.
    Silver = "silver": silver::SILVER,
    /// A user's own code without beamforming.
    CustomOpenLoop = "custom-open-loop": Design { is_custom: true, ..baselines::IDENTITY },
}

impl Scheme {
    pub(super) fn design(self) -> &'static Design {
        &DESIGNS[self as usize]
    }

    /// Whether the transmitter precodes with the receiver's feedback.
    pub fn is_beamformed(self) -> bool {
        self.design().is_beamformed
    }

    /// Whether the scheme sends a user's code, and has no matrices of its own.
    pub fn is_custom(self) -> bool {
        self.design().is_custom
    }
}
