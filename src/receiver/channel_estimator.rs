//! Estimates the channel, reports it to the transmitter, and gives the decoder H·V̂.

use std::sync::Arc;

use gcmb_blocks::beamform::{BeamPredictor, ChannelEstimator, Reception, Svd};
use gcmb_blocks::ofdm::Frame;

use crate::Result;
use crate::feedback::CsiReports;
use crate::link::kit::{Block, BlockType, Input, Knob, Link, Meter, Output, Port, Progress, Setup};
use crate::link::measurements::{Predicted, Sounded, Survey};
use crate::link::messages::{Csi, Estimate, Spectrum};

pub const TYPE: BlockType = BlockType::new(
    "channel_estimator",
    "estimates H, predicts its beams, and sends them back as Givens angles",
    &[Port::input::<Spectrum>("in"), Port::output::<Estimate>("out"), Port::output::<Csi>("csi")],
    &[],
    build,
);

/// The error vector is measured on each of the first frames, and then on one in so many.
const EVM_PERIOD: u64 = 31;
/// A draw of the channel that is shorter than so many times the feedback's age has no past to predict from.
const AGES_TO_PREDICT: u64 = 8;

struct Estimator {
    input: Input<Spectrum>,
    output: Output<Estimate>,
    reports: CsiReports,
    estimator: ChannelEstimator,
    predictor: Option<(BeamPredictor, Meter<Predicted>)>,
    reception: Reception,
    /// Of H·V̂, where that holds only a part of H.
    svd_of_beams: Option<Svd>,
    frames: u64,
    sounded: Meter<Sounded>,
    survey: Meter<Survey>,
    wants_survey: Knob,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let link = setup.link();
    let is_long = |draw_frames: u64| draw_frames > AGES_TO_PREDICT * link.feedback_delay;
    let has_past = link.predicts_beams() && link.wiring.schedule.period().is_none_or(is_long);
    Ok(Box::new(Estimator {
        input: setup.input("in")?,
        output: setup.output("out")?,
        reports: CsiReports::new(setup, "csi")?,
        estimator: ChannelEstimator::new(setup.format()),
        predictor: has_past.then(|| (BeamPredictor::new(setup.format()), setup.meter(Predicted::default()))),
        reception: Reception::default(),
        svd_of_beams: (link.format.tx_ports() > link.format.streams()).then(Svd::default),
        frames: 0,
        sounded: setup.meter(Sounded::default()),
        survey: setup.meter(Survey::default()),
        wants_survey: setup.knob(Survey::KNOB, 0.0),
        link: link.clone(),
    }))
}

impl Block for Estimator {
    fn work(&mut self) -> Result<Progress> {
        if !self.reports.is_ready() {
            return Ok(Progress::Idle);
        }
        self.output.relay_tagged(&mut self.input, |spectrum, estimate, tags| {
            estimate.header = None;
            let Some(frame) = spectrum.frame() else {
                self.reports.send(tags, None);
                return Ok(());
            };
            self.estimator.estimate(frame);
            let (mut error_vector, counts) = (None, !self.link.is_warming_up(&frame.header));
            if let Some(precoder) = self.reports.precoder_of(&frame.header, tags) {
                self.estimator.receive(frame, precoder, &mut self.reception);
                estimate.precoder.copy_from(precoder.v());
                if counts && (self.frames < EVM_PERIOD || self.frames.is_multiple_of(EVM_PERIOD)) {
                    let stands_for = if self.frames < EVM_PERIOD { 1 } else { EVM_PERIOD };
                    error_vector = Some((self.estimator.error_vector(frame, &self.reception), stands_for));
                }
                if self.wants_survey.get() != 0.0 {
                    self.wants_survey.set(0.0);
                    self.survey.update(|survey| {
                        survey.channel.copy_from(self.estimator.channel());
                        survey.errors = self.estimator.errors_by_carrier(frame, &self.reception);
                    });
                }
                self.frames += u64::from(counts);
                // A frame that is not counted is decoded only for the sake of the rate that it asks for.
                if counts || self.link.auto_rate {
                    self.svd_of_beams.iter_mut().for_each(|svd| svd.decompose(&self.reception.channel));
                    describe(frame, &mut self.reception, estimate);
                    let met = self.svd_of_beams.as_ref().unwrap_or(self.estimator.measured_svd());
                    estimate.describe_channel(frame, self.estimator.channel(), met);
                    estimate.quality.error_vector = error_vector.map(|(power, _)| power);
                }
            }
            let measured = self.estimator.measured_svd();
            let reported = match &mut self.predictor {
                Some((predictor, _)) => predictor.predict(frame, measured, self.estimator.svd()),
                None if self.link.predicts_beams() => self.estimator.svd(),
                None => measured,
            };
            if estimate.header.is_some() {
                estimate.describe_report(reported);
            }
            self.reports.send(tags, Some((frame, reported)));
            self.predictor
                .iter_mut()
                .for_each(|(predictor, meter)| meter.update(|predicted| predicted.score = predictor.score()));
            self.sounded.update(|sounded| {
                sounded.note(frame, self.estimator.channel(), measured);
                sounded.note_band(frame, self.estimator.channel(), &self.link.format);
                if counts {
                    sounded.note_beams(estimate, measured);
                }
                error_vector.into_iter().for_each(|(power, frames)| sounded.note_error_vector(power, frames));
            });
            Ok(())
        })
    }
}

fn describe(frame: &Frame, reception: &mut Reception, estimate: &mut Estimate) {
    (estimate.header, estimate.noise_variance) = (Some(frame.header), reception.noise_variance);
    std::mem::swap(&mut estimate.channel, &mut reception.channel);
    std::mem::swap(&mut estimate.data, &mut reception.data);
    std::mem::swap(&mut estimate.ratios, &mut reception.ratios);
    std::mem::swap(&mut estimate.course, &mut reception.course);
}
