//! Filtering the receive chains' images out of the samples.

use num_complex::Complex32;

use crate::MAX_PORTS;
use crate::simd::*;
use crate::sync::Window;

/// The image filter reaches this many samples to either side.
pub(super) const REACH: usize = 6;
pub(super) const TAPS: usize = 2 * REACH + 1;

/// A chain's image, as a filter on the conjugate of its samples, oldest sample first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Image {
    #[default]
    None,
    Flat(Complex32),
    Shaped([Complex32; TAPS]),
}

#[derive(Clone, Debug, Default)]
pub(super) struct ReceiveImages {
    pub images: [Image; MAX_PORTS],
}

impl ReceiveImages {
    /// `None` if no chain has an image.
    pub fn lookahead(&self) -> Option<usize> {
        let reach = |image: &Image| match image {
            Image::None => None,
            Image::Flat(_) => Some(0),
            Image::Shaped(_) => Some(REACH),
        };
        self.images.iter().filter_map(reach).max()
    }

    /// From all but the first and the last group of `samples`.
    pub fn remove(&self, samples: &mut Window) {
        for (line, image) in samples.lines.iter_mut().zip(&self.images) {
            match image {
                Image::None => {}
                Image::Flat(gain) => vectorised!(simd => remove(simd, &[*gain], line)),
                Image::Shaped(taps) => vectorised!(simd => remove(simd, taps, line)),
            }
        }
    }
}

/// Filters in place, with real and imaginary parts in turn. A group is stored only once the next has read what it needs of it.
#[inline(always)]
fn remove<S: Simd, const COUNT: usize>(simd: S, taps: &[Complex32; COUNT], line: &mut [Complex32]) {
    let (parts, zero) = (bytemuck::cast_slice_mut::<_, f32>(line), splat(simd, 0.0));
    let mut pending = [Real::from_slice(simd, &parts[..LANES]), Real::from_slice(simd, &parts[LANES..2 * LANES])];
    for groups in (0..parts.len() / (2 * LANES) - 2).map(|group| 2 * LANES * group..2 * LANES * (group + 3)) {
        let three = &mut parts[groups][..6 * LANES];
        let (mut by_re, mut by_im) = ([zero; 2], [zero; 2]);
        for (k, tap) in taps.iter().enumerate() {
            for half in 0..2 {
                let values = Real::from_slice(simd, &three[(2 + half) * LANES + 2 * k + 1 - COUNT..][..LANES]);
                (by_re[half], by_im[half]) = (values.mul_add(tap.re, by_re[half]), values.mul_add(tap.im, by_im[half]));
            }
        }
        for half in 0..2 {
            let centre = Real::from_slice(simd, &three[(2 + half) * LANES..][..LANES]);
            pending[half].store_slice(&mut three[half * LANES..][..LANES]);
            pending[half] = by_re[half].mul_add(pairs(simd, -1.0, 1.0), centre - pick::<S, 1, 0>(by_im[half]));
        }
    }
    let last = parts.len() - 4 * LANES;
    (0..2).for_each(|half| pending[half].store_slice(&mut parts[last + half * LANES..][..LANES]));
}
