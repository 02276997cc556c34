//! Estimating: from a received frame to its channel.

use std::sync::Arc;

use gcmb_blocks::beamform::{ChannelEstimator, Precoder, Reception, Svd};
use gcmb_blocks::ofdm::Frame;

use crate::link::kit::{Knob, Link, Meter, Setup};
use crate::link::measurements::{Sounded, Survey};
use crate::link::messages::Estimate;

/// The error vector is measured on each of the first frames, and then on one frame in this many.
const EVM_PERIOD: u64 = 31;

/// What one frame shows of the beams.
#[derive(Clone, Copy)]
pub struct Measured<'a> {
    /// The SVD of H at the head of the frame.
    pub svd: &'a Svd,
    /// The SVD of H as its change within this frame foretells it, for the time when a report will be used.
    pub forecast: &'a Svd,
}

pub trait Estimating: Send + 'static {
    /// Measures a `frame`'s channel. If the `precoder` that it was sent through is known, fills `estimate` for the decoder.
    fn estimate(&mut self, frame: &Frame, precoder: Option<&Precoder>, estimate: &mut Estimate) -> Measured<'_>;
}

/// Measures H on the sounding, and tracks it through the payload where it moves.
pub struct Tracking {
    estimator: ChannelEstimator,
    reception: Reception,
    /// The SVD of H·V̂, on an array where that holds only a part of H.
    svd_of_beams: Option<Svd>,
    counted_frames: u64,
    sounded: Meter<Sounded>,
    survey: Meter<Survey>,
    wants_survey: Knob,
    link: Arc<Link>,
}

impl Tracking {
    pub fn new(setup: &Setup) -> Self {
        Self {
            estimator: ChannelEstimator::new(setup.format()),
            reception: Reception::default(),
            svd_of_beams: (setup.format().tx_ports() > setup.format().streams()).then(Svd::default),
            counted_frames: 0,
            sounded: setup.meter(Sounded::default()),
            survey: setup.meter(Survey::default()),
            wants_survey: setup.knob(Survey::KNOB, 0.0),
            link: setup.link().clone(),
        }
    }

    /// Fills `estimate`. Returns the power of the error vector, if that was measured, and the frames that it stands for.
    fn receive(
        &mut self,
        frame: &Frame,
        precoder: &Precoder,
        counts: bool,
        estimate: &mut Estimate,
    ) -> Option<(f32, u64)> {
        let Self { estimator, reception, .. } = self;
        estimator.receive(frame, precoder, reception);
        estimate.precoder.copy_from(precoder.v());
        let period = if self.counted_frames < EVM_PERIOD { 1 } else { EVM_PERIOD };
        let is_due = counts && self.counted_frames.is_multiple_of(period);
        let error_vector = is_due.then(|| estimator.error_vector(frame, reception));
        if self.wants_survey.get() != 0.0 {
            self.wants_survey.set(0.0);
            self.survey.update(|survey| {
                survey.channel.copy_from(estimator.channel());
                survey.errors = estimator.errors_by_carrier(frame, reception);
            });
        }
        self.counted_frames += u64::from(counts);
        // A frame that is not counted is decoded only for the sake of the rate that it asks for.
        if counts || self.link.auto_rate {
            self.svd_of_beams.iter_mut().for_each(|svd| svd.decompose(&reception.channel));
            (estimate.header, estimate.noise_variance) = (Some(frame.header), reception.noise_variance);
            std::mem::swap(&mut estimate.channel, &mut reception.channel);
            std::mem::swap(&mut estimate.data, &mut reception.data);
            std::mem::swap(&mut estimate.ratios, &mut reception.ratios);
            std::mem::swap(&mut estimate.course, &mut reception.course);
            estimate.describe_channel(
                frame,
                estimator.channel(),
                self.svd_of_beams.as_ref().unwrap_or(estimator.measured_svd()),
            );
            estimate.quality.error_vector = error_vector;
        }
        error_vector.map(|power| (power, period))
    }
}

impl Estimating for Tracking {
    fn estimate(&mut self, frame: &Frame, precoder: Option<&Precoder>, estimate: &mut Estimate) -> Measured<'_> {
        self.estimator.estimate(frame);
        let counts = !self.link.is_warming_up(&frame.header);
        let error_vector = precoder.and_then(|precoder| self.receive(frame, precoder, counts, estimate));
        let (channel, svd) = (self.estimator.channel(), self.estimator.measured_svd());
        self.sounded.update(|sounded| {
            sounded.note(frame, channel, svd);
            sounded.note_band(frame, channel, &self.link.format);
            if counts {
                sounded.note_beams(estimate, svd);
            }
            error_vector.into_iter().for_each(|(power, frames)| sounded.note_error_vector(power, frames));
        });
        Measured { svd, forecast: self.estimator.svd() }
    }
}
