//! Estimating: from a received frame to its channel.

use std::sync::Arc;

use gcmb_blocks::beamform::{ChannelEstimator, Precoder, PrecoderEstimator, Reception, Svd};
use gcmb_blocks::ofdm::Frame;

use crate::link::kit::{Knob, Link, Meter, Setup};
use crate::link::measurements::{Sounded, Survey};
use crate::link::messages::Estimate;

/// The error vector and the speed of the fading are measured on each of this many first frames, and then once in a period.
const FIRST_FRAMES: u64 = 8;
const EVM_PERIOD: u64 = 31;

/// What one frame shows of the beams.
#[derive(Clone, Copy)]
pub struct Measured<'a> {
    /// The SVD of H at the head of the frame.
    pub svd: &'a Svd,
    /// The SVD of H as its change within this frame foretells it, for the time when a report will be used. Unless it was
    /// [needed](Needs::forecast), this is `svd` again.
    pub forecast: &'a Svd,
}

/// What others need of a frame beyond its channel at the head. Each takes tracking, which is otherwise left to the decoder.
#[derive(Clone, Copy)]
pub struct Needs {
    pub forecast: bool,
    /// An estimate that is no draft.
    pub course: bool,
}

pub trait Estimating: Send + 'static {
    /// Measures a `frame`'s channel. If the `precoder` that it was sent through is known, or its training shows that, fills `estimate` for the decoder.
    fn estimate(
        &mut self,
        frame: &Frame,
        precoder: Option<&Precoder>,
        needs: Needs,
        estimate: &mut Estimate,
    ) -> Measured<'_>;
}

/// Measures H on the sounding. It tracks H through the payload only for those who cannot wait for the decoder.
pub struct Tracking {
    estimator: ChannelEstimator,
    reception: Reception,
    /// Made when the first frame with precoded training comes.
    precoder_estimator: Option<Box<PrecoderEstimator>>,
    /// The SVD of H·V̂, where V̂ may not be square and unitary.
    svd_of_beams: Svd,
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
            precoder_estimator: None,
            svd_of_beams: Svd::default(),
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
        (counts, needs): (bool, Needs),
        estimate: &mut Estimate,
    ) -> Option<(f32, u64)> {
        let Self { estimator, reception, .. } = self;
        estimator.receive_still(frame, precoder, reception, &mut estimate.moving);
        estimate.precoder.copy_from(precoder.v());
        // A frame that is not counted is decoded only for the sake of the rate that it asks for.
        let is_decoded = counts || self.link.auto_rate;
        let has_own_gains = self.link.format.tx_ports() > self.link.format.streams() || frame.header.training > 0;
        if is_decoded && has_own_gains {
            self.svd_of_beams.decompose(&reception.channel);
        }
        let period = if self.counted_frames < FIRST_FRAMES { 1 } else { EVM_PERIOD };
        let (is_due, is_surveyed) =
            (counts && self.counted_frames.is_multiple_of(period), self.wants_survey.get() != 0.0);
        match estimate.moving.get() {
            Some(moving) if is_due || needs.forecast => {
                estimator.track(moving, reception);
                estimate.moving.mark_tracked();
            }
            // This depends on who watches, and so must not change what the decoder does.
            Some(moving) if is_surveyed || (is_decoded && needs.course) => estimator.track_only(moving, reception),
            _ => {}
        }
        let error_vector = is_due.then(|| estimator.error_vector(frame, reception));
        if is_surveyed {
            self.wants_survey.set(0.0);
            self.survey.update(|survey| {
                survey.channel.copy_from(estimator.channel());
                survey.errors = estimator.errors_by_carrier(frame, reception);
            });
        }
        self.counted_frames += u64::from(counts);
        if is_decoded {
            estimate.header = Some(frame.header);
            estimate.swap_payload(reception);
            estimate.describe_channel(
                frame,
                estimator.channel(),
                if has_own_gains { &self.svd_of_beams } else { estimator.measured_svd() },
            );
            estimate.quality.error_vector = error_vector;
        }
        error_vector.map(|power| (power, period))
    }
}

impl Estimating for Tracking {
    fn estimate(
        &mut self,
        frame: &Frame,
        precoder: Option<&Precoder>,
        needs: Needs,
        estimate: &mut Estimate,
    ) -> Measured<'_> {
        self.estimator.estimate(frame);
        let counts = !self.link.is_warming_up(&frame.header);
        let mut measuring = self.precoder_estimator.take();
        let measured = frame.header.has_unknown_precoder().then(|| {
            let measuring = measuring.get_or_insert_with(|| PrecoderEstimator::new(&self.link.format).into());
            measuring.estimate(frame, self.estimator.measured_svd())
        });
        let error_vector =
            measured.or(precoder).and_then(|precoder| self.receive(frame, precoder, (counts, needs), estimate));
        self.precoder_estimator = measuring;
        let (channel, svd) = (self.estimator.channel(), self.estimator.measured_svd());
        self.sounded.update(|sounded| {
            sounded.note(frame, channel, svd);
            sounded.note_band(frame, channel, &self.link.format);
            if counts {
                sounded.note_beams(estimate, svd);
            }
            error_vector.into_iter().for_each(|(power, frames)| sounded.note_error_vector(power, frames));
        });
        Measured { svd, forecast: if needs.forecast { self.estimator.svd() } else { svd } }
    }
}
