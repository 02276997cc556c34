//! How far the beams have moved by the time that a CSI report is used.
//!
//! GCMB is as good on wrong beams as on right ones. The adaptive precoder gives up diversity for the beams that it is
//! told of, and so loses once they have moved. The transmitter sees that in the reports themselves.

use super::Precoder;
use crate::Matrices;
use crate::code::MAX_RATIO;
use crate::modulation::Constellation;

/// The adaptive precoder pays while the share of the strong beam's power that has left it is below this times
/// √((M − 1) / SNR). That lies under the break-even of every constellation on flat fading, where diversity counts most.
const LIMIT: f32 = 0.08;
/// The comparisons in an average.
const AVERAGED: f32 = 16.0;
/// A single jump counts for this share of its size, and is forgotten over this many frames.
const JUMP_SHARE: f32 = 0.2;
const JUMP_FRAMES: f32 = 2000.0;

/// Compares CSI reports that are as far apart as they are old.
#[derive(Clone, Debug)]
pub struct Staleness {
    /// An earlier report's V̂, and the frame that it measured.
    anchor: Matrices,
    anchored_at: Option<u32>,
    /// The frames between the last two reports compared.
    span: f32,
    comparisons: f32,
    mean: f32,
    jump: f32,
    snr: f32,
}

impl Staleness {
    /// For reports of the shape that `precoder` has.
    pub fn new(precoder: &Precoder) -> Self {
        Self {
            anchor: precoder.v().clone(),
            anchored_at: None,
            span: 0.0,
            comparisons: 0.0,
            mean: 0.0,
            jump: 0.0,
            snr: 0.0,
        }
    }

    /// Takes a report on the frame `sequence` that `precoder` has just loaded, and which is `age` frames old.
    pub fn observe(&mut self, precoder: &Precoder, sequence: u32, age: u32) {
        self.snr = precoder.snr();
        match self.anchored_at.map(|anchored_at| sequence.wrapping_sub(anchored_at)) {
            Some(span) if span < age.max(1) => return,
            Some(span) => {
                let moved = self.movement(precoder);
                (self.span, self.comparisons) = (span as f32, (self.comparisons + 1.0).min(AVERAGED));
                self.mean += (moved - self.mean) / self.comparisons;
                self.jump = moved.max(self.jump * (-self.span / JUMP_FRAMES).exp());
            }
            None => {}
        }
        self.anchor.copy_from(precoder.v());
        self.anchored_at = Some(sequence);
    }

    /// Says that the next report is on another channel than the last, so that the two are not compared.
    pub fn start_afresh(&mut self) {
        self.anchored_at = None;
    }

    /// The share of the strong beam's power that has left it since the anchor. Equal beams have no direction to keep.
    fn movement(&self, precoder: &Precoder) -> f32 {
        let (v, mut moved, mut weights) = (precoder.v(), 0.0, 1e-9);
        for (carrier, &ratio) in precoder.ratios().iter().enumerate() {
            let overlap = (0..v.rows()).map(|row| v.get(carrier, row, 0) * self.anchor.get(carrier, row, 0).conj());
            let weight = (1.0 - f32::from(ratio.min(MAX_RATIO)) / f32::from(MAX_RATIO)).powi(2);
            moved += weight * (1.0 - overlap.sum::<crate::Complex32>().norm_sqr());
            weights += weight;
        }
        moved / weights.max(0.25 * v.carriers() as f32)
    }

    /// Whether the adaptive precoder should beat GCMB on a report that is `age` frames old. Not until that is known.
    pub fn favours_adaptive(&self, constellation: Constellation, age: u32) -> bool {
        // Beams move in proportion to time, and the power that leaves them with its square.
        let growth = (age as f32 / self.span).powi(2).max(1.0);
        let limit = LIMIT * ((constellation.size() - 1) as f32 / self.snr).sqrt();
        self.comparisons > 0.0 && self.mean.max(JUMP_SHARE * self.jump) * growth < limit
    }
}
