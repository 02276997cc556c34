//! What a detector is given.

use crate::Matrices;
use crate::code::Code;

/// What the receiver knows about a run of codewords.
#[derive(Clone, Copy, Debug)]
pub struct Observation<'a> {
    /// H·V̂, for the V̂ that the transmitter used: a row for each receive antenna, and S columns.
    pub channel: &'a Matrices,
    /// One row for each antenna, and whole codewords of columns.
    pub received: &'a Matrices,
    /// N0, in each complex entry of `received`. It may be zero.
    pub noise_variance: f32,
    /// The adaptive precoder's λ2/λ1 on each subcarrier, or empty.
    pub ratios: &'a [u8],
}

/// For an observation with one codeword on each subcarrier: a factor for each of its uses that gives them all the same
/// noise. Each group of subcarriers takes the next factors, which start again when they run out. None are all 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct UseWeights<'a>(pub &'a [f32]);

impl UseWeights<'_> {
    /// The factors of a group's codeword, unless they are all 1.
    #[inline(always)]
    pub(super) fn of(&self, group: usize, uses: usize) -> Option<&[f32]> {
        let first = (group * uses).checked_rem(self.0.len())?;
        self.0.get(first..first + uses).filter(|factors| factors.iter().any(|&factor| factor != 1.0))
    }
}

/// The bits in an observation, whose shapes must fit `code`.
pub(super) fn checked_bits(code: &Code, Observation { channel, received, .. }: &Observation) -> usize {
    let sizes = [channel.rows(), channel.columns(), received.rows()];
    assert!(sizes == [code.size(); 3] && channel.carriers() == received.carriers(), "shapes do not fit the code");
    assert!(received.columns().is_multiple_of(code.uses()), "not whole codewords");
    code.bits(received.carriers(), received.columns())
}

pub(super) fn codewords(code: &Code, observation: &Observation) -> usize {
    observation.received.carriers() * observation.received.columns() / code.uses()
}
