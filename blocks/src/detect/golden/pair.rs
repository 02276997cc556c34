//! The real 2×2 problem at the heart of GCMB, one subcarrier a lane.
//!
//! Two real observations z = diag(w)·Θ·s + n carry two levels s. After a QR step the metric is
//! `scale · ((t − lean·far − near)² + (p − gain·far)²)` in the level indices `near` and `far`. Given `far`, the best
//! `near` is a rounding, so trying the √M values of `far` is exact ML, with no branch.

use crate::detect::answer::{nearest, put_llrs};
use crate::modulation::{Axis, put_levels};
use crate::simd::*;

/// The factored channel of a pair of levels.
#[derive(Clone, Copy)]
pub(super) struct Pair<S: Simd> {
    /// t and p as affine functions of the two observations.
    t_row: [Real<S>; 3],
    p_row: [Real<S>; 3],
    lean: Real<S>,
    gain: Real<S>,
    scale: Real<S>,
}

/// Observations after the QR step.
#[derive(Clone, Copy)]
pub(super) struct Target<S: Simd> {
    t: Real<S>,
    p: Real<S>,
}

impl<S: Simd> Target<S> {
    /// The target once the observations have moved by a [`Pair::shifts`].
    #[inline(always)]
    pub fn shifted(self, shift: Self) -> Self {
        Self { t: self.t + shift.t, p: self.p + shift.p }
    }
}

/// The best pair of level indices.
#[derive(Clone, Copy)]
pub(super) struct Decision<S: Simd> {
    pub levels: [Real<S>; 2],
    pub metric: Real<S>,
    /// How much worse the second-best pair is, if that was asked for.
    pub margin: Real<S>,
}

impl<S: Simd> Pair<S> {
    /// Factors diag(`weights`)·`rotation`. Zero weights are fine.
    #[inline(always)]
    pub fn new(weights: [Real<S>; 2], rotation: [[Real<S>; 2]; 2], axis: &Axis) -> Self {
        let (top, bottom) = (weights[0] * axis.step, weights[1] * axis.step);
        let first = [top * rotation[0][0], bottom * rotation[1][0]];
        let second = [top * rotation[0][1], bottom * rotation[1][1]];
        // A vanishing first column still needs a direction.
        let floor = (top + bottom).mul_add(1e-8, 1e-15);
        let x = (first[0].abs() + first[1].abs()).simd_lt(floor).select(floor, first[0]);
        let scale = x.mul_add(x, first[1] * first[1]);
        let inverse = scale.recip();
        let (x, y) = (x * inverse, first[1] * inverse);
        let (lean, gain) = (x.mul_add(second[0], y * second[1]), x.mul_sub(second[1], y * second[0]));
        let centre = (axis.count - 1) as f32 / 2.0;
        Self { t_row: [x, y, (lean + 1.0) * centre], p_row: [-y, x, gain * centre], lean, gain, scale }
    }

    /// One lane's channel in every lane.
    #[inline(always)]
    pub fn broadcast(&self, lane: usize) -> Self {
        let Self { t_row: t, p_row: p, .. } = self;
        Self {
            t_row: [broadcast(&t[0], lane), broadcast(&t[1], lane), broadcast(&t[2], lane)],
            p_row: [broadcast(&p[0], lane), broadcast(&p[1], lane), broadcast(&p[2], lane)],
            lean: broadcast(&self.lean, lane),
            gain: broadcast(&self.gain, lane),
            scale: broadcast(&self.scale, lane),
        }
    }

    /// With every metric times a `factor`.
    #[inline(always)]
    pub fn scaled(&self, factor: Real<S>) -> Self {
        Self { scale: self.scale * factor, ..*self }
    }

    /// The targets of the real parts and of the imaginary parts of `z`.
    #[inline(always)]
    pub fn targets(&self, z: [Cx<S>; 2]) -> [Target<S>; 2] {
        [self.target(z[0].re, z[1].re), self.target(z[0].im, z[1].im)]
    }

    /// What `z` adds to those targets when it is added to the observations.
    #[inline(always)]
    pub fn shifts(&self, z: [Cx<S>; 2]) -> [Target<S>; 2] {
        let (Self { t_row: t, p_row: p, .. }, [a, b]) = (self, z);
        [
            Target { t: t[0].mul_add(a.re, t[1] * b.re), p: p[0].mul_add(a.re, p[1] * b.re) },
            Target { t: t[0].mul_add(a.im, t[1] * b.im), p: p[0].mul_add(a.im, p[1] * b.im) },
        ]
    }

