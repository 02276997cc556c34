//! A scheme with its matrices and its constellation, and all that the rest of the link asks of it.

use std::sync::OnceLock;

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

use super::catalogue::Scheme;
use super::custom::CustomPrecoder;
use super::dispersion::{Dispersion, Origin, SIZES};
use super::threads::Threads;
use crate::modulation::Constellation;
use crate::{Array, Error, ensure};

/// A scheme at one size, with its constellation.
#[derive(Clone, Copy, PartialEq)]
pub struct Code {
    scheme: Scheme,
    constellation: Constellation,
    dispersion: Dispersion,
}

impl std::fmt::Debug for Code {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} {1}x{1} {2}", self.scheme, self.size(), self.constellation)
    }
}

impl Default for Code {
    /// GCMB with 16-QAM.
    fn default() -> Self {
        Self::built_in(Scheme::Gcmb, 0, Constellation::Qam16)
    }
}

fn listed(names: impl Iterator<Item = &'static str>) -> String {
    names.collect::<Vec<_>>().join(", ")
}

impl Code {
    /// Fails, with the valid choices, for a combination that does not exist.
    pub fn new(scheme: Scheme, size: usize, constellation: Constellation) -> Result<Self, Error> {
        let (design, place) = (scheme.design(), SIZES.iter().position(|&known| known == size));
        let place = place.ok_or_else(|| Error(format!("there is no code for {size} antennas: choose 2, 3, 4 or 6")))?;
        let exists = |other: &&Scheme| other.design().sizes.contains(&size) && !other.is_custom();
        ensure!(
            design.sizes.contains(&size),
            "{scheme} exists only at {} antennas: at {size} choose {}",
            design.sizes.iter().map(usize::to_string).collect::<Vec<_>>().join(" or "),
            listed(Scheme::ALL.iter().filter(exists).map(|other| other.name()))
        );
        let carries = |constellation: &&Constellation| (design.carries)(size, **constellation);
        ensure!(
            carries(&&constellation) || !constellation.is_pair(),
            "{constellation} gives each beam a constellation of its own, which only svd at 2 antennas does"
        );
        ensure!(
            carries(&&constellation),
            "{scheme} at {size} antennas cannot carry {constellation}: choose {}",
            listed(Constellation::ALL.iter().filter(carries).map(|other| other.name()))
        );
        Ok(Self::built_in(scheme, place, constellation))
    }

    /// `place` is that of the size in [`SIZES`]. The matrices are kept, because every header makes a code.
    fn built_in(scheme: Scheme, place: usize, constellation: Constellation) -> Self {
        const SLOTS: usize = Scheme::ALL.len() * SIZES.len() * 2;
        static MADE: [OnceLock<Dispersion>; SLOTS] = [const { OnceLock::new() }; SLOTS];
        let slot = &MADE[(scheme as usize * SIZES.len() + place) * 2 + usize::from(constellation.is_hex())];
        let dispersion = *slot.get_or_init(|| (scheme.design().matrices)(SIZES[place], constellation.is_hex()));
        Self { scheme, constellation, dispersion }
    }

    /// Gives a [custom](Scheme::is_custom) scheme a user's matrices, if they have its streams. Until then it has the
    /// identity. Other schemes stay as they are.
    #[must_use]
    pub fn with_dispersion(self, dispersion: Option<Dispersion>) -> Self {
        let fitting = dispersion.filter(|dispersion| self.scheme.is_custom() && dispersion.shape()[1] == self.size());
        fitting.map_or(self, |dispersion| Self { dispersion, ..self })
    }

    /// [`Self::with_dispersion`] for a code that is a matrix on a vector of symbols.
    #[must_use]
    pub fn with_precoder(self, precoder: Option<CustomPrecoder>) -> Self {
        self.with_dispersion(precoder.map(Dispersion::from))
    }

    /// The matrix that [`Self::with_precoder`] has given the code.
    pub fn precoder(&self) -> Option<CustomPrecoder> {
        CustomPrecoder::of(self.dispersion)
    }

    /// The code's matrices. Those of `adaptive` are the ones that it has without feedback.
    pub fn dispersion(&self) -> Dispersion {
        self.dispersion
    }

    /// The code's matrices, if they are a user's.
    pub fn own_dispersion(&self) -> Option<Dispersion> {
        Some(self.dispersion).filter(|dispersion| dispersion.0.origin != Origin::BuiltIn)
    }

    /// The same scheme and matrices with another constellation, if that exists.
    pub fn with_constellation(&self, constellation: Constellation) -> Result<Self, Error> {
        Ok(Self::new(self.scheme, self.size(), constellation)?.with_dispersion(self.own_dispersion()))
    }

    /// The scheme.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The constellation.
    pub fn constellation(&self) -> Constellation {
        self.constellation
    }

    /// S: the rows of a codeword, and so the beams that it is sent over.
    #[inline]
    pub fn size(&self) -> usize {
        self.dispersion.0.shape[1]
    }

    /// Uses of the channel that one codeword spans.
    #[inline]
    pub fn uses(&self) -> usize {
        self.dispersion.0.shape[2]
    }

    /// K: the symbols in a codeword.
    #[inline]
    pub fn symbols(&self) -> usize {
        self.dispersion.0.shape[0] / 2
    }

    /// Symbols in one use of the channel, rounded up.
    pub fn streams(&self) -> usize {
        self.symbols().div_ceil(self.uses())
    }

    /// Bits in `uses` uses of `carriers` subcarriers.
    pub fn bits(&self, carriers: usize, uses: usize) -> usize {
        carriers * uses * self.symbols() * self.constellation.bits() / self.uses()
    }

