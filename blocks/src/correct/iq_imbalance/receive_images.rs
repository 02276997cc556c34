//! Filtering the receive chains' images out of the samples.

use num_complex::Complex32;

use crate::MAX_ANTENNAS;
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

#[derive(Clone, Debug)]
pub(super) struct ReceiveImages {
    pub images: [Image; MAX_ANTENNAS],
    /// One chain's real and imaginary parts.
    parts: [Vec<f32>; 2],
}

impl ReceiveImages {
    pub fn new(capacity: usize) -> Self {
        Self { images: Default::default(), parts: std::array::from_fn(|_| Vec::with_capacity(capacity)) }
    }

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
    pub fn remove(&mut self, samples: &mut Window) {
        let [re, im] = &mut self.parts;
        for (line, image) in samples.lines.iter_mut().zip(&self.images).filter(|(_, image)| **image != Image::None) {
            re.resize(line.len(), 0.0);
            im.resize(line.len(), 0.0);
            vectorised!(simd => {
                for ((re, im), samples) in re.chunks_exact_mut(LANES).zip(im.chunks_exact_mut(LANES)).zip(line.chunks_exact(LANES)) {
                    let samples = Cx::from_samples(simd, samples);
                    samples.re.store_slice(re);
                    samples.im.store_slice(im);
                }
                for (group, samples) in line[LANES..re.len() - LANES].chunks_exact_mut(LANES).enumerate() {
                    let span = (group + 1) * LANES - REACH..(group + 2) * LANES + REACH;
                    without_image(simd, image, &re[span.clone()], &im[span]).to_samples(samples);
                }
            });
        }
    }
}

/// The 16 samples in the middle of `re` and `im`, which reach [`REACH`] further on either side.
#[inline(always)]
fn without_image<S: Simd>(simd: S, image: &Image, re: &[f32], im: &[f32]) -> Cx<S> {
    let (re, im) = (&re[..LANES + 2 * REACH], &im[..LANES + 2 * REACH]);
    let centre = load(simd, re, im, REACH);
    match image {
        Image::None => centre,
        Image::Flat(gain) => Cx::splat(simd, -gain).mul_add(centre.conj(), centre),
        Image::Shaped(taps) => {
            // Four sums, so that none waits for another.
            let (mut by_re, mut by_im) = (Cx::zero(simd), Cx::zero(simd));
            for (k, tap) in taps.iter().enumerate() {
                let Cx { re, im } = load(simd, re, im, k);
                by_re = Cx { re: re.mul_add(tap.re, by_re.re), im: im.mul_add(tap.re, by_re.im) };
                by_im = Cx { re: im.mul_add(tap.im, by_im.re), im: re.mul_add(tap.im, by_im.im) };
            }
            centre - by_re.conj() - by_im
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, re: &[f32], im: &[f32], first: usize) -> Cx<S> {
    Cx { re: Real::from_slice(simd, &re[first..][..LANES]), im: Real::from_slice(simd, &im[first..][..LANES]) }
}
