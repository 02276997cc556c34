//! Smoothing a channel estimate whose noise differs by antenna and subcarrier, or comes from one direction.
//!
//! One matrix for the whole band first separates the antennas' noise, which keeps the channel smooth. Each row is then
//! fitted as in the [`Smoother`], but by polynomials that are orthonormal under the inverse of its noise. So the fit
//! bridges a stretch of the band that a neighbour fills.

use super::smoother::{GROUPS, LATER, Segment, Shape, Smoother};
use crate::ofdm::SEGMENT;
use crate::simd::*;
use crate::{MAX_ANTENNAS, Matrices};

/// The recurrence loses its accuracy beyond this order, where little would be gained.
const MAX_ORDER: usize = 36;

type Values<S> = [Real<S>; GROUPS];

#[derive(Clone, Debug)]
pub(super) struct WeightedSmoother {
    work: [Matrices; 4],
}

impl WeightedSmoother {
    pub fn new(channel: &Matrices) -> Self {
        Self { work: std::array::from_fn(|_| channel.clone()) }
    }

    /// Smooths `channel`, whose columns carry noise of `share` times `covariance`.
    pub fn smooth(&mut self, smoother: &Smoother, channel: &mut Matrices, covariance: &Matrices, share: f32) -> Shape {
        let [mean, separating, rows, noise] = &mut self.work;
        mean.band_mean_of(covariance);
        separating.whitening_of(mean);
        Matrices::multiply(separating, covariance, rows);
        Matrices::multiply_adjoint(rows, separating, noise);
        noise.scale(share);
        Matrices::multiply(separating, channel, rows);
        let (delay, mut shape) = (smoother.mean_delay(channel), Shape { delay: 0.0, order: 0 });
        vectorised!(simd => {
            for segment in 0..rows.groups() / GROUPS {
                for row in 0..rows.rows() {
                    let own = smooth_row(simd, smoother, delay, rows, noise, segment, row);
                    shape = if own.order > shape.order { own } else { shape };
                }
            }
        });
        // The inverse of a whitening W of C is C·Wᴴ.
        Matrices::multiply_adjoint(mean, separating, noise);
        Matrices::multiply(noise, rows, channel);
        shape
    }
}

#[inline(always)]
fn smooth_row<S: Simd>(
    simd: S,
    smoother: &Smoother,
    mean_delay: f32,
    channel: &mut Matrices,
    noise: &Matrices,
    segment: usize,
    row: usize,
) -> Shape {
    let (size, first) = (channel.columns(), segment * GROUPS);
    let mut roots = [splat(simd, 0.0); GROUPS];
    for group in 0..GROUPS {
        roots[group] = noise.at(first + group, row, row).load(simd).re.max(1e-20).sqrt().recip();
    }
    let mut basis = [roots; MAX_ORDER];
    orthonormalise(simd, smoother, &mut basis);
    // With no smoothing at all, the risk is the price of every order.
    let price = 2.2 * size as f32;
    let (mut least_risk, mut best) = (price * SEGMENT as f32, Shape { delay: mean_delay, order: SEGMENT });
    let mut best_rest = [[Cx::zero(simd); GROUPS]; MAX_ANTENNAS];
    for later in LATER {
        let (ramp, mut rest) = (smoother.ramp(simd, mean_delay + later), [[Cx::zero(simd); GROUPS]; MAX_ANTENNAS]);
        for column in 0..size {
            for group in 0..GROUPS {
                rest[column][group] =
                    (channel.at(first + group, row, column).load(simd) * ramp[group]).scale(roots[group]);
            }
        }
        for (order, polynomial) in (1..).zip(&basis) {
            if price * order as f32 > least_risk {
                break;
            }
            let mut left_out = splat(simd, 0.0);
            for rest in &mut rest[..size] {
                left_out += take_out(simd, polynomial, rest);
            }
            let risk = left_out.reduce_sum() + price * order as f32;
            if risk < least_risk {
                (least_risk, best) = (risk, Shape { delay: mean_delay + later, order });
                best_rest[..size].copy_from_slice(&rest[..size]);
            }
        }
    }
    let ramp = smoother.ramp(simd, best.delay);
    for column in 0..size {
        for group in 0..GROUPS {
            let cell = channel.at_mut(first + group, row, column);
            cell.store(cell.load(simd) - (best_rest[column][group] * ramp[group].conj()).scale(roots[group].recip()));
        }
    }
    best
}

/// Turns `basis`, whose first entry holds the roots of the weights, into those times orthonormal polynomials.
#[inline(always)]
fn orthonormalise<S: Simd>(simd: S, smoother: &Smoother, basis: &mut [Values<S>]) {
    for order in 0..basis.len() {
        let mut next = basis[order.saturating_sub(1)];
        for group in (0..GROUPS).filter(|_| order > 0) {
            next[group] *= Real::load_array_ref(simd, &smoother.positions[group]);
        }
        for earlier in &basis[order.saturating_sub(2)..order] {
            let overlap = dot(earlier, &next);
            for group in 0..GROUPS {
                next[group] = earlier[group].mul_add(-overlap, next[group]);
            }
        }
        let scale = dot(&next, &next).sqrt().recip();
        for group in 0..GROUPS {
            basis[order][group] = next[group] * scale;
        }
    }
}

#[inline(always)]
fn dot<S: Simd>(a: &Values<S>, b: &Values<S>) -> f32 {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2])).reduce_sum()
}

/// Removes the part of `rest` along `polynomial`, and returns the power that is left.
#[inline(always)]
fn take_out<S: Simd>(simd: S, polynomial: &Values<S>, rest: &mut Segment<S>) -> Real<S> {
    let (mut sum, mut power) = (Cx::zero(simd), splat(simd, 0.0));
    for group in 0..GROUPS {
        sum = sum + rest[group].scale(polynomial[group]);
    }
    let coefficient = Cx::splat(simd, sum.sum());
    for group in 0..GROUPS {
        rest[group] = rest[group] - coefficient.scale(polynomial[group]);
        power += rest[group].power();
    }
    power
}
