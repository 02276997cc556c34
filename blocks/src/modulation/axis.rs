//! One real axis of a constellation.

/// Equally spaced levels.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Axis {
    pub first: f32,
    pub step: f32,
    pub count: usize,
}

impl Axis {
    #[inline(always)]
    pub fn value(&self, index: usize) -> f32 {
        self.first + self.step * index as f32
    }

    /// Label bits of a QAM axis.
    #[inline(always)]
    pub fn bits(&self) -> usize {
        self.count.trailing_zeros() as usize
    }
}

/// The label of a level.
#[inline(always)]
pub(crate) fn gray(index: usize) -> usize {
    index ^ (index >> 1)
}
