//! Bits to symbols.

use num_complex::Complex32;

use super::{Axis, Constellation, get_label, plane};
use crate::Matrices;
use crate::simd::*;

/// Maps `bytes` to `symbols`, with `rows` symbols on each of `carriers` subcarriers in a column. A pair of
/// constellations alternates by row.
///
/// # Panics
/// If `bytes` does not fill whole columns.
pub fn map(constellation: Constellation, bytes: &[u8], carriers: usize, rows: usize, symbols: &mut Matrices) {
    let bits = constellation.bits();
    let column_bytes = carriers * rows * bits / 8;
    assert!(bytes.len().is_multiple_of(column_bytes), "{} bytes are not whole columns", bytes.len());
    symbols.reshape(carriers, rows, bytes.len() / column_bytes);
    if constellation.is_pair() {
        let axes = constellation.on_beams().map(Constellation::axis);
        return vectorised!(simd => {
            for (column, planes) in symbols.cells_mut().chunks_exact_mut(2).zip(bytes.chunks_exact(4 * bits)) {
                let (strong, weak) = planes.split_at(4 * axes[0].bits());
                column[0].store(point(simd, &axes[0], strong));
                column[1].store(point(simd, &axes[1], weak));
            }
        });
    }
    let cells = symbols.cells_mut().iter_mut().zip(bytes.chunks_exact(2 * bits));
    if constellation.is_hex() {
        let points: [Complex32; 64] = std::array::from_fn(|label| constellation.point(label));
        for (cell, planes) in cells {
            for lane in 0..LANES {
                cell.set(lane, points[get_label(bits, lane, planes)]);
            }
        }
        return;
    }
    let axis = constellation.axis();
    vectorised!(simd => {
        for (cell, planes) in cells {
            cell.store(point(simd, &axis, planes));
        }
    });
}

#[inline(always)]
fn point<S: Simd>(simd: S, axis: &Axis, planes: &[u8]) -> Cx<S> {
    let (real, imaginary) = planes.split_at(planes.len() / 2);
    Cx { re: levels(simd, axis, real), im: levels(simd, axis, imaginary) }
}

#[inline(always)]
fn levels<S: Simd>(simd: S, axis: &Axis, planes: &[u8]) -> Real<S> {
    let (mut level, mut weight, mut index_bit) = (splat(simd, axis.first), axis.step * axis.count as f32, 0);
    for bit in 0..planes.len() / 2 {
        index_bit ^= plane(planes, bit);
        weight /= 2.0;
        level = mask32x16::from_bitmask(simd, index_bit).select(level + weight, level);
    }
    level
}
