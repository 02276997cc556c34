//! The head of a frame as a measuring signal. Once the header is decoded all its symbols are known, and they are more
//! than the channel has unknowns. What no channel can explain of them is noise and distortion, whatever the payload.
//!
//! With the sent symbols X, the received ones Y and a weight for each symbol in W, Ĥ = Y·W·Xᴴ·(X·W·Xᴴ)⁻¹.

use crate::Matrices;

/// Weighted least squares on each subcarrier.
#[derive(Clone, Debug, Default)]
pub(super) struct HeadFit {
    sent: Matrices,
    /// From the received symbols to the channel.
    filter: Matrices,
    /// The square root of each symbol's weight.
    amplitudes: Vec<f32>,
    /// The variance of an entry of the channel, over N0.
    pub variance_share: f32,
    /// Of the head that was last [taken](Self::take_residual).
    pub residual: Matrices,
    work: [Matrices; 3],
}

impl HeadFit {
    /// `weights` are N0 over the noise of each symbol, or empty.
    pub fn design(&mut self, sent: &Matrices, weights: &[f32]) {
        let [weighted, regressors, inverse] = &mut self.work;
        self.sent.copy_from(sent);
        self.amplitudes.clear();
        self.amplitudes.extend((0..sent.columns()).map(|symbol| weights.get(symbol).map_or(1.0, |w| w.sqrt())));
        weighted.copy_from(sent);
        weighted.scale_columns(|symbol| self.amplitudes[symbol]);
        regressors.adjoint_of(weighted);
        inverse.mmse_filter_of(regressors, 0.0);
        self.variance_share = inverse.mean_power() * sent.columns() as f32;
        inverse.scale_columns(|symbol| self.amplitudes[symbol]);
        self.filter.adjoint_of(inverse);
    }

    pub fn sent(&self) -> &Matrices {
        &self.sent
    }

    /// The independent noise values in each row of a residual.
    pub fn freedom(&self) -> f32 {
        (self.sent.columns() - self.sent.rows()) as f32
    }

    pub fn channel(&self, received: &Matrices, channel: &mut Matrices) {
        Matrices::multiply(received, &self.filter, channel);
    }

    /// Sets [`Self::residual`] from a received `head`, and returns N0.
    pub fn take_residual(&mut self, head: &Matrices) -> f32 {
        let mut residual = std::mem::take(&mut self.residual);
        self.residual_of(head, &mut residual);
        self.residual = residual;
        self.residual.mean_power() * head.columns() as f32 / self.freedom()
    }

    /// What is left of `received` after the best channel's share, with the same noise in every symbol.
    pub fn residual_of(&mut self, received: &Matrices, residual: &mut Matrices) {
        Matrices::multiply(received, &self.filter, &mut self.work[1]);
        Matrices::multiply(&self.work[1], &self.sent, residual);
        residual.blend(-1.0, 1.0, received);
        if self.amplitudes.iter().any(|&amplitude| amplitude != 1.0) {
            residual.scale_columns(|symbol| self.amplitudes[symbol]);
        }
    }
}
