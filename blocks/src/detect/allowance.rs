//! A bound on the searches of a whole observation, whatever its channel.

/// The work that searches may still do, in any unit. A quarter of it is there from the start, for a few hard codewords, and
/// the rest comes in as the codewords go by.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    left: f32,
    per_codeword: f32,
}

impl Allowance {
    /// With this much work for each of a number of `codewords`, which may be infinite.
    pub fn new(work: f32, codewords: usize) -> Self {
        Self { left: 0.25 * work * codewords as f32, per_codeword: 0.75 * work }
    }

    #[inline(always)]
    pub fn is_bounded(&self) -> bool {
        self.per_codeword.is_finite()
    }

    #[inline(always)]
    pub fn earn(&mut self, codewords: usize) {
        self.left += self.per_codeword * codewords as f32;
    }

    /// What the next search may take: only a part, so that one hopeless codeword leaves some for the others.
    #[inline(always)]
    pub fn share(&self) -> u64 {
        (self.left / 8.0) as u64
    }

    #[inline(always)]
    pub fn spend(&mut self, work: u64) {
        self.left -= work as f32;
    }
}
