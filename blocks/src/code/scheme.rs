//! A scheme at one size, and its structure.

use num_complex::Complex32;

use super::custom::CustomPrecoder;
use super::generators::{self, Generator};
use crate::modulation::Constellation;
use crate::{Array, Error, ensure};

named_enum! {
    /// How symbols are spread over antennas and time.
    pub enum Scheme {
        /// The Golden code over SVD beams.
        #[default]
        Gcmb = "gcmb",
        /// A perfect code over SVD beams.
        Pcmb = "pcmb",
        /// The Golden code without beamforming.
        Gc = "gc",
        /// A perfect code without beamforming.
        Pc = "pc",
        /// Fully precoded multiple beamforming, with the unitary Vandermonde precoder.
        Fpmb = "fpmb",
        /// One symbol on each beam.
        Svd = "svd",
        /// GCMB with a rotation and a power split that follow λ2/λ1.
        Adaptive = "adaptive",
        /// Maximum-ratio transmission (MRT): all the power and one symbol on the strongest beam.
        OneBeam = "one-beam",
        /// Alamouti's code: two symbols in two uses of two antennas, without beamforming.
        Alamouti = "alamouti",
        /// Spatial multiplexing (V-BLAST): one symbol on each antenna, without beamforming.
        Sm = "sm",
        /// A user's own matrix over SVD beams, as FPMB sends its own. See [`Code::with_precoder`].
        Custom = "custom",
    }
}

impl Scheme {
    /// Whether the transmitter precodes with the receiver's feedback.
    pub fn is_beamformed(self) -> bool {
        !matches!(self, Self::Gc | Self::Pc | Self::Alamouti | Self::Sm)
    }

    fn is_threaded(self) -> bool {
        matches!(self, Self::Gcmb | Self::Pcmb | Self::Gc | Self::Pc | Self::Adaptive)
    }
}

/// A scheme at one size, with its constellation.
#[derive(Clone, Copy)]
pub struct Code {
    scheme: Scheme,
    size: usize,
    constellation: Constellation,
    generator: &'static Generator,
}

impl std::fmt::Debug for Code {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} {1}x{1} {2}", self.scheme, self.size, self.constellation)
    }
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        (self.scheme, self.size, self.constellation) == (other.scheme, other.size, other.constellation)
            && (self.scheme != Scheme::Custom || self.generator == other.generator)
    }
}

impl Default for Code {
    /// GCMB with 16-QAM.
    fn default() -> Self {
        let generator = generators::perfect(2);
        Self { scheme: Scheme::Gcmb, size: 2, constellation: Constellation::Qam16, generator }
    }
}

impl Code {
    /// Fails, with the valid choices, for a combination that does not exist.
    pub fn new(scheme: Scheme, size: usize, constellation: Constellation) -> Result<Self, Error> {
        ensure!([2, 3, 4, 6].contains(&size), "there is no code for {size} antennas: choose 2, 3, 4 or 6");
        ensure!(
            size == 2 || !matches!(scheme, Scheme::Gcmb | Scheme::Gc | Scheme::Adaptive | Scheme::Alamouti),
            "{scheme} exists only at 2 antennas: at {size} choose pcmb, pc, fpmb, svd, sm or one-beam"
        );
        ensure!(
            !constellation.is_pair() || (scheme, size) == (Scheme::Svd, 2),
            "{constellation} gives each beam a constellation of its own, which only svd at 2 antennas does"
        );
        let exists = |constellation: Constellation| match (constellation.is_hex(), size.is_multiple_of(3)) {
            (true, hex_size) => hex_size && scheme != Scheme::OneBeam,
            (false, hex_size) => !(hex_size && scheme == Scheme::Pc),
        };
        ensure!(
            exists(constellation),
            "{scheme} at {size} antennas cannot carry {constellation}: choose {}",
            Constellation::ALL.iter().filter(|&&c| exists(c)).map(|c| c.name()).collect::<Vec<_>>().join(", ")
        );
        let generator = match scheme {
            Scheme::Fpmb => generators::vandermonde(size),
            Scheme::Svd | Scheme::OneBeam | Scheme::Alamouti | Scheme::Sm | Scheme::Custom => generators::identity(),
            _ if size == 6 && !constellation.is_hex() => generators::real_rotation_of_six(),
            _ => generators::perfect(size),
        };
        Ok(Self { scheme, size, constellation, generator })
    }

    /// Gives `custom` its matrix, if that is of its size. Until then it has the identity. Other schemes stay as they are.
    #[must_use]
    pub fn with_precoder(self, precoder: Option<CustomPrecoder>) -> Self {
        let fitting = precoder.filter(|precoder| (self.scheme, self.size) == (Scheme::Custom, precoder.size));
        fitting.map_or(self, |CustomPrecoder { generator, .. }| Self { generator, ..self })
    }

