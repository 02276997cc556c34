//! A code's dispersion matrices, and what is found in them once.

#![expect(clippy::disallowed_types, reason = "the lock is taken when a code is made, and never for a frame")]

use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock, PoisonError};

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

use super::coupling::Forest;
use super::threads::{ROUNDING, Threads, unit_symbols};
use crate::linalg::{narrow, widen};
use crate::{Error, ensure};

/// The numbers of streams that frames exist for.
pub(super) const SIZES: [usize; 4] = [2, 3, 4, 6];
/// A matrix whose singular values are further apart than this is singular in single precision.
const MOST_CONDITION: f64 = 1e5;
/// The checksum sees entries in steps of this, so that it does not depend on a file's precision.
const CHECKSUM_STEP: f64 = 1.0 / 1024.0;

/// The 2K dispersion matrices A of a space–time code with K symbols s. Each has a row for each stream and a column for each
/// use of the channel, and a codeword is X = Σk Re(sk)·A\[2k\] + Im(sk)·A\[2k + 1\].
///
/// ```
/// use gcmb_blocks::code::{Code, Dispersion, Scheme};
/// use gcmb_blocks::detect::{Detector, Output, Plan};
/// use gcmb_blocks::modulation::Constellation;
/// use num_complex::Complex64;
///
/// let (o, r, i) = (Complex64::ZERO, Complex64::ONE, Complex64::I);
/// let alamouti = Dispersion::new([4, 2, 2], &[r, o, o, r, i, o, o, -i, o, -r, r, o, o, i, i, o])?;
/// let code = Code::new(Scheme::CustomOpenLoop, 2, Constellation::Qam16)?.with_dispersion(Some(alamouti));
/// assert_eq!(Plan::new(&code, Detector::Full, Output::Bits).to_string(), "groups, in O(1) for each codeword at worst");
/// # Ok::<(), gcmb_blocks::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Dispersion(pub(super) &'static Analysis);

/// Equal matrices share one analysis.
impl PartialEq for Dispersion {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Dispersion {}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Origin {
    BuiltIn,
    Precoder,
    Matrices,
}

#[derive(Debug)]
pub(super) struct Analysis {
    pub origin: Origin,
    pub shape: [usize; 3],
    pub matrices: Vec<DMatrix<Complex64>>,
    /// For each real unknown, its entries that are not zero, each with its place in a codeword's cells.
    pub terms: Vec<Vec<(usize, Complex32)>>,
    pub is_threaded: bool,
    pub threads: Threads,
    /// Whether the code is one symbol on the first stream alone.
    pub is_one_beam: bool,
    /// The mean power of each stream, and of the strongest direction among the streams.
    pub stream_powers: Vec<f32>,
    pub peak_power: f32,
    pub checksum: u16,
    /// On any channel, and over exact beams.
    forests: [OnceLock<Forest>; 2],
}

impl Dispersion {
    pub(crate) const MOST_USES: usize = 8;
    pub(crate) const MOST_SYMBOLS: usize = 36;

    /// Takes `entries` of the `shape` [2K, streams, uses] in row-major order, and scales them by one factor to unit mean power
    /// in an entry of a codeword. There may be 2, 3, 4 or 6 streams, up to 8 uses, and up to 36 symbols.
    ///
    /// So that a [`Code`](super::Code) stays `Copy`, the few kilobytes that each distinct code takes are never freed.
    pub fn new(shape: [usize; 3], entries: &[Complex64]) -> Result<Self, Error> {
        let [unknowns, streams, uses] = shape;
        let is_whole = unknowns.saturating_mul(streams).saturating_mul(uses) == entries.len();
        ensure!(is_whole, "{} entries do not fill the shape {shape:?}", entries.len());
        ensure!(
            unknowns > 0
                && unknowns.is_multiple_of(2)
                && SIZES.contains(&streams)
                && (1..=Self::MOST_USES).contains(&uses),
            "the code has the shape {shape:?}, but must be [2K, streams, uses]: two matrices for each of K symbols, with 2, 3, 4 \
             or 6 streams and 1 to {} uses",
            Self::MOST_USES
        );
        ensure!(
            unknowns <= 2 * Self::MOST_SYMBOLS,
            "the code has {} symbols, and the limit is {}",
            unknowns / 2,
            Self::MOST_SYMBOLS
        );
        let place =
            |k: usize| format!("matrix {}, row {}, column {}", k / uses / streams, k / uses % streams, k % uses);
        let own = Self::scaled(Origin::Matrices, shape, entries, |k| format!("the code's entry in {}", place(k)))?;
        let rank = own.rank_through(&DMatrix::identity(streams, streams));
        ensure!(
            rank == unknowns,
            "the code's {unknowns} matrices are linearly dependent: their rank over the reals is {rank}, so different symbols \
             give the same codeword"
        );
        Ok(own)
    }

