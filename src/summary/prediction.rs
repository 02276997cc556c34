//! How far ahead the beams were predicted, and how well.

use std::fmt::{self, Display};

use gcmb_blocks::beamform::PredictionScore;
use serde::Serialize;

/// What beam prediction did. Its predictions are scored on the frames that follow, whether or not they are reported.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// How far ahead it looked at the end: the age of the reports.
    pub horizon_s: f64,
    /// The share of the frames whose report was predicted. On the others the plain report was as good.
    pub share: f64,
    /// The share of beamforming's gain that the predictions would have got, without their quantisation.
    pub beam_match: f64,
    /// The share that plain reports would have.
    pub plain_beam_match: f64,
}

impl Prediction {
    /// `None` if no prediction has been scored.
    pub(super) fn new(score: &PredictionScore, frame_s: f64) -> Option<Self> {
        let (predicted, plain) = score.beam_matches()?;
        Some(Self {
            horizon_s: f64::from(score.horizon_frames) * frame_s,
            share: score.predicted_frames as f64 / score.frames as f64,
            beam_match: predicted.clamp(0.0, 1.0),
            plain_beam_match: plain.clamp(0.0, 1.0),
        })
    }
}

impl Display for Prediction {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let [share, predicted, plain] = [self.share, self.beam_match, self.plain_beam_match].map(|share| 100.0 * share);
        write!(
            formatter,
            "{:.1} ms ahead, in {share:.0} % of the reports: {predicted:.0} % of the beams' gain, against {plain:.0} % without",
            1e3 * self.horizon_s
        )
    }
}
