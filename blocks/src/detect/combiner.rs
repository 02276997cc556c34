//! From any number of receive antennas to the S×S problem that the detectors solve.
//!
//! With H·V̂ = Q·R, where Q is Nr×S, the S rows of Qᴴ·Y = R·X + Qᴴ·N hold all that Y says of X, and their noise is still
//! white. With fewer antennas than that, rows of zeros fill the square.

use super::observation::Observation;
use crate::Matrices;

/// Combines the receive antennas into as many rows as the code has. No decision and no LLR changes by that.
#[derive(Clone, Debug, Default)]
pub struct Combiner {
    basis: Matrices,
    filter: Matrices,
    channel: Matrices,
    received: Matrices,
}

impl Combiner {
    /// The same `observation` with a square channel. One that is square already costs nothing.
    ///
    /// # Panics
    /// If its channel and what was received differ in rows or subcarriers.
    pub fn combine<'a>(&'a mut self, observation: &Observation<'a>) -> Observation<'a> {
        let Observation { channel, received, .. } = *observation;
        let (antennas, size) = (channel.rows(), channel.columns());
        if antennas == size {
            return *observation;
        }
        // A channel that starts to move comes with a matrix for each codeword, and must find room.
        for matrices in [&mut self.basis, &mut self.filter, &mut self.channel] {
            matrices.reserve_cells(received.cells().len() * size.div_ceil(antennas));
        }
        if antennas > size {
            self.basis.copy_from(channel);
            self.basis.orthonormalise();
            self.filter.adjoint_of(&self.basis);
        } else {
            self.filter.reshape(channel.carriers(), size, antennas);
            self.filter.set_diagonal_ones();
        }
        Matrices::multiply(&self.filter, channel, &mut self.channel);
        Matrices::multiply(&self.filter, received, &mut self.received);
        Observation { channel: &self.channel, received: &self.received, ..*observation }
    }
}