    /// Bits in one use of one subcarrier, which need not be a whole number.
    pub fn bits_per_use(&self) -> f32 {
        self.bits(1, self.uses()) as f32 / self.uses() as f32
    }

    /// The fewest OFDM symbols that hold whole codewords and are a multiple of S. A payload is made of such stretches.
    pub(crate) fn stretch(&self) -> usize {
        (1..).map(|codewords| codewords * self.uses()).find(|symbols| symbols.is_multiple_of(self.size())).unwrap_or(0)
    }

    /// Fails, with the reason, unless an `array` can carry the code.
    pub fn check_array(&self, array: Array) -> Result<(), Error> {
        let (scheme, size, Array { tx, rx }) = (self.scheme, self.size(), array);
        ensure!(tx * rx > 0, "a link needs an antenna on each side");
        let needed = if self.is_one_beam() && size == 2 { 1 } else { size };
        ensure!(
            tx >= needed,
            "{scheme} with {size} streams needs at least {needed} transmit antennas, and {array} has {tx}: add antennas, \
             or choose fewer streams or one-beam"
        );
        let needed = (rx..size).find(|&antennas| self.is_decodable_with(antennas)).unwrap_or(size);
        ensure!(
            rx >= needed,
            "{scheme} with {size} streams needs at least {needed} receive antennas, and {array} has {rx}: add \
             antennas, or choose fewer streams, one-beam or alamouti"
        );
        Ok(())
    }

    /// Whether fewer receive `antennas` than streams can tell all symbols apart. Over the beams they hear only the first streams.
    fn is_decodable_with(&self, antennas: usize) -> bool {
        // The built-in codes are judged without an SVD, as a transmitter asks on every frame.
        if self.own_dispersion().is_none() {
            return antennas >= self.streams();
        }
        let arbitrary = |row: usize, column: usize| Complex64::cis(((2 + row) * (3 + column)).pow(2) as f64);
        let channel = match self.scheme.is_beamformed() {
            true => DMatrix::identity(antennas, self.size()),
            false => DMatrix::from_fn(antennas, self.size(), arbitrary),
        };
        self.dispersion.rank_through(&channel) == 2 * self.symbols()
    }

    /// Whether the code puts all the power and one symbol on the first stream.
    pub fn is_one_beam(&self) -> bool {
        self.dispersion.0.is_one_beam
    }

    /// Whether the transmitter changes the code's rotation on each subcarrier, to suit λ2/λ1. See [`Self::adapt`].
    pub fn is_adaptive(&self) -> bool {
        self.scheme.design().is_adaptive
    }

    /// For each real unknown, the entries of its matrix that are not zero, each with its place among a codeword's cells.
    pub(crate) fn terms(&self) -> &'static [Vec<(usize, Complex32)>] {
        &self.dispersion.0.terms
    }

    /// The mean power of a `stream`.
    pub(crate) fn stream_power(&self, stream: usize) -> f32 {
        self.dispersion.0.stream_powers[stream]
    }

    /// The most power that a direction among the streams gets, over the mean: 1 for a unitary generator.
    pub(crate) fn peak_power(&self) -> f32 {
        self.dispersion.0.peak_power
    }

    /// Whether the code has [threads](super::threads). The methods below describe those, and otherwise an identity.
    pub(crate) fn is_threaded(&self) -> bool {
        self.dispersion.0.is_threaded
    }

    #[inline(always)]
    fn threads(&self) -> &'static Threads {
        &self.dispersion.0.threads
    }

    /// Whether codewords have the Golden code's shape: two layers under a real rotation, with i in the corner.
    pub(crate) fn is_golden(&self) -> bool {
        self.is_threaded() && (self.size(), self.uses()) == (2, 2)
    }

    /// Whether each stream carries a symbol of its own.
    pub(crate) fn is_unmixed(&self) -> bool {
        self.is_threaded() && self.uses() == 1 && self.threads().is_identity
    }

    /// An entry of the generator matrix, which is unitary unless it is a user's own. A code that multiplies no vector of
    /// symbols by a matrix, such as Alamouti's, has the identity.
    #[inline]
    pub fn generator(&self, row: usize, column: usize) -> Complex32 {
        self.threads().generator[row][column]
    }

    /// Where a layer's entry for `stream` goes: its use within the codeword, and the unit factor that it takes.
    #[inline(always)]
    pub(crate) fn thread(&self, layer: usize, stream: usize) -> (usize, Complex32) {
        match layer + stream {
            _ if self.uses() == 1 => (0, Complex32::ONE),
            slot if slot < self.size() => (slot, Complex32::ONE),
            slot => (slot - self.size(), self.threads().corner),
        }
    }

    /// Whether the real and imaginary parts of a layer can be decoded apart, once [`Self::row_phase`] is undone.
    pub(crate) fn is_real(&self) -> bool {
        self.threads().is_real && !self.constellation.is_hex()
    }

    /// The phase that all entries of a row of the generator share, if they do; otherwise 1.
    #[inline(always)]
    pub(crate) fn row_phase(&self, row: usize) -> Complex32 {
        self.threads().row_phases[row]
    }

    /// An entry of the generator without its row's phase.
    #[inline(always)]
    pub(crate) fn rotation(&self, row: usize, column: usize) -> Complex32 {
        self.generator(row, column) * self.row_phase(row).conj()
    }

    /// An entry of the inverse of [`Self::rotation`].
    pub(crate) fn unrotation(&self, row: usize, column: usize) -> Complex32 {
        self.threads().inverse[row][column] * self.row_phase(column)
    }
}
