//! The first columns of a unitary matrix as Givens angles, in the manner of IEEE 802.11ac. The phase of each column is not kept: the receiver
//! knows the matrix that was used, so it does not matter.

use std::f32::consts::{FRAC_PI_2, PI, TAU};
use std::sync::LazyLock;

use num_complex::Complex32;

use crate::simd::*;

named_enum! {
    /// The bits of each φ and ψ angle in a report.
    pub enum AngleBits {
        /// 9 and 7.
        #[default]
        Finest = "9,7",
        /// 7 and 5.
        Fine = "7,5",
        /// 6 and 4.
        Coarse = "6,4",
        /// 4 and 2.
        Coarsest = "4,2",
        /// 23 each, which is all that single precision holds.
        Exact = "exact",
    }
}

impl AngleBits {
    pub(super) fn widths(self) -> (u32, u32) {
        [(9, 7), (7, 5), (6, 4), (4, 2), (23, 23)][self as usize]
    }
}

/// By row, then column, with room for `N` antennas.
pub(super) type Square<const N: usize> = [[Complex32; N]; N];

/// How many φ angles, and as many ψ angles, describe a number of `beams` of `size` antennas.
pub(super) fn angles([size, beams]: [usize; 2]) -> usize {
    (0..beams).map(|column| size - 1 - column).sum()
}

/// The centres of the cells of φ and ψ with up to 9 bits, at 2^bits + cell.
static CENTRES: LazyLock<[[Complex32; 1024]; 2]> = LazyLock::new(|| {
    let entry = |place: u32, range: f32| centre(place - (1 << place.ilog2()), range, place.ilog2());
    [TAU, FRAC_PI_2].map(|range| std::array::from_fn(|place| entry(place.max(1) as u32, range)))
});

/// This arctangent's odd terms are good to 2e-5 rad, so the exact one is needed only so close to a cell's edge.
const ARCTANGENT: [f32; 5] = [0.020_835_1, -0.085_133, 0.180_141, -0.330_299_5, 0.999_866];
const EDGE: f32 = 1e-4;

fn centre(cell: u32, range: f32, bits: u32) -> Complex32 {
    Complex32::cis((cell as f32 + 0.5) * range / (1u32 << bits) as f32)
}

/// Which of the 2^`bits` cells of `range` the angle of `z` lies in.
#[inline(always)]
fn cell(z: Complex32, range: f32, bits: u32) -> u32 {
    let (cells, (x, y)) = ((1u32 << bits) as f32, (z.re.abs(), z.im.abs()));
    let t = x.min(y) / x.max(y);
    let rough = t * ARCTANGENT.iter().fold(0.0, |sum, c| sum * t * t + c);
    let rough = if y > x { FRAC_PI_2 - rough } else { rough };
    let rough = if z.re < 0.0 { PI - rough } else { rough };
    let rough = if z.im < 0.0 { TAU - rough } else { rough };
    let [low, high] = [rough - EDGE, rough + EDGE].map(|angle| (angle * (cells / range) + 1.0) as u32);
    if low == high && low > 0 {
        return low - 1;
    }
    let share = z.arg() / range;
    ((if share < 0.0 { share + 1.0 } else { share } * cells) as u32).min((1 << bits) - 1)
}

/// What [`reduce`] would give for a group of 2×2 matrices, φ and ψ; or −1 on a lane where only it can tell.
pub(super) fn reduce_group(cells: &[Lanes], resolution: AngleBits) -> [[i32; LANES]; 2] {
    let (phi_bits, psi_bits) = resolution.widths();
    vectorised!(simd => {
        let (upper, lower) = (cells[0].load(simd), cells[1].load(simd));
        let (side, none) = (Cx { re: upper.power().sqrt(), im: lower.power().sqrt() }, splat(simd, -1.0));
        let mut found = [[0; LANES]; 2];
        for (k, (z, range, bits)) in [(upper * lower.conj(), TAU, phi_bits), (side, FRAC_PI_2, psi_bits)].into_iter().enumerate() {
            let (x, y, per_radian) = (z.re.abs(), z.im.abs(), (1u32 << bits) as f32 / range);
            let (t, mut sum) = (x.min(y) / x.max(y), splat(simd, 0.0));
            for term in ARCTANGENT {
                sum = sum.mul_add(t * t, term);
            }
            let rough = y.simd_gt(x).select(-(t * sum) + FRAC_PI_2, t * sum);
            let rough = z.re.simd_lt(0.0).select(-rough + PI, rough);
            let rough = z.im.simd_lt(0.0).select(-rough + TAU, rough);
            let (low, high) = (((rough - EDGE) * per_radian).floor(), ((rough + EDGE) * per_radian).floor());
            let is_sure = low.simd_eq(high) & side.re.min(side.im).simd_gt(1e-6);
            is_sure.select(low, none).to_int::<i32x16<_>>().store_array(&mut found[k]);
        }
        found
    })
}

