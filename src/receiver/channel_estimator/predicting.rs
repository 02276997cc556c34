//! Predicting: from the measured beams to those that a report should give, which are used some frames later.

use gcmb_blocks::beamform::{BeamPredictor, Svd};
use gcmb_blocks::ofdm::Frame;

use super::estimating::Measured;
use crate::link::kit::{Meter, Setup};
use crate::link::measurements::Predicted;

/// A draw of the channel that is shorter than this many times the feedback's age has no past to predict from.
const AGES_TO_PREDICT: u64 = 8;
/// The channel's slope within one frame adds to its history only for reports that are at most this many frames old.
const FRESH_FRAMES: u16 = 12;

pub trait Predicting: Send {
    /// The beams to report on this `frame`. It is called for every frame, in order.
    fn predict<'a>(&'a mut self, frame: &Frame, measured: Measured<'a>) -> &'a Svd;

    /// Whether this `frame` must come with [`Measured::forecast`], which costs its tracking on one core.
    fn needs_forecast(&self, frame: &Frame) -> bool;
}

/// The predictor that the link's settings ask for.
pub fn for_link(setup: &Setup) -> Box<dyn Predicting> {
    let link = setup.link();
    let has_past = link.wiring.schedule.period().is_none_or(|frames| frames > AGES_TO_PREDICT * link.feedback_delay);
    // Under a user's codec the prediction serves only link adaptation, and its score would describe beams that are never sent.
    let is_reported = link.own_codec().is_none();
    let predicts = link.predicts_beams() && (is_reported || link.auto_rate);
    match predicts && has_past {
        true => Box::new(FromHistory(
            BeamPredictor::new(setup.format()),
            is_reported.then(|| setup.meter(Predicted::default())),
        )),
        false => Box::new(FromOneFrame { forecasts: predicts }),
    }
}

/// Reports the frame's own beams, or its forecast of them.
struct FromOneFrame {
    forecasts: bool,
}

impl Predicting for FromOneFrame {
    fn predict<'a>(&'a mut self, _: &Frame, measured: Measured<'a>) -> &'a Svd {
        measured.forecast
    }

    fn needs_forecast(&self, _: &Frame) -> bool {
        self.forecasts
    }
}

/// Extrapolates HᴴH from the last frames, and publishes how well that does.
struct FromHistory(BeamPredictor, Option<Meter<Predicted>>);

impl Predicting for FromHistory {
    fn predict<'a>(&'a mut self, frame: &Frame, measured: Measured<'a>) -> &'a Svd {
        let Self(predictor, meter) = self;
        // The beams borrow the predictor, so the score that is published is that of the frames before this one.
        meter.iter_mut().for_each(|meter| meter.update(|predicted| predicted.score = predictor.score()));
        predictor.predict(frame, measured.svd, measured.forecast)
    }

    fn needs_forecast(&self, frame: &Frame) -> bool {
        (1..=FRESH_FRAMES).contains(&frame.header.report_age)
    }
}
