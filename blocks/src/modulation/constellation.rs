//! The constellations and their labels.

use num_complex::Complex32;

use super::{Axis, Hex, gray};

named_enum! {
    /// A constellation of unit mean energy. QAM is Gray-labelled on each axis, with the real axis in the high bits.
    pub enum Constellation {
        /// 4-QAM, which is QPSK.
        Qam4 = "qam4",
        /// 16-QAM.
        #[default]
        Qam16 = "qam16",
        /// 64-QAM.
        Qam64 = "qam64",
        /// 256-QAM.
        Qam256 = "qam256",
        /// 4 points of the hexagonal lattice.
        Hex4 = "hex4",
        /// 16 points of the hexagonal lattice.
        Hex16 = "hex16",
        /// 64 points of the hexagonal lattice.
        Hex64 = "hex64",
        ;
        /// A *pair*, for plain SVD at 2×2: 16-QAM on the strong beam, and 4-QAM on the weak one.
        Qam16And4 = "qam16+4",
        /// 64-QAM and 4-QAM.
        Qam64And4 = "qam64+4",
        /// 64-QAM and 16-QAM.
        Qam64And16 = "qam64+16",
        /// 256-QAM and 4-QAM.
        Qam256And4 = "qam256+4",
        /// 256-QAM and 16-QAM.
        Qam256And16 = "qam256+16",
        /// 256-QAM and 64-QAM.
        Qam256And64 = "qam256+64",
    }
}

impl Constellation {
    /// [`Self::ALL`], and then the pairs.
    pub const WITH_PAIRS: &[Self] = Self::EVERY;
    /// Their names.
    pub const NAMES_WITH_PAIRS: &[&str] = Self::EVERY_NAME;

    /// What the strong beam carries, and what the others do. They differ only in a pair.
    pub fn on_beams(self) -> [Self; 2] {
        match self {
            Self::Qam16And4 => [Self::Qam16, Self::Qam4],
            Self::Qam64And4 => [Self::Qam64, Self::Qam4],
            Self::Qam64And16 => [Self::Qam64, Self::Qam16],
            Self::Qam256And4 => [Self::Qam256, Self::Qam4],
            Self::Qam256And16 => [Self::Qam256, Self::Qam16],
            Self::Qam256And64 => [Self::Qam256, Self::Qam64],
            single => [single; 2],
        }
    }

    /// Whether the two beams carry different constellations. Size and points are then the strong beam's.
    pub fn is_pair(self) -> bool {
        self > Self::Hex64
    }

    /// Bits in a symbol; of a pair, the mean.
    pub fn bits(self) -> usize {
        match self {
            Self::Qam4 | Self::Hex4 => 2,
            Self::Qam16 | Self::Hex16 => 4,
            Self::Qam64 | Self::Hex64 => 6,
            Self::Qam256 => 8,
            pair => pair.on_beams().map(Self::bits).iter().sum::<usize>() / 2,
        }
    }

    /// The number of points, M.
    pub fn size(self) -> usize {
        1 << self.on_beams()[0].bits()
    }

    /// Whether the points lie on the hexagonal lattice.
    pub fn is_hex(self) -> bool {
        self.hex().is_some()
    }

    /// The point that carries the low [`bits`](Self::bits) of `label`.
    pub fn point(self, label: usize) -> Complex32 {
        let [re, im] = self.on_beams()[0].indices(label % self.size());
        let [across, up] = self.hex().map_or([self.axis(); 2], |hex| [hex.row(im), hex.heights()]);
        Complex32::new(across.value(re), up.value(im))
    }

    /// A label's position along the real axis (for HEX, within its row) and along the imaginary axis.
    pub(crate) fn indices(self, label: usize) -> [usize; 2] {
        let (shift, ungray) = (self.bits() / 2, |label: usize| (0..4).fold(0, |index, shift| index ^ (label >> shift)));
        self.hex().map_or([label >> shift, label % (1 << shift)].map(ungray), |hex| hex.indices(label))
    }

    /// The inverse of [`Self::indices`].
    #[inline]
    pub(crate) fn label(self, [re, im]: [usize; 2]) -> usize {
        self.hex().map_or(gray(re) << (self.bits() / 2) | gray(im), |hex| hex.label(im, re))
    }

    /// The levels of one QAM axis.
    pub(crate) fn axis(self) -> Axis {
        let count = 1 << (self.on_beams()[0].bits() / 2);
        let step = (6.0 / (self.size() - 1) as f32).sqrt();
        Axis { first: -step * (count - 1) as f32 / 2.0, step, count }
    }

    pub(crate) fn hex(self) -> Option<&'static Hex> {
        match self {
            Self::Hex4 => Some(&Hex::FOUR),
            Self::Hex16 => Some(&Hex::SIXTEEN),
            Self::Hex64 => Some(&Hex::SIXTY_FOUR),
            _ => None,
        }
    }
}