/// Calls `put(cell, bits)` for each angle of the first `beams` columns of `v`: for each column its φ angles, then its ψ angles.
#[inline(always)]
pub(super) fn reduce<const N: usize>(
    [size, beams]: [usize; 2],
    v: &mut Square<N>,
    resolution: AngleBits,
    mut put: impl FnMut(u32, u32),
) {
    let (phi_bits, psi_bits) = resolution.widths();
    let unit = |z: Complex32| if z.norm_sqr() > 1e-30 { z / z.norm_sqr().sqrt() } else { Complex32::ONE };
    for column in 0..beams.min(size - 1) {
        let last = unit(v[size - 1][column]).conj();
        (column..size).for_each(|row| v[row][column] *= last);
        for row in column..size - 1 {
            put(cell(v[row][column], TAU, phi_bits), phi_bits);
            let phase = unit(v[row][column]).conj();
            v[row][column..beams].iter_mut().for_each(|entry| *entry *= phase);
        }
        for row in column + 1..size {
            let side = Complex32::new(v[column][column].re.abs(), v[row][column].re.abs());
            put(cell(side, FRAC_PI_2, psi_bits), psi_bits);
            let Complex32 { re: cos, im: sin } = unit(side);
            for k in column..beams {
                (v[column][k], v[row][k]) =
                    (v[column][k] * cos + v[row][k] * sin, v[row][k] * cos - v[column][k] * sin);
            }
        }
    }
}

/// The unitary matrix at the centres of the cells that `take(bits)` yields, in the order of [`reduce`].
#[inline(always)]
pub(super) fn rebuild<const N: usize>(
    [size, beams]: [usize; 2],
    resolution: AngleBits,
    v: &mut Square<N>,
    mut take: impl FnMut(u32) -> u32,
) {
    let (phi_bits, psi_bits) = resolution.widths();
    let [phis, psis] = &*CENTRES;
    let mut angle = |bits: u32, range: f32, table: &[Complex32]| {
        let cell = take(bits);
        table.get(((1 << bits) + cell) as usize).copied().unwrap_or_else(|| centre(cell, range, bits))
    };
    if size == 2 {
        let (phase, Complex32 { re: cos, im: sin }) = (angle(phi_bits, TAU, phis), angle(psi_bits, FRAC_PI_2, psis));
        (v[0][0], v[0][1], v[1][0], v[1][1]) = (phase * cos, phase * -sin, sin.into(), cos.into());
        return;
    }
    for (row, entries) in v[..size].iter_mut().enumerate() {
        entries[..size].fill(Complex32::ZERO);
        entries[row] = Complex32::ONE;
    }
    for column in 0..beams.min(size - 1) {
        for k in column..size - 1 {
            let phase = angle(phi_bits, TAU, phis);
            v[..size].iter_mut().for_each(|row| row[k] *= phase);
        }
        for k in column + 1..size {
            let Complex32 { re: cos, im: sin } = angle(psi_bits, FRAC_PI_2, psis);
            for row in &mut v[..size] {
                (row[column], row[k]) = (row[column] * cos + row[k] * sin, row[k] * cos - row[column] * sin);
            }
        }
    }
}

#[test]
fn the_rough_arctangent_finds_the_exact_cell() {
    let mut random = crate::Random::new(1);
    for z in (0..200_000).map(|_| random.gaussian()).chain([Complex32::ZERO, Complex32::I, -Complex32::ONE]) {
        for (z, range, bits) in [(z, TAU, 9), (z, TAU, 23), (Complex32::new(z.re.abs(), z.im.abs()), FRAC_PI_2, 7)] {
            let share = z.arg() / range + f32::from(z.arg() < 0.0);
            assert_eq!(cell(z, range, bits), ((share * (1 << bits) as f32) as u32).min((1 << bits) - 1), "{z}");
        }
    }
}

#[test]
fn a_group_gets_the_cells_that_each_matrix_would() {
    let (mut channel, mut svd, mut sure) = (crate::Matrices::new(32_000, 2, 2), crate::linalg::Svd::default(), 0);
    crate::Random::new(1).add_noise(&mut channel, 1.0);
    (0..4).for_each(|k| channel.group_mut(0)[k].set(0, f32::from(k == 3).into()));
    svd.decompose(&channel);
    for resolution in AngleBits::ALL.iter().copied() {
        for carrier in 0..channel.carriers() {
            let (mut v, mut expected) = (Square::<2>::default(), Vec::new());
            (0..4).for_each(|k| v[k / 2][k % 2] = svd.v().get(carrier, k / 2, k % 2));
            reduce([2, 2], &mut v, resolution, |cell, _| expected.push(cell as i32));
            let found = reduce_group(svd.v().group(carrier / LANES), resolution).map(|cells| cells[carrier % LANES]);
            assert!((0..2).all(|k| [-1, expected[k]].contains(&found[k])), "{carrier}: {found:?} {expected:?}");
            sure += usize::from(!found.contains(&-1));
        }
    }
    assert!(sure > 120_000, "{sure}");
}
