//! Smoothing a channel estimate across subcarriers.
//!
//! With its mean delay taken out, a response is a polynomial of low order over each segment of 48 subcarriers. The
//! smoother expands the estimate in orthonormal polynomials and keeps as many as rise above the noise (Mallows' Cp). So
//! it needs no delay spread as a setting, and its bias falls as the SNR rises.

use std::f32::consts::TAU;

use nalgebra::DVector;
use num_complex::Complex32;

use crate::Matrices;
use crate::ofdm::SEGMENT;
use crate::simd::*;

pub(super) const GROUPS: usize = SEGMENT / LANES;
/// Centres to try after the mean delay, in turns a subcarrier: real profiles have a long, weak tail.
pub(super) const LATER: [f32; 3] = [0.0, 1.5 / 64.0, 3.5 / 64.0];

type Basis = [[[f32; LANES]; GROUPS]; SEGMENT];
pub(super) type Segment<S> = [Cx<S>; GROUPS];

/// How a channel was smoothed: the delay taken out, in turns a subcarrier, and the polynomials kept.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shape {
    pub delay: f32,
    pub order: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Smoother {
    pub(super) positions: [[f32; LANES]; GROUPS],
    /// Each polynomial's values.
    by_order: Box<Basis>,
    /// The transpose.
    by_carrier: Box<Basis>,
}

impl Smoother {
    /// `positions` are the subcarrier numbers of one segment, from any origin.
    pub fn new(positions: &[f32]) -> Self {
        let x = DVector::from_fn(SEGMENT, |k, _| f64::from(positions[k] - positions[SEGMENT / 2]));
        let mut polynomials = vec![DVector::repeat(SEGMENT, 1.0).normalize()];
        for order in 1..SEGMENT {
            let mut next = polynomials[order - 1].component_mul(&x);
            // Twice, since one pass loses orthogonality at high orders.
            for earlier in polynomials.iter().chain(&polynomials) {
                next -= earlier * earlier.dot(&next);
            }
            polynomials.push(next.normalize());
        }
        let lanes = |value: &dyn Fn(usize) -> f64| {
            std::array::from_fn(|group| std::array::from_fn(|lane| value(group * LANES + lane) as f32))
        };
        Self {
            positions: lanes(&|carrier| x[carrier]),
            by_order: Box::new(std::array::from_fn(|order| lanes(&|carrier| polynomials[order][carrier]))),
            by_carrier: Box::new(std::array::from_fn(|carrier| lanes(&|order| polynomials[order][carrier]))),
        }
    }

    /// Smooths `channel`, whose entries carry white noise of `noise_variance`. `thorough` tries more delay centres.
    pub fn smooth(&self, channel: &mut Matrices, noise_variance: f32, thorough: bool) -> Shape {
        let centres = if thorough { &LATER[..] } else { &LATER[..1] };
        let shape = vectorised!(simd => self.choose(simd, channel, noise_variance, centres));
        self.project(channel, shape);
        shape
    }

    /// Keeps of `channel` what has this shape.
    pub(super) fn project(&self, channel: &mut Matrices, Shape { delay, order }: Shape) {
        vectorised!(simd => match order.div_ceil(LANES) {
            1 => self.project_with::<_, 1>(simd, channel, delay, order),
            2 => self.project_with::<_, 2>(simd, channel, delay, order),
            _ => self.project_with::<_, GROUPS>(simd, channel, delay, order.min(SEGMENT)),
        });
    }

