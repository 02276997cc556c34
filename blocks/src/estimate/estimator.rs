//! The channel estimator.

use super::averager::Averager;
use super::excerpt::Excerpt;
use super::forecast::Forecast;
use super::moving::MovingFrame;
use super::reception::Reception;
use super::remodulator::Remodulator;
use super::smoother::{Shape, Smoother};
use super::tracker::ChannelTracker;
use crate::Matrices;
use crate::frame::{Format, Frame};
use crate::linalg::Svd;
use crate::precode::Precoder;

/// Chains without a pilot show only in the payload. One frame in this many is checked for a residual that grows
/// by this factor from its first few symbols to its last.
const CHECK_PERIOD: u64 = 16;
const GROWTH: f32 = 1.3;
const CHECKED_SYMBOLS: usize = 4;
/// The error vector is measured on one of this many parts of a payload, and on each in turn.
const PARTS: usize = 4;

/// Estimates H from the unprecoded symbols at the head of a frame, takes its SVD, and tracks it through the payload.
///
/// H is smooth across subcarriers and H·V̂ is not, so the receiver estimates H and multiplies by the V̂ that the header
/// names.
#[derive(Clone, Debug)]
pub struct ChannelEstimator {
    format: Format,
    smoother: Smoother,
    averager: Averager,
    channel: Matrices,
    shape: Shape,
    measured_svd: Svd,
    /// Of the channel that tracking foretells, if the latest frame was tracked.
    forecast_svd: Svd,
    is_tracked: bool,
    tracker: ChannelTracker,
    forecast: Forecast,
    moving: MovingFrame,
    remodulator: Remodulator,
    excerpt: Excerpt,
    frames: u64,
    /// Whether the last check showed a change.
    is_growing: bool,
    whitened: Matrices,
}

impl ChannelEstimator {
    /// An estimator for frames of `format`.
    pub fn new(format: &Format) -> Self {
        let channel = Matrices::new(format.carriers(), format.rx_ports(), format.tx_ports());
        let part = format.data_symbols() / PARTS + 2 * CHECKED_SYMBOLS;
        let mut forecast_svd = Svd::default();
        // So that the first frame that is tracked does not allocate.
        forecast_svd.decompose(&channel);
        Self {
            format: *format,
            smoother: Smoother::new(format),
            averager: Averager::new(format),
            shape: Shape::default(),
            measured_svd: Svd::default(),
            forecast_svd,
            is_tracked: false,
            tracker: ChannelTracker::new(format),
            forecast: Forecast::new(&channel),
            moving: MovingFrame::default(),
            remodulator: Remodulator::new(format, part),
            excerpt: Excerpt::new(format, part),
            frames: 0,
            is_growing: false,
            whitened: channel.clone(),
            channel,
        }
    }

    /// Estimates the channel at the head of `frame`, or takes the true one if the frame came with it. Where the signal is
    /// weak and the channel slow, the frames before it count too.
    pub fn estimate(&mut self, frame: &Frame) {
        self.shape = self.smoother.estimate(frame, &mut self.channel);
        if frame.motion.is_some() {
            self.averager.improve(frame, &self.smoother, &mut self.channel, &mut self.shape);
        }
        self.measured_svd.decompose(frame.whitened(&self.channel, &mut self.whitened));
        self.is_tracked = false;
    }

    /// Fills `reception` for the `frame` that was estimated last, which was sent through `precoder`. If the channel
    /// moves within it, that is tracked, and [`Self::svd`] becomes that of the channel
    /// which a report on this frame is expected to meet.
    pub fn receive(&mut self, frame: &Frame, precoder: &Precoder, reception: &mut Reception) {
        let mut moving = std::mem::take(&mut self.moving);
        self.receive_still(frame, precoder, reception, &mut moving);
        moving.get().into_iter().for_each(|moving| self.track(moving, reception));
        self.moving = moving;
    }

