//! Complex numbers across the lanes of a group, in memory and in registers.

use std::ops::{Add, Mul, Neg, Sub};

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32;

use super::*;

/// One complex number for each subcarrier of a group, in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Lanes {
    pub re: [f32; LANES],
    pub im: [f32; LANES],
}

impl Lanes {
    #[inline(always)]
    pub fn get(&self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: Complex32) {
        (self.re[lane], self.im[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Cx<S> {
        Cx { re: Real::load_array_ref(simd, &self.re), im: Real::load_array_ref(simd, &self.im) }
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, value: Cx<S>) {
        value.re.store_array(&mut self.re);
        value.im.store_array(&mut self.im);
    }
}

/// One complex number for each subcarrier of a group, in registers.
#[derive(Clone, Copy)]
pub(crate) struct Cx<S: Simd> {
    pub re: Real<S>,
    pub im: Real<S>,
}

impl<S: Simd> Cx<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self { re: splat(simd, value.re), im: splat(simd, value.im) }
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, Complex32::ZERO)
    }

    #[inline(always)]
    pub fn one(simd: S) -> Self {
        Self::splat(simd, Complex32::ONE)
    }

    /// The first 16 of `samples`.
    #[inline(always)]
    pub fn from_samples(simd: S, samples: &[Complex32]) -> Self {
        let (low, high) = bytemuck::cast_slice::<_, f32>(&samples[..LANES]).split_at(LANES);
        let (re, im) = Real::from_slice(simd, low).deinterleave(Real::from_slice(simd, high));
        Self { re, im }
    }

    /// Overwrites the first 16 of `samples`.
    #[inline(always)]
    pub fn to_samples(self, samples: &mut [Complex32]) {
        let (low, high) = bytemuck::cast_slice_mut::<_, f32>(&mut samples[..LANES]).split_at_mut(LANES);
        let pairs = self.re.interleave(self.im);
        pairs.0.store_slice(low);
        pairs.1.store_slice(high);
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn times_i(self) -> Self {
        Self { re: -self.im, im: self.re }
    }

    #[inline(always)]
    pub fn power(self) -> Real<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    #[inline(always)]
    pub fn scale(self, factor: impl SimdInto<Real<S>, S>) -> Self {
        let factor = factor.simd_into(self.re.simd);
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self · factor + sum`.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, sum: Self) -> Self {
        Self {
            re: self.re.mul_add(factor.re, (-self.im).mul_add(factor.im, sum.re)),
            im: self.re.mul_add(factor.im, self.im.mul_add(factor.re, sum.im)),
        }
    }

    /// The phase as a unit number; 1 where there is none.
    #[inline(always)]
    pub fn unit(self) -> Self {
        let power = self.power();
        Self::select(power.simd_gt(1e-30), self.scale(power.sqrt().recip()), Self::one(power.simd))
    }

    #[inline(always)]
    pub fn select(mask: mask32x16<S>, yes: Self, no: Self) -> Self {
        Self { re: mask.select(yes.re, no.re), im: mask.select(yes.im, no.im) }
    }

    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        Complex32::new(self.re.reduce_sum(), self.im.reduce_sum())
    }
}

impl<S: Simd> Add for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Neg for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { re: -self.re, im: -self.im }
    }
}

impl<S: Simd> Mul for Cx<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re.mul_sub(other.re, self.im * other.im), im: self.re.mul_add(other.im, self.im * other.re) }
    }
}
