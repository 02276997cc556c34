//! The twelve codes, and their encoder.

use std::sync::LazyLock;

use super::plan::Plan;
use super::tables::{BASES, COLUMNS};
use crate::fec::CodeRate;
use crate::{Error, ensure};

/// A codeword: each column's bits, the first lowest.
pub type Columns = [u128; COLUMNS];

/// One of the twelve codes.
#[derive(Debug)]
pub struct LdpcCode {
    /// Z.
    pub(super) size: usize,
    /// The column and the shift of each block, layer by layer.
    layers: Vec<Vec<(usize, usize)>>,
    /// The layer, beside the first and the last, that checks the first parity column.
    middle: usize,
    pub(super) plan: Plan,
}

static CODES: LazyLock<[[LdpcCode; 4]; 3]> = LazyLock::new(|| {
    std::array::from_fn(|length| {
        BASES[length].map(|base| {
            let blocks =
                |row: &[i8; COLUMNS]| (0..COLUMNS).filter_map(|k| Some((k, usize::try_from(row[k]).ok()?))).collect();
            let (size, layers): (usize, Vec<_>) =
                (LdpcCode::LENGTHS[length] / COLUMNS, base.iter().map(blocks).collect());
            let middle = base.iter().position(|row| row[COLUMNS - base.len()] == 0).unwrap_or_default();
            LdpcCode { plan: Plan::new(size, &layers), size, middle, layers }
        })
    })
});

impl LdpcCode {
    /// The bits that a codeword can have.
    pub const LENGTHS: [usize; 3] = [648, 1296, 1944];

    /// The code of this length and LDPC rate.
    pub fn new(length: usize, rate: CodeRate) -> Result<&'static Self, Error> {
        ensure!(
            Self::LENGTHS.contains(&length) && rate.is_ldpc(),
            "there is no LDPC code of {length} bits at rate {rate}"
        );
        Ok(&CODES[length / 648 - 1][rate as usize - CodeRate::LdpcHalf as usize])
    }

    /// The bits of a column, Z.
    pub fn column_bits(&self) -> usize {
        self.size
    }

    /// The bits of a codeword.
    pub fn length(&self) -> usize {
        COLUMNS * self.size
    }

    /// Those that carry information.
    pub fn information_bits(&self) -> usize {
        self.information_columns() * self.size
    }

    pub(super) fn information_columns(&self) -> usize {
        COLUMNS - self.layers.len()
    }

    /// Bit k of the result is bit (k + `shift`) mod Z of the `column`.
    #[inline(always)]
    fn rotate(&self, column: u128, shift: usize) -> u128 {
        (column >> shift | column << (self.size - shift)) & ((1 << self.size) - 1)
    }

    /// Fills the parity columns from those of the information.
    ///
    /// The parity part is a staircase, in which all checks add up to the first parity column alone. Each layer then gives
    /// the next.
    #[inline]
    pub fn encode(&self, columns: &mut Columns) {
        match self.size {
            27 => self.encode_sized::<27>(columns),
            54 => self.encode_sized::<54>(columns),
            _ => self.encode_sized::<81>(columns),
        }
    }

    #[inline(always)]
    fn encode_sized<const Z: usize>(&self, columns: &mut Columns) {
        let (first, mut sums) = (self.information_columns(), [0; COLUMNS / 2]);
        // In a column that is written twice over, each half of a rotation is a load and a short shift.
        let mut twice = [[0; 32]; COLUMNS];
        for (twice, &column) in twice.iter_mut().zip(&columns[..first]) {
            twice[..16].copy_from_slice(&(column | column << Z).to_le_bytes());
            twice[16..].copy_from_slice(&(column >> (128 - Z)).to_le_bytes());
        }
        for (sum, layer) in sums.iter_mut().zip(&self.layers) {
            let mut halves = [0; 2];
            for &(column, shift) in layer.iter().take_while(|block| block.0 < first) {
                let bytes = &twice[column][shift / 8 % 16..];
                for (half, start) in halves.iter_mut().zip([0, 7]) {
                    *half ^= u64::from_le(bytemuck::pod_read_unaligned(&bytes[start..][..8])) >> (shift % 8);
                }
            }
            *sum = (u128::from(halves[0] % (1 << 56)) | u128::from(halves[1]) << 56) % (1 << Z);
        }
        columns[first] = sums.iter().fold(0, |all, sum| all ^ sum);
        // That column's blocks are shifted by 1 in the first and the last layer, and not at all in one between.
        let mut stair = self.rotate(columns[first], 1);
        for (next, sum) in (first + 1..COLUMNS).zip(sums) {
            stair ^= sum ^ if next == first + 1 + self.middle { columns[first] } else { 0 };
            columns[next] = stair;
        }
    }
}
