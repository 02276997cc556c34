//! Precoded training, for a precoder that the receiver cannot work out from its own reports.

use super::Precoder;
use crate::Matrices;
use crate::frame::{Format, Header, precoded_training};

/// Sends a frame's training and its codewords through any precoder, at the link's power.
#[derive(Clone, Debug)]
pub struct TrainedPrecoding {
    pattern: Matrices,
    training: Matrices,
    /// The training, and then the codewords.
    streams: Matrices,
    v: Matrices,
    payload: Matrices,
}

impl TrainedPrecoding {
    /// For frames of `format`.
    pub fn new(format: &Format) -> Self {
        let [training, streams, v, payload] = Default::default();
        Self { pattern: precoded_training(format), training, streams, v, payload }
    }

    /// Replaces `precoded` with what the antennas send after the header and any feedback. One factor for the whole frame gives the
    /// payload the power of its `codewords`, so a precoder may move power between beams and subcarriers, but cannot add any.
    pub fn apply(&mut self, header: &Header, precoder: &Precoder, codewords: &Matrices, precoded: &mut Matrices) {
        let (symbols, per_carrier) = (header.training_symbols(), |of: &Matrices| of.mean_power() * of.rows() as f32);
        self.v.copy_from(precoder.v());
        if header.mode.code.is_one_beam() {
            // The unused beams carry training too, which must not grow with the factor that a weak first beam needs.
            self.payload.adjoint_of(&self.v);
            let power = |beam: usize| self.payload.row_power(beam) * self.payload.columns() as f32;
            self.v.scale_columns(|beam| power(beam).max(1e-20).sqrt().recip());
        }
        Matrices::multiply(&self.v, codewords, &mut self.payload);
        self.v.scale((per_carrier(codewords) / per_carrier(&self.payload).max(1e-20)).sqrt());
        self.training.columns_of(&self.pattern, 0..symbols);
        self.streams.side_by_side(&self.training, codewords);
        Matrices::multiply(&self.v, &self.streams, precoded);
    }
}