    /// The cheap half of [`Self::receive`]: it fills `reception` as if the channel stood still. Where it does not, `moving` gets
    /// what [`Self::track`] needs for the rest, or a [`ChannelTracker`] on another thread.
    pub fn receive_still(
        &mut self,
        frame: &Frame,
        precoder: &Precoder,
        reception: &mut Reception,
        moving: &mut MovingFrame,
    ) {
        Matrices::multiply(frame.whitened(&self.channel, &mut self.whitened), precoder.v(), &mut reception.channel);
        reception.take_payload(frame, precoder.ratios());
        moving.motion = None;
        let Some(motion) = frame.motion else { return };
        let has_pilotless_chains = self.format.tx_antennas() > self.format.pilot_subcarriers().count();
        if has_pilotless_chains && self.frames.is_multiple_of(CHECK_PERIOD) {
            self.is_growing = self.growth(frame, reception) > GROWTH;
        }
        self.frames += 1;
        moving.motion = (motion.has_moved || self.is_growing).then_some(motion);
        // A buffer that is still empty is filled too, so that the first frame which moves does not allocate.
        if moving.motion.is_some() || moving.frame.data.columns() < frame.data.columns() {
            moving.copy(frame, precoder, &self.measured_svd);
            moving.channel.copy_from(&self.channel);
            moving.beams.copy_from(&reception.channel);
            (moving.shape, moving.fading) = (self.shape, self.forecast.fading);
        }
        reception.weight_symbols(frame);
    }

    /// What the channel of the head leaves unexplained at the end of a payload, over that at its start.
    fn growth(&mut self, frame: &Frame, still: &Reception) -> f32 {
        let code = &frame.header.mode.code;
        let all = frame.data.columns() / code.stretch();
        let checked = CHECKED_SYMBOLS.div_ceil(code.stretch()).min(all);
        let [early, late] = [0..checked, all - checked..all].map(|stretches| {
            self.remodulator.unexplained(code, &self.excerpt.of(&still.as_one_piece(), code.stretch(), stretches))
        });
        late / early
    }

    /// The other half: it tracks the channel of the latest frame, and learns from it how fast the channel fades.
    pub fn track(&mut self, moving: &MovingFrame, reception: &mut Reception) {
        self.is_tracked = self.tracker.run(moving, reception, Some(&mut self.forecast));
        if self.is_tracked {
            self.forecast_svd.decompose(moving.frame.whitened(&self.forecast.later, &mut self.whitened));
        }
    }

    /// [`ChannelTracker::track`], which leaves no trace in later estimates.
    pub fn track_only(&mut self, moving: &MovingFrame, reception: &mut Reception) {
        self.tracker.track(moving, reception);
    }

    /// The error vector of a `reception` of `frame` after an MMSE equaliser, as a ratio of powers. It is taken against
    /// the decided codewords, so it reads too low where many of them are wrong. It looks at a quarter of the payload.
    pub fn error_vector(&mut self, frame: &Frame, reception: &Reception) -> f32 {
        let code = &frame.header.mode.code;
        let all = frame.data.columns() / code.stretch();
        let (length, part) = (all.div_ceil(PARTS), frame.header.sequence as usize % PARTS);
        let first = part * (all - length) / (PARTS - 1);
        self.remodulator
            .error_vector(code, &self.excerpt.of(&reception.observation(), code.stretch(), first..first + length))
    }

    /// For each subcarrier, [`Self::error_vector`], and what the decided codewords leave unexplained at the antennas, over
    /// the mean power of the signal there.
    pub fn errors_by_carrier(&mut self, frame: &Frame, reception: &Reception) -> Vec<[f32; 2]> {
        let (carriers, size) = (frame.data.carriers(), frame.data.rows());
        let mut errors =
            self.remodulator.errors_by_carrier(&frame.header.mode.code, &reception.observation(), carriers);
        let signal = self.channel.mean_power() * self.format.streams() as f32;
        for (carrier, [_, residual]) in errors.iter_mut().enumerate() {
            // Whitening has made the noise even.
            let noise = (0..size).map(|row| frame.noise_at(carrier, row)).sum::<f32>() / size as f32;
            *residual *= noise / frame.noise_variance / signal;
        }
        errors
    }

    /// The latest H, at the head of its frame and in its scale.
    pub fn channel(&self) -> &Matrices {
        &self.channel
    }

    /// The SVD of that, after [`Frame::whitening`].
    pub fn measured_svd(&self) -> &Svd {
        &self.measured_svd
    }

    /// The same, unless the frame was tracked: the best that this frame alone can say of the channel that a report will
    /// meet. A [`BeamPredictor`](crate::beamform::BeamPredictor) goes by earlier frames too.
    pub fn svd(&self) -> &Svd {
        if self.is_tracked { &self.forecast_svd } else { &self.measured_svd }
    }
}