    /// A user's `entries` at unit power. `describe` names one of them for an error.
    pub(super) fn scaled(
        origin: Origin,
        shape @ [_, streams, uses]: [usize; 3],
        entries: &[Complex64],
        describe: impl Fn(usize) -> String,
    ) -> Result<Self, Error> {
        if let Some(k) = entries.iter().position(|entry| !entry.is_finite()) {
            return Err(Error(format!("{} is {}", describe(k), if entries[k].is_nan() { "NaN" } else { "infinite" })));
        }
        let peak = entries.iter().map(|entry| entry.re.abs().max(entry.im.abs())).fold(0.0, f64::max);
        ensure!(
            peak.is_normal(),
            "the {} is singular: it is all zero",
            if origin == Origin::Precoder { "precoder" } else { "code" }
        );
        let energy: f64 = entries.iter().map(|entry| (entry / peak).norm_sqr()).sum();
        let scale = ((2 * streams * uses) as f64 / energy).sqrt();
        // A code that is scaled already keeps its very digits.
        let is_scaled = (scale / peak - 1.0).abs() < 1e-6;
        let rounded = entries.iter().map(|&entry| widen(narrow(if is_scaled { entry } else { entry / peak * scale })));
        Ok(Self::shared(origin, shape, &rounded.collect::<Vec<_>>()))
    }

    /// A built-in code. `encode(symbols, stream, use)` is an entry of the codeword.
    pub(super) fn of_encoder(
        [symbols, streams, uses]: [usize; 3],
        encode: impl Fn(&[Complex64], usize, usize) -> Complex64,
    ) -> Self {
        let entry = |k: usize| encode(&unit_symbols(symbols, k / uses / streams), k / uses % streams, k % uses);
        Self::shared(
            Origin::BuiltIn,
            [2 * symbols, streams, uses],
            &Vec::from_iter((0..2 * symbols * streams * uses).map(entry)),
        )
    }

    /// Analyses each distinct code once, however often its settings are read.
    fn shared(origin: Origin, shape: [usize; 3], entries: &[Complex64]) -> Self {
        type Key = (Origin, [usize; 3], Vec<[u64; 2]>);
        static KNOWN: Mutex<BTreeMap<Key, Dispersion>> = Mutex::new(BTreeMap::new());
        let key = (origin, shape, entries.iter().map(|z| [z.re, z.im].map(|part| (part + 0.0).to_bits())).collect());
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        *known.entry(key).or_insert_with(|| Self(Box::leak(Box::new(Analysis::new(origin, shape, entries)))))
    }

    /// [2K, streams, uses].
    pub fn shape(&self) -> [usize; 3] {
        self.0.shape
    }

    /// An entry of one of the matrices, as it was scaled.
    pub fn entry(&self, matrix: usize, stream: usize, slot: usize) -> Complex32 {
        narrow(self.0.matrices[matrix][(stream, slot)])
    }

    /// What a frame's header carries of a user's code, so that a receiver can tell whether it has the same.
    pub fn checksum(&self) -> u16 {
        self.0.checksum
    }

    /// In words, how the real unknowns fall into independent groups: on any channel, or `over_exact_beams`.
    pub fn structure(&self, over_exact_beams: bool) -> String {
        self.forest(over_exact_beams).to_string()
    }

    pub(crate) fn forest(&self, over_exact_beams: bool) -> &'static Forest {
        self.0.forests[usize::from(over_exact_beams)].get_or_init(|| Forest::new(&self.0.matrices, over_exact_beams))
    }

    /// The real unknowns that can be told apart behind a `channel`.
    pub(super) fn rank_through(&self, channel: &DMatrix<Complex64>) -> usize {
        let heard: Vec<DMatrix<Complex64>> = self.0.matrices.iter().map(|matrix| channel * matrix).collect();
        let part = |row: usize, unknown: usize| [heard[unknown][row / 2].re, heard[unknown][row / 2].im][row % 2];
        let values = DMatrix::from_fn(2 * heard[0].len(), heard.len(), part).singular_values();
        values.iter().filter(|&&value| value * MOST_CONDITION > values.max()).count()
    }
}

impl Analysis {
    fn new(origin: Origin, shape @ [_, streams, uses]: [usize; 3], entries: &[Complex64]) -> Self {
        let matrices: Vec<_> =
            entries.chunks(streams * uses).map(|one| DMatrix::from_row_slice(streams, uses, one)).collect();
        let terms = |matrix: &DMatrix<Complex64>| {
            matrix.iter().copied().map(narrow).enumerate().filter(|term| term.1 != Complex32::ZERO).collect::<Vec<_>>()
        };
        let covariance =
            matrices.iter().map(|matrix| matrix * matrix.adjoint()).sum::<DMatrix<_>>().unscale(2.0 * uses as f64);
        let power = |power: f64| if (power - 1.0).abs() < 100.0 * ROUNDING { 1.0 } else { power as f32 };
        let (threads, one_beam) = (Threads::find(&matrices), Complex64::from((streams as f64).sqrt()));
        let is_alone = |matrix: &DMatrix<Complex64>, unit: Complex64| (matrix[0] - one_beam * unit).norm() < ROUNDING;
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(&shape.map(|length| length as u8));
        for part in entries.iter().flat_map(|entry| [entry.re, entry.im]) {
            checksum.update(&((part / CHECKSUM_STEP).round() as i16).to_le_bytes());
        }
        Self {
            origin,
            shape,
            terms: matrices.iter().map(terms).collect(),
            is_threaded: threads.is_some(),
            threads: threads.unwrap_or_else(|| Threads::identity(streams)),
            is_one_beam: shape == [2, streams, 1]
                && is_alone(&matrices[0], Complex64::ONE)
                && is_alone(&matrices[1], Complex64::I),
            stream_powers: covariance.diagonal().iter().map(|entry| power(entry.re)).collect(),
            peak_power: power(covariance.singular_values().max()),
            checksum: checksum.finalize() as u16,
            forests: Default::default(),
            matrices,
        }
    }
}
