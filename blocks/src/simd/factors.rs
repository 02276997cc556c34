//! Multiplying samples as they lie, with real and imaginary parts in turn. That spares sorting the parts and back, and
//! rounds just as [`Cx`] does.

use num_complex::Complex32;

use super::*;

/// Sixteen factors, and the same times i.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(crate) struct Factors([[Complex32; LANES]; 2]);

impl Factors {
    #[inline(always)]
    pub fn set<S: Simd>(&mut self, factors: Cx<S>) {
        let simd = factors.re.simd;
        factors.to_samples(&mut self.0[0]);
        let [plain, rotated]: &mut [[[f32; LANES]; 2]; 2] = bytemuck::cast_mut(&mut self.0);
        for half in 0..2 {
            let swapped = pick::<S, 1, 0>(Real::load_array_ref(simd, &plain[half]));
            (swapped * pairs(simd, -1.0, 1.0)).store_array(&mut rotated[half]);
        }
    }

    /// `sums` += `scale` · the factors.
    #[inline(always)]
    pub fn add_to<S: Simd>(&self, simd: S, scale: Complex32, sums: &mut [Complex32; LANES]) {
        let [plain, rotated]: &[[[f32; LANES]; 2]; 2] = bytemuck::cast_ref(&self.0);
        let sums: &mut [[f32; LANES]; 2] = bytemuck::cast_mut(sums);
        for half in 0..2 {
            let sum =
                Real::load_array_ref(simd, &plain[half]).mul_add(scale.re, Real::load_array_ref(simd, &sums[half]));
            Real::load_array_ref(simd, &rotated[half]).mul_add(scale.im, sum).store_array(&mut sums[half]);
        }
    }

    /// Adds the terms of Σ `samples` · the factors' conjugates to those of a `sum`.
    #[inline(always)]
    pub fn correlate<S: Simd>(&self, simd: S, samples: &[Complex32; LANES], mut sum: Cx<S>) -> Cx<S> {
        let [plain, rotated]: &[[[f32; LANES]; 2]; 2] = bytemuck::cast_ref(&self.0);
        let samples: &[[f32; LANES]; 2] = bytemuck::cast_ref(samples);
        for half in 0..2 {
            let values = Real::load_array_ref(simd, &samples[half]);
            sum.re = values.mul_add(Real::load_array_ref(simd, &plain[half]), sum.re);
            sum.im = values.mul_add(Real::load_array_ref(simd, &rotated[half]), sum.im);
        }
        sum
    }

    /// `products` = (`samples` − `offset`) · the factors, with the difference's conjugate if so asked.
    #[inline(always)]
    pub fn apply<S: Simd, const CONJUGATE: bool>(
        &self,
        simd: S,
        samples: &[Complex32; LANES],
        offset: Complex32,
        products: &mut [Complex32; LANES],
    ) {
        let [plain, rotated]: &[[[f32; LANES]; 2]; 2] = bytemuck::cast_ref(&self.0);
        let (samples, products): (&[[f32; LANES]; 2], &mut [[f32; LANES]; 2]) =
            (bytemuck::cast_ref(samples), bytemuck::cast_mut(products));
        for half in 0..2 {
            let values = Real::load_array_ref(simd, &samples[half]) - pairs(simd, offset.re, offset.im);
            let (re, im) = (pick::<S, 0, 0>(values), pick::<S, 1, 1>(values));
            let across = (if CONJUGATE { -im } else { im }) * Real::load_array_ref(simd, &rotated[half]);
            re.mul_add(Real::load_array_ref(simd, &plain[half]), across).store_array(&mut products[half]);
        }
    }
}

/// These two in every two lanes.
#[inline(always)]
pub(crate) fn pairs<S: Simd>(simd: S, first: f32, second: f32) -> Real<S> {
    fearless_simd::u64x8::splat(simd, bytemuck::cast::<_, u64>([first, second])).bitcast()
}

/// Replaces each two lanes with their `FIRST` and their `SECOND`.
#[inline(always)]
pub(crate) fn pick<S: Simd, const FIRST: usize, const SECOND: usize>(values: Real<S>) -> Real<S> {
    let bytes: [u8; 4 * LANES] = const {
        let (mut bytes, mut k) = ([0; 4 * LANES], 0);
        while k < bytes.len() {
            bytes[k] = ((k & 8) + 4 * [FIRST, SECOND][k / 4 % 2] + k % 4) as u8;
            k += 1;
        }
        bytes
    };
    values.swizzle_dyn_within_blocks(bytes)
}

#[test]
fn products_are_those_of_sorted_parts_bit_for_bit() {
    let mut random = crate::Random::new(1);
    let [samples, factors]: [[Complex32; LANES]; 2] = [(); 2].map(|()| std::array::from_fn(|_| random.gaussian()));
    for path in SimdPath::available() {
        let (mut own, mut sorted, mut held) = (samples, samples, Factors::default());
        path.with(|| {
            vectorised!(simd => {
                held.set(Cx::from_samples(simd, &factors));
                held.apply::<_, true>(simd, &samples, factors[3], &mut own);
                let values = (Cx::from_samples(simd, &samples) - Cx::splat(simd, factors[3])).conj();
                (values * Cx::from_samples(simd, &factors)).to_samples(&mut sorted);
            })
        })
        .unwrap();
        assert_eq!(own, sorted, "{path}");
    }
}
