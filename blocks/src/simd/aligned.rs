//! A buffer for the FFT, whose vectors never straddle two cache lines.

use std::ops::{Deref, DerefMut};

use num_complex::Complex32;

use super::{LANES, Lanes};

#[derive(Clone, Debug)]
pub(crate) struct Aligned(Vec<Lanes>);

impl Aligned {
    /// At least this many zeros, in whole groups.
    pub fn new(samples: usize) -> Self {
        Self(vec![Lanes::default(); samples.div_ceil(LANES)])
    }
}

impl Deref for Aligned {
    type Target = [Complex32];

    #[inline(always)]
    fn deref(&self) -> &[Complex32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Complex32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}