    #[inline(always)]
    fn choose<S: Simd>(&self, simd: S, channel: &Matrices, noise_variance: f32, centres: &[f32]) -> Shape {
        let (entries, segments) = (channel.rows() * channel.columns(), channel.groups() / GROUPS);
        let mean_delay = self.mean_delay(channel);
        // A little above Cp's 2σ², as there are many orders to choose from.
        let price = 2.2 * noise_variance * (entries * segments) as f32;
        let (mut least_risk, mut best) = (f32::INFINITY, Shape { delay: 0.0, order: SEGMENT });
        for later in centres {
            let ramp = self.ramp(simd, mean_delay + later);
            let mut energy = [splat(simd, 0.0); GROUPS];
            for index in 0..segments * entries {
                let coefficients = self.analyse::<_, GROUPS>(simd, channel, index / entries, index % entries, &ramp);
                for group in 0..GROUPS {
                    energy[group] += coefficients[group].power();
                }
            }
            let mut left_out = 0.0;
            for order in (1..=SEGMENT).rev() {
                let risk = left_out + price * order as f32;
                if risk < least_risk {
                    (least_risk, best) = (risk, Shape { delay: mean_delay + later, order });
                }
                left_out += energy[(order - 1) / LANES][(order - 1) % LANES];
            }
        }
        best
    }

    /// `VECTORS` hold the coefficients up to this `order`.
    #[inline(always)]
    fn project_with<S: Simd, const VECTORS: usize>(&self, simd: S, channel: &mut Matrices, delay: f32, order: usize) {
        let (entries, ramp) = (channel.rows() * channel.columns(), self.ramp(simd, delay));
        for index in 0..channel.groups() / GROUPS * entries {
            let (segment, entry) = (index / entries, index % entries);
            let coefficients = self.analyse::<_, VECTORS>(simd, channel, segment, entry, &ramp);
            let smooth = combine::<_, GROUPS>(simd, &self.by_order[..order], &coefficients);
            for group in 0..GROUPS {
                channel.group_mut(segment * GROUPS + group)[entry].store(smooth[group] * ramp[group].conj());
            }
        }
    }

    /// In turns a subcarrier, from the phase step between neighbours.
    #[inline(always)]
    pub(super) fn mean_delay(&self, channel: &Matrices) -> f32 {
        let mut step = Complex32::ZERO;
        for group in 0..channel.groups() {
            let positions = &self.positions[group % GROUPS];
            for cell in channel.group(group) {
                for lane in (1..LANES).filter(|&lane| positions[lane] - positions[lane - 1] == 1.0) {
                    step += cell.get(lane - 1) * cell.get(lane).conj();
                }
            }
        }
        step.arg() / TAU
    }

    #[inline(always)]
    pub(super) fn ramp<S: Simd>(&self, simd: S, delay: f32) -> Segment<S> {
        let mut ramp = [Cx::zero(simd); GROUPS];
        for group in 0..GROUPS {
            ramp[group] = phasor(Real::load_array(simd, self.positions[group]) * delay);
        }
        ramp
    }

    #[inline(always)]
    fn analyse<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        channel: &Matrices,
        segment: usize,
        entry: usize,
        ramp: &Segment<S>,
    ) -> Segment<S> {
        let mut centred = *ramp;
        for group in 0..GROUPS {
            centred[group] = ramp[group] * channel.group(segment * GROUPS + group)[entry].load(simd);
        }
        combine::<_, VECTORS>(simd, &self.by_carrier[..], &centred)
    }
}

/// The sum of `vectors`, each times its weight, in its first `VECTORS` groups.
#[inline(always)]
fn combine<S: Simd, const VECTORS: usize>(
    simd: S,
    vectors: &[[[f32; LANES]; GROUPS]],
    weights: &Segment<S>,
) -> Segment<S> {
    let mut sum = [Cx::zero(simd); GROUPS];
    for (vectors, weights) in vectors.chunks(LANES).zip(weights) {
        for ((vector, &re), &im) in vectors.iter().zip(weights.re.as_array()).zip(weights.im.as_array()) {
            for group in 0..VECTORS {
                let values = Real::load_array_ref(simd, &vector[group]);
                sum[group] = Cx { re: values.mul_add(re, sum[group].re), im: values.mul_add(im, sum[group].im) };
            }
        }
    }
    sum
}
