//! Reading and writing bit planes.

use crate::simd::*;

/// One plane, as a lane mask.
#[inline(always)]
pub(crate) fn plane(bytes: &[u8], index: usize) -> u64 {
    u16::from_le_bytes(bytes.as_chunks().0[index]).into()
}

/// Writes the Gray labels of one axis' level indices to the first `bits` planes of `bytes`.
#[inline(always)]
pub(crate) fn put_levels<S: Simd>(levels: Real<S>, bits: usize, bytes: &mut [u8]) {
    let index: i32x16<S> = levels.to_int();
    let label = index ^ (index >> 1);
    for (bit, plane) in bytes.as_chunks_mut().0[..bits].iter_mut().enumerate() {
        *plane = ((label << (32 - bits + bit) as u32).simd_lt(0).to_bitmask() as u16).to_le_bytes();
    }
}

/// One lane's label in the first `bits` planes of `bytes`.
#[inline(always)]
pub(crate) fn get_label(bits: usize, lane: usize, bytes: &[u8]) -> usize {
    (0..bits).fold(0, |label, bit| label << 1 | (plane(bytes, bit) >> lane & 1) as usize)
}

/// Writes one lane's label to the first `bits` planes of `bytes`.
#[inline(always)]
pub(crate) fn put_label(label: usize, bits: usize, lane: usize, bytes: &mut [u8]) {
    for (bit, plane) in bytes.as_chunks_mut::<2>().0[..bits].iter_mut().enumerate() {
        let byte = &mut plane[lane / 8];
        *byte = *byte & !(1 << (lane % 8)) | (((label >> (bits - 1 - bit)) & 1) as u8) << (lane % 8);
    }
}