    /// The matrix that [`Self::with_precoder`] has given it.
    pub fn precoder(&self) -> Option<CustomPrecoder> {
        let is_given = self.scheme == Scheme::Custom && !std::ptr::eq(self.generator, generators::identity());
        is_given.then_some(CustomPrecoder { size: self.size, generator: self.generator })
    }

    /// The same scheme, size and precoder with another constellation, if that exists.
    pub fn with_constellation(&self, constellation: Constellation) -> Result<Self, Error> {
        Ok(Self::new(self.scheme, self.size, constellation)?.with_precoder(self.precoder()))
    }

    /// The scheme.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// S: the rows of a codeword, and so the beams that it is sent over.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The constellation.
    pub fn constellation(&self) -> Constellation {
        self.constellation
    }

    /// Symbols in one use of the channel.
    pub fn streams(&self) -> usize {
        if matches!(self.scheme, Scheme::OneBeam | Scheme::Alamouti) { 1 } else { self.size }
    }

    /// Uses of the channel that one codeword spans.
    pub fn uses(&self) -> usize {
        if self.scheme.is_threaded() || self.scheme == Scheme::Alamouti { self.size } else { 1 }
    }

    /// Fails, with the reason, unless an `array` can carry it.
    pub fn check_array(&self, array: Array) -> Result<(), Error> {
        let (scheme, streams, Array { tx, rx }) = (self.scheme, self.streams(), array);
        ensure!(tx * rx > 0, "a link needs an antenna on each side");
        let needed = if (scheme, self.size) == (Scheme::OneBeam, 2) { 1 } else { self.size };
        ensure!(
            tx >= needed,
            "{scheme} with {} streams needs at least {needed} transmit antennas, and {array} has {tx}: add antennas, \
             or choose fewer streams or one-beam",
            self.size
        );
        ensure!(
            rx >= streams,
            "{scheme} with {streams} streams needs at least {streams} receive antennas, and {array} has {rx}: add \
             antennas, or choose fewer streams, one-beam or alamouti"
        );
        Ok(())
    }

    /// The factor on a symbol that takes the power of all the beams.
    pub(crate) fn boost(&self) -> f32 {
        if self.scheme == Scheme::OneBeam { (self.size as f32).sqrt() } else { 1.0 }
    }

    /// Bits in `uses` uses of `carriers` subcarriers.
    pub fn bits(&self, carriers: usize, uses: usize) -> usize {
        carriers * uses * self.streams() * self.constellation.bits()
    }

    /// An entry of the generator matrix, which is unitary unless it is a user's own.
    #[inline]
    pub fn generator(&self, row: usize, column: usize) -> Complex32 {
        self.generator.matrix[row][column]
    }

    /// Where a layer's entry for `stream` goes: its use within the codeword, and the unit factor that it takes.
    #[inline(always)]
    pub(crate) fn thread(&self, layer: usize, stream: usize) -> (usize, Complex32) {
        match layer + stream {
            _ if !self.scheme.is_threaded() => (0, Complex32::ONE),
            slot if slot < self.size => (slot, Complex32::ONE),
            slot => (slot - self.size, self.generator.corner),
        }
    }

    /// Whether the real and imaginary parts of a layer can be decoded apart, once [`Self::row_phase`] is undone.
    pub(crate) fn is_real(&self) -> bool {
        self.generator.is_real && !self.constellation.is_hex()
    }

    /// The phase that all entries of a row of the generator share, if they do; otherwise 1.
    #[inline(always)]
    pub(crate) fn row_phase(&self, row: usize) -> Complex32 {
        self.generator.row_phases[row]
    }

    /// An entry of the generator without its row's phase.
    #[inline(always)]
    pub(crate) fn rotation(&self, row: usize, column: usize) -> Complex32 {
        self.generator(row, column) * self.row_phase(row).conj()
    }

    /// An entry of the inverse of [`Self::rotation`].
    pub(crate) fn unrotation(&self, row: usize, column: usize) -> Complex32 {
        self.generator.inverse[row][column] * self.row_phase(column)
    }

    /// The most power that a symbol's direction gets, over the mean: 1 for a unitary generator.
    pub(crate) fn peak_power(&self) -> f32 {
        (self.generator.peak_gain * self.boost()).powi(2)
    }

    /// Whether codewords have the Golden code's shape.
    pub(crate) fn is_golden(&self) -> bool {
        self.size == 2 && self.scheme.is_threaded()
    }
}
