//! Polynomials over a segment of 48 subcarriers that are orthonormal under a weight for each subcarrier.
//!
//! They follow from p(k+1) ∝ x·p(k) less its parts along the earlier ones (Forsythe, "Generation and use of orthogonal
//! polynomials for data-fitting", 1957).

use crate::frame::SEGMENT;
use crate::simd::*;

pub(super) const GROUPS: usize = SEGMENT / LANES;
/// Weights that are off by this share cost nothing that could be measured.
const NEAR: f32 = 0.2;

/// A real and a complex number for each subcarrier of a segment, or for each polynomial.
pub(super) type Values = [[f32; LANES]; GROUPS];
pub(super) type Segment<S> = [Cx<S>; GROUPS];

#[derive(Clone, Debug)]
pub(super) struct Polynomials {
    weights: Values,
    /// Each polynomial's values, and each subcarrier's values of all polynomials times its weight.
    by_order: Box<[Values; SEGMENT]>,
    by_carrier: Box<[Values; SEGMENT]>,
}

impl Polynomials {
    /// For equal weights on subcarriers at these `positions`.
    pub fn new(positions: &Values) -> Self {
        let empty = Box::new([Values::default(); SEGMENT]);
        let mut own = Self { weights: Values::default(), by_order: empty.clone(), by_carrier: empty };
        own.follow(positions, &[[1.0; LANES]; GROUPS]);
        own
    }

    /// Becomes those for these `weights`, unless they are near the last ones.
    pub fn follow(&mut self, positions: &Values, weights: &Values) {
        let is_near = |(new, old): (&f32, &f32)| (new - old).abs() <= NEAR * new;
        if !weights.as_flattened().iter().zip(self.weights.as_flattened()).all(is_near) {
            self.weights = *weights;
            vectorised!(simd => self.orthonormalise(simd, positions));
        }
    }

    /// The three-term recurrence alone would lose orthogonality at high orders, so every earlier polynomial is taken off.
    #[inline(always)]
    fn orthonormalise<S: Simd>(&mut self, simd: S, positions: &Values) {
        let mut roots = [splat(simd, 0.0); GROUPS];
        for group in 0..GROUPS {
            roots[group] = Real::load_array_ref(simd, &self.weights[group]).sqrt();
        }
        let mut weighted = [roots; SEGMENT];
        for order in 0..SEGMENT {
            let mut next = weighted[order.saturating_sub(1)];
            for group in (0..GROUPS).filter(|_| order > 0) {
                next[group] *= Real::load_array_ref(simd, &positions[group]);
            }
            for earlier in weighted[..order].iter().rev() {
                let overlap = dot(earlier, &next);
                for group in 0..GROUPS {
                    next[group] = earlier[group].mul_add(-overlap, next[group]);
                }
            }
            let (scale, mut analysis) = (dot(&next, &next).sqrt().recip(), Values::default());
            for group in 0..GROUPS {
                weighted[order][group] = next[group] * scale;
                (weighted[order][group] / roots[group]).store_array(&mut self.by_order[order][group]);
                (weighted[order][group] * roots[group]).store_array(&mut analysis[group]);
            }
            for (row, &value) in self.by_carrier.iter_mut().zip(analysis.as_flattened()) {
                row[order / LANES][order % LANES] = value;
            }
        }
    }

    /// The first `VECTORS` groups of the coefficients of `values`.
    #[inline(always)]
    pub fn analyse<S: Simd, const VECTORS: usize>(&self, simd: S, values: &Segment<S>) -> Segment<S> {
        combine::<_, VECTORS>(simd, &self.by_carrier[..], values)
    }

    /// The values that the first `order` `coefficients` give.
    #[inline(always)]
    pub fn synthesise<S: Simd>(&self, simd: S, order: usize, coefficients: &Segment<S>) -> Segment<S> {
        combine::<_, GROUPS>(simd, &self.by_order[..order], coefficients)
    }
}

#[inline(always)]
fn dot<S: Simd>(a: &[Real<S>; GROUPS], b: &[Real<S>; GROUPS]) -> f32 {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2])).reduce_sum()
}

/// The sum of `vectors`, each times its weight, in its first `VECTORS` groups.
#[inline(always)]
fn combine<S: Simd, const VECTORS: usize>(simd: S, vectors: &[Values], weights: &Segment<S>) -> Segment<S> {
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
