use nalgebra::DMatrix;

use super::*;
use crate::simd::*;
use crate::{Complex32, Random};

fn gaussian(rows: usize, columns: usize) -> Matrices {
    let mut matrices = Matrices::new(LANES, rows, columns);
    Random::new((8 * rows + columns) as u64).add_noise(&mut matrices, 1.0);
    matrices
}

fn lane(matrices: &Matrices, lane: usize) -> DMatrix<Complex32> {
    DMatrix::from_fn(matrices.rows(), matrices.columns(), |row, column| matrices.get(lane, row, column))
}

#[test]
fn the_mmse_filter_is_nalgebras() {
    for (rows, unknowns, noise) in [(2, 2, 0.1), (6, 2, 0.0), (4, 4, 0.01), (16, 6, 0.0), (2, 3, 0.5)] {
        let (channel, mut filter) = (gaussian(rows, unknowns), Matrices::default());
        filter.mmse_filter_of(&channel, noise);
        for (h, found) in (0..LANES).map(|k| (lane(&channel, k), lane(&filter, k))) {
            let expected =
                (h.adjoint() * &h + DMatrix::identity(unknowns, unknowns).scale(noise)).try_inverse().unwrap()
                    * h.adjoint();
            assert!((found - &expected).norm() < 1e-3 * expected.norm(), "{rows}x{unknowns}");
        }
    }
}

#[test]
fn whitening_inverts_nalgebras_cholesky_factor() {
    let (noise, [mut covariance, mut whitening]) = (gaussian(4, 9), Default::default());
    Matrices::multiply_adjoint(&noise, &noise, &mut covariance);
    whitening.whitening_of(&covariance);
    for k in 0..LANES {
        assert!(
            (lane(&whitening, k) * lane(&covariance, k).cholesky().unwrap().l() - DMatrix::identity(4, 4)).norm()
                < 1e-4
        );
    }
}

#[test]
fn both_qr_decompositions_keep_distances() {
    let numbers = lane(&gaussian(4, 6), 0).map(|z| z.re);
    let (basis, y, x) = (numbers.columns(0, 4), numbers.column(4), numbers.column(5));
    let distance = (y - basis * x).norm_squared();
    let by_lanes: f32 = vectorised!(simd => {
        let column = |k: usize| std::array::from_fn(|row| splat(simd, numbers[(row, k)]));
        let qr = Qr::<_, 4>::new(4, std::array::from_fn(column));
        let (targets, above) = (qr.targets(4, &column(4)), |k: usize| (k + 1..4).map(|j| qr.lean[k][j][0] * x[j]).sum::<f32>());
        (0..4).map(|k| qr.weights[k][0] * (targets[k][0] - x[k] - above(k)).powi(2)).sum()
    });
    let (mut sorted, mut rest) = (SortedQr::default(), [0.0; 4]);
    sorted.factor([4; 2], 1, 0.0, |row, column| basis[(row, column)]);
    sorted.project(y.as_slice(), &mut rest);
    (0..16).for_each(|k| rest[k % 4] -= sorted.column(k / 4)[0][k % 4] * x[sorted.order[k / 4]]);
    let by_sorting: f32 = rest.iter().map(|error| error * error).sum();
    assert!(
        [by_lanes, by_sorting].iter().all(|found| (found / distance - 1.0).abs() < 1e-3),
        "{distance} {by_lanes} {by_sorting}"
    );
}
