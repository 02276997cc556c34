//! Generator matrices, computed from their algebra (Oggier, Rekaya, Belfiore and Viterbo's perfect codes).

use std::f64::consts::PI;
use std::sync::LazyLock;

use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

use crate::MAX_ANTENNAS;

const I: Complex64 = Complex64::I;
/// e^(2πi/3).
const J: Complex64 = Complex64::new(-0.5, 0.866_025_403_784_438_6);

/// What single precision leaves of a zero, among entries of about 1.
const ROUNDING: f64 = 1e-6;

#[derive(Debug, PartialEq)]
pub(super) struct Generator {
    pub matrix: [[Complex32; MAX_ANTENNAS]; MAX_ANTENNAS],
    /// The factor, g, of entries that wrap around the codeword.
    pub corner: Complex32,
    /// Whether the matrix is diag(`row_phases`) times a real rotation.
    pub is_real: bool,
    pub row_phases: [Complex32; MAX_ANTENNAS],
    pub inverse: [[Complex32; MAX_ANTENNAS]; MAX_ANTENNAS],
    /// The largest singular value: 1 if the matrix is unitary, and otherwise more.
    pub peak_gain: f32,
}

impl Generator {
    pub fn new(size: usize, corner: Complex64, entry: impl Fn(usize, usize) -> Complex64) -> Self {
        let narrow = |z: Complex64| Complex32::new(z.re as f32, z.im as f32);
        let padded = |row, column| if row < size && column < size { entry(row, column) } else { Complex64::ZERO };
        let phase = |row: usize| {
            let first = (0..size).map(|column| padded(row, column)).find(|entry| entry.norm() > ROUNDING);
            Complex64::cis(first.unwrap_or_default().arg())
        };
        let is_real = (0..size * size).all(|k| (entry(k / size, k % size) / phase(k / size)).im.abs() < ROUNDING);
        let matrix = DMatrix::from_fn(size, size, &entry);
        let (peak_gain, inverse) = (matrix.singular_values().max(), matrix.try_inverse().unwrap_or_default());
        Self {
            matrix: std::array::from_fn(|row| std::array::from_fn(|column| narrow(padded(row, column)))),
            corner: narrow(corner),
            is_real,
            row_phases: std::array::from_fn(|row| if is_real { narrow(phase(row)) } else { Complex32::ONE }),
            inverse: std::array::from_fn(|row| {
                std::array::from_fn(|column| narrow(inverse.get((row, column)).copied().unwrap_or_default()))
            }),
            peak_gain: if peak_gain < 1.0 + 100.0 * ROUNDING { 1.0 } else { peak_gain as f32 },
        }
    }

    /// Row k is `basis` at the k-th conjugate of θ, over √`norm`.
    fn from_field<const S: usize>(
        conjugates: [f64; S],
        norm: f64,
        corner: Complex64,
        basis: impl Fn(f64) -> [Complex64; S],
    ) -> Self {
        Self::new(S, corner, |row, column| basis(conjugates[row])[column] / norm.sqrt())
    }
}

fn size_index(size: usize) -> usize {
    (size - 2).min(3)
}

pub(super) fn perfect(size: usize) -> &'static Generator {
    static ALL: LazyLock<[Generator; 4]> = LazyLock::new(|| {
        let cosine = |turn: f64| move |k: f64| 2.0 * (turn * k).cos();
        let root5 = 5f64.sqrt();
        [
            Generator::from_field([(1.0 + root5) / 2.0, (1.0 - root5) / 2.0], 5.0, I, |t| {
                [1.0, t].map(|b| (1.0 + I - I * t) * b)
            }),
            Generator::from_field([1., 2., 4.].map(cosine(2.0 * PI / 7.0)), 7.0, J, |t| {
                [1.0 + J + t, -1.0 - 2.0 * J + J * t * t, -1.0 - 2.0 * J + (1.0 + J) * (t + t * t)]
            }),
            Generator::from_field([1., 2., 4., 8.].map(cosine(2.0 * PI / 15.0)), 15.0, I, |t| {
                let cubic = t.powi(3) - 3.0 * t;
                [1.0, t, cubic, cubic + t * t - 1.0].map(|b| (1.0 - 3.0 * I + I * t * t) * b)
            }),
            // An orthonormal basis of the ideal (3 + j, θ).
            Generator::from_field([1., 5., 25., 13., 9., 17.].map(cosine(PI / 14.0)), 14.0, -J, |t| {
                [
                    t.into(),
                    t * t - 3.0 - J,
                    (t.powi(3) - 3.0 * t).into(),
                    t.powi(4) - 5.0 * t * t + 4.0 - J,
                    t.powi(4) - 4.0 * t * t + 3.0 + J,
                    (t.powi(5) - 5.0 * t.powi(3) + 5.0 * t).into(),
                ]
            }),
        ]
    });
    &ALL[size_index(size)]
}

/// Row k holds the powers of exp(iπ(p + 2k/S)), over √S.
pub(super) fn vandermonde(size: usize) -> &'static Generator {
    static ALL: LazyLock<[Generator; 4]> = LazyLock::new(|| {
        [(2, 4.0), (3, 9.0), (4, 8.0), (6, 18.0)].map(|(size, order): (usize, f64)| {
            Generator::new(size, Complex64::ONE, |row, column| {
                let angle = PI * (1.0 / order + 2.0 * row as f64 / size as f64);
                Complex64::cis(angle * column as f64) / (size as f64).sqrt()
            })
        })
    });
    &ALL[size_index(size)]
}

/// The full-diversity rotation of Z⁶ from the field of 2cos(2π/13), which lets six beams carry square QAM.
pub(super) fn real_rotation_of_six() -> &'static Generator {
    static ROTATION: LazyLock<Generator> = LazyLock::new(|| {
        let entry = |row: usize, column: usize| (((2 * row + 1) * (2 * column + 1)) as f64 * PI / 26.0).cos();
        Generator::new(6, -J, |row, column| (entry(row, column) * 2.0 / 13f64.sqrt()).into())
    });
    &ROTATION
}

pub(super) fn identity() -> &'static Generator {
    static IDENTITY: LazyLock<Generator> =
        LazyLock::new(|| Generator::new(MAX_ANTENNAS, Complex64::ONE, |row, column| f64::from(row == column).into()));
    &IDENTITY
}