    #[inline(always)]
    fn target(&self, first: Real<S>, second: Real<S>) -> Target<S> {
        let Self { t_row: t, p_row: p, .. } = self;
        Target {
            t: t[0].mul_add(first, t[1].mul_add(second, t[2])),
            p: p[0].mul_add(first, p[1].mul_add(second, p[2])),
        }
    }

    /// The squared distance to the given level indices.
    #[inline(always)]
    pub fn metric(&self, target: Target<S>, [near, far]: [Real<S>; 2]) -> Real<S> {
        let (first, second) = (self.lean.mul_sub(far, target.t) + near, self.gain.mul_sub(far, target.p));
        first.mul_add(first, second * second) * self.scale
    }

    /// The least metric, without `scale`, that the index `far` allows.
    #[inline(always)]
    fn metric_given<const LEVELS: usize>(&self, target: Target<S>, far: f32) -> Real<S> {
        let ideal = self.lean.mul_add(-far, target.t);
        let (first, second) = (ideal - nearest::<S, LEVELS>(ideal), self.gain.mul_add(-far, target.p));
        first.mul_add(first, second * second)
    }

    #[inline(always)]
    pub fn decide<const LEVELS: usize, const MARGIN: bool>(&self, target: Target<S>) -> Decision<S> {
        let simd = self.scale.simd;
        let (mut least, mut far) = (self.metric_given::<LEVELS>(target, 0.0), splat(simd, 0.0));
        let mut runner_up = splat(simd, f32::INFINITY);
        for level in 1..LEVELS {
            let metric = self.metric_given::<LEVELS>(target, level as f32);
            if MARGIN {
                runner_up = runner_up.min(least.max(metric));
            }
            far = metric.simd_lt(least).select(splat(simd, level as f32), far);
            least = least.min(metric);
        }
        let ideal = target.t - self.lean * far;
        let near = nearest::<S, LEVELS>(ideal);
        let mut margin = runner_up - least;
        if MARGIN {
            // The other rival keeps `far` and moves `near` by one: towards the ideal, unless that leaves the axis.
            let offset = ideal - near;
            let outside = ideal.simd_lt(0.0) | ideal.simd_gt((LEVELS - 1) as f32);
            margin = margin.min(offset.abs().mul_add(outside.select(splat(simd, 2.0), splat(simd, -2.0)), 1.0));
        }
        Decision { levels: [near, far], metric: least * self.scale, margin: margin * self.scale }
    }

    /// Writes the max-log LLRs of the second level's label bits, one plane each. Swap the columns for the first's.
    #[inline(always)]
    pub fn far_llrs<const LEVELS: usize>(&self, target: Target<S>, llrs: &mut [f32]) {
        put_llrs(self.far_metrics::<LEVELS>(target), self.scale, llrs);
    }

    /// The least metric that each of the second level's indices allows, over [`Self::scale`].
    #[inline(always)]
    pub fn far_metrics<const LEVELS: usize>(&self, target: Target<S>) -> [Real<S>; LEVELS] {
        let mut metrics = [self.scale; LEVELS];
        for level in 0..LEVELS {
            metrics[level] = self.metric_given::<LEVELS>(target, level as f32);
        }
        metrics
    }

    #[inline(always)]
    pub fn scale(&self) -> Real<S> {
        self.scale
    }

    /// The first level's index that suits the second's best, before rounding.
    #[inline(always)]
    pub fn ideal_near(&self, target: Target<S>, far: Real<S>) -> Real<S> {
        target.t - self.lean * far
    }
}

#[inline(always)]
pub(super) fn broadcast<S: Simd>(vector: &Real<S>, lane: usize) -> Real<S> {
    splat(vector.simd, vector.as_array()[lane % LANES])
}

/// Writes the labels of two symbols from their real and imaginary level indices.
#[inline(always)]
pub(super) fn put_layer<S: Simd, const LEVELS: usize>([re, im]: [[Real<S>; 2]; 2], bytes: &mut [u8]) {
    let bits = LEVELS.trailing_zeros() as usize;
    put_levels(re[0], bits, bytes);
    put_levels(im[0], bits, &mut bytes[2 * bits..]);
    put_levels(re[1], bits, &mut bytes[4 * bits..]);
    put_levels(im[1], bits, &mut bytes[6 * bits..]);
}
