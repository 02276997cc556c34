//! The blocks, each against something independent: exhaustive search, nalgebra, closed forms or reference data.

mod arrays;
mod baselines;
mod beamform;
mod channel;
mod codes;
mod detect;
mod dispersed;
mod fec;
mod followers;
mod ldpc;
mod modem;
mod plans;
mod prediction;
mod rate;
mod repeated_data;
mod stages;

use gcmb_blocks::{Complex32, Matrices, Random};
use nalgebra::DMatrix;
use num_complex::Complex64;

fn gaussian(random: &mut Random, carriers: usize, rows: usize, columns: usize) -> Matrices {
    let mut matrices = Matrices::new(carriers, rows, columns);
    random.add_noise(&mut matrices, 1.0);
    matrices
}

fn product(left: &Matrices, right: &Matrices) -> Matrices {
    let mut product = Matrices::default();
    Matrices::multiply(left, right, &mut product);
    product
}

fn wide(z: Complex32) -> Complex64 {
    Complex64::new(z.re.into(), z.im.into())
}

fn matrix(matrices: &Matrices, carrier: usize) -> DMatrix<Complex64> {
    DMatrix::from_fn(matrices.rows(), matrices.columns(), |row, column| wide(matrices.get(carrier, row, column)))
}

/// Seeded, so that a run repeats.
fn cases(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
