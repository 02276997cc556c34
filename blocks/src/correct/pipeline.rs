//! The list of corrections, and the order in which they see a frame.

use std::f32::consts::PI;
use std::ops::Range;

use super::bursts::Bursts;
use super::coloured_noise::ColouredNoise;
use super::compression::Compression;
use super::correction::{Correction, Event, Pass, Stretch, Verdict};
use super::dropouts::Dropouts;
use super::head_fit::HeadFit;
use super::history::History;
use super::impairments::{Impairments, MAX_SPURS};
use super::iq_imbalance::IqImbalance;
use super::iq_swap::Chains;
use super::mishaps::Mishaps;
use super::motion::MotionDetector;
use super::spurs::Spurs;
use super::steps::Steps;
use super::survey::Survey;
use crate::frame::{Format, Frame};
use crate::sync::{Demodulator, Pilots, Window};
use crate::{LANES, Matrices};

/// Signals are cleaned in this order. They are measured in the opposite one, as what is taken out last is still in the way
/// of all the others.
fn list(format: &Format, capacity: usize) -> Vec<Box<dyn Correction>> {
    vec![
        Box::new(IqImbalance::new(format)),
        Box::new(Spurs::new(format, capacity)),
        Box::new(ColouredNoise::new(format)),
        Box::new(Bursts::default()),
        Box::new(MotionDetector::default()),
        Box::new(Dropouts::default()),
        Box::new(Compression::new(format)),
        Box::new(Steps::new(format)),
    ]
}

/// A frame has one pass unless it shows something new. Each new spur takes about three to settle.
const MAX_PASSES: u32 = 3 * MAX_SPURS as u32;
/// The CFO alone is worth this many more passes, while the interference that it leaves is this share of the noise.
const CFO_PASSES: u32 = 2;
const CFO_SHARE: f32 = 0.1;
/// A preamble that is this much noisier than the head was hit by a burst, which is no part of the noise floor.
const MOST_FLOOR: f32 = 2.0;
/// Pilots that are this much noisier than the head have an impairment in them.
const NOISY_PILOTS: f32 = 1.6;
/// The survey looks at the channel of one frame in this many.
const SURVEY_PERIOD: u64 = 12;

#[derive(Clone)]
pub(crate) struct Corrections {
    format: Format,
    /// The chains whose I and Q are exchanged, and those on which the opposite is being tried.
    swapped: Chains,
    on_trial: Chains,
    list: Vec<Box<dyn Correction>>,
    /// The input stays as it came. What is about to be looked at is cleaned into this copy, if there is anything to do.
    cleaned: Window,
    is_cleaned: bool,
    /// Of the present frame.
    passes: u32,
    head: HeadFit,
    history: History,
    survey: Survey,
    mishaps: Mishaps,
}

impl Corrections {
    /// All of them, for stretches of up to `longest` samples.
    pub fn all(format: &Format, longest: usize) -> Self {
        let capacity = longest + 8 * LANES;
        Self {
            list: list(format, capacity),
            cleaned: Window::new(format.rx_antennas(), capacity),
            ..Self::none(format)
        }
    }

    /// These measure nothing, and accept every frame as it is.
    pub fn none(format: &Format) -> Self {
        let (swapped, on_trial, list, is_cleaned, passes, head, history, mishaps) = Default::default();
        let (cleaned, survey) = (Window::new(format.rx_antennas(), 0), Survey::new(format));
        Self { format: *format, swapped, on_trial, list, cleaned, is_cleaned, passes, head, history, survey, mishaps }
    }

    pub fn are_on(&self) -> bool {
        !self.list.is_empty()
    }

    /// Whether I and Q are exchanged on any chain.
    pub fn are_swapping(&self) -> bool {
        self.swapped != Chains::NONE
    }

    /// Whether nothing needs to be learnt from the next frame.
    pub fn is_routine(&self) -> bool {
        self.history.is_routine()
    }

    /// Whether the last frame had an impairment.
    pub fn are_costly(&self) -> bool {
        self.history.frames > 0 && self.history.clean_frames == 0
    }

    /// Takes over what a `leader` has learnt. See [`Correction::follow`].
    pub fn follow(&mut self, leader: &Self) {
        self.list.iter_mut().zip(&leader.list).for_each(|(own, other)| own.follow_any(&**other));
        (self.swapped, self.history) = (leader.swapped, leader.history);
    }

    /// Counts a frame that a follower has got.
    pub fn pass_on(&mut self) {
        self.history.frames += 1;
    }

    pub fn change_samples(&self) -> bool {
        [self.swapped, self.on_trial] != [Chains::NONE; 2] || self.list.iter().any(|one| one.lookahead().is_some())
    }

    /// The samples after a range that must have come before it can be cleaned.
    pub fn lookahead(&self) -> i64 {
        self.list.iter().filter_map(|one| one.lookahead()).sum::<usize>() as i64
    }

    /// Makes [`Self::samples`] hold `range` of `raw`. While the search goes on, there is no `stretch`.
    pub fn clean_samples(&mut self, raw: &Window, range: Range<i64>, stretch: Option<&Stretch>) {
        self.is_cleaned = self.change_samples();
        if self.is_cleaned {
            self.load(raw, range);
            self.list.iter_mut().for_each(|one| one.clean_samples(&mut self.cleaned, stretch));
            // Last, so that all else that is known still holds.
            self.on_trial.swap_iq(&mut self.cleaned);
        }
    }

    /// Whole groups, so that a sample's value never depends on the range that was asked for, and one more at either end.
    fn load(&mut self, raw: &Window, range: Range<i64>) {
        let group = LANES as i64;
        self.cleaned.copy_from(raw, (range.start & -group) - group..((range.end - 1) & -group) + 2 * group);
        self.swapped.swap_iq(&mut self.cleaned);
    }

    /// What was last cleaned, or `raw` itself if there was nothing to do.
    pub fn samples<'a>(&'a self, raw: &'a Window) -> &'a Window {
        if self.is_cleaned { &self.cleaned } else { raw }
    }

    pub fn clean_pilots(&mut self, pilots: &mut Pilots, frame: &mut Frame) {
        self.list.iter_mut().for_each(|one| one.clean_pilots(pilots, frame));
    }

    /// Cleans the symbols of a `frame` whose head was `sent`, and measures what is left. It may refine the CFO in `stretch`.
    pub fn review(
        &mut self,
        raw: &Window,
        demodulator: &mut Demodulator,
        sent: &Matrices,
        stretch: &mut Stretch,
        frame: &mut Frame,
    ) -> Verdict {
        if !self.are_on() {
            frame.noise_floor = frame.noise_variance;
            return Verdict::Accept;
        }
        self.passes += 1;
        self.head.design(sent, &frame.symbol_weights);
        let (list, mut pass) = self.pass(raw, demodulator, *stretch);
        frame.noise_floor = pass.demodulator.noise_floor(pass.samples, &stretch.location, frame);
        list.iter_mut().for_each(|one| one.clean_symbols(&mut pass, frame));
        frame.head_noise = pass.head.take_residual(&frame.head);
        frame.noise_floor = frame.noise_floor.min(MOST_FLOOR * frame.head_noise);
        if pass.number >= MAX_PASSES {
            return Verdict::Accept;
        }
        let mut verdicts = list.iter_mut().rev().map(|one| one.measure(&mut pass, frame));
        match verdicts.find(|&verdict| verdict != Verdict::Accept).unwrap_or(Verdict::Accept) {
            Verdict::SwapIq(chains) => {
                self.swap_iq(chains);
                Verdict::SwapIq(chains)
            }
            Verdict::Accept if self.passes > CFO_PASSES => Verdict::Accept,
            _ if self.is_off_centre(stretch, frame) => {
                stretch.location.cfo = frame.carrier_offset.into();
                Verdict::DemodulateAgain
            }
            verdict => verdict,
        }
    }

    /// The FFT makes interference of a CFO that was left in: (π·CFO·N)²/3 of the signal (Moose, "A technique for OFDM
    /// frequency offset correction", 1994).
    fn is_off_centre(&self, stretch: &Stretch, frame: &Frame) -> bool {
        let left = PI * (frame.carrier_offset - stretch.location.cfo as f32) * self.format.fft_size() as f32;
        left.powi(2) / 3.0 * frame.head.mean_power() > CFO_SHARE * frame.head_noise
    }

    /// Keeps what the frame that was accepted last has taught. If it is impaired, it gets its channel from here.
    pub fn commit(&mut self, raw: &Window, demodulator: &mut Demodulator, stretch: Stretch, frame: &mut Frame) {
        if !self.are_on() {
            return;
        }
        frame.is_impaired = self.swapped != Chains::NONE || frame.noise_variance > NOISY_PILOTS * frame.head_noise;
        let (list, mut pass) = self.pass(raw, demodulator, stretch);
        list.iter_mut().for_each(|one| one.commit(&mut pass, frame));
        let is_steady = pass.is_steady;
        // The pilots' scatter is the finer measure of noise, until an impairment gets into it.
        if frame.is_impaired {
            self.head.channel(&frame.head, &mut frame.sounded);
            (frame.noise_variance, frame.sounded_share) = (frame.head_noise, self.head.variance_share);
        }
        self.survey.note_levels(frame);
        if self.history.is_due(SURVEY_PERIOD) {
            self.survey.note_channel(frame, &stretch.location, &demodulator.pilots);
        }
        self.mishaps.note(frame);
        self.history.note(frame, is_steady);
        self.passes = 0;
    }

    fn pass<'a>(
        &'a mut self,
        raw: &'a Window,
        demodulator: &'a mut Demodulator,
        stretch: Stretch,
    ) -> (&'a mut [Box<dyn Correction>], Pass<'a>) {
        let samples = if self.is_cleaned { &self.cleaned } else { raw };
        let (number, head, history) = (self.passes, &mut self.head, &self.history);
        (&mut self.list, Pass { number, stretch, samples, demodulator, head, history, is_steady: true })
    }

    /// See [`Correction::study_idle`].
    pub fn study_idle(&mut self, raw: &Window, stretch: &Stretch, may_search: bool) -> bool {
        self.is_cleaned = may_search || self.change_samples();
        if !self.is_cleaned {
            return false;
        }
        self.load(raw, stretch.span(&self.format));
        self.list.iter_mut().fold(false, |learnt, one| one.study_idle(&mut self.cleaned, stretch, may_search) | learnt)
    }

    /// Cleans the samples as if these `chains` had I and Q the other way round, until it is told otherwise.
    pub fn try_swapping(&mut self, chains: Chains) {
        self.on_trial = chains;
    }

    /// Takes these `chains` to have I and Q the other way round from now on.
    pub fn swap_iq(&mut self, chains: Chains) {
        self.swapped.toggle(chains);
        (self.on_trial, self.history.frames) = (Chains::NONE, 0);
        self.forget(Event::IqSwapped);
    }

    pub fn forget(&mut self, event: Event) {
        self.list.iter_mut().for_each(|one| one.forget(event));
        self.history.unsettle();
    }

    /// The next samples will not follow on from the last.
    pub fn expect_gap(&mut self) {
        (self.passes, self.survey.last_start) = (0, None);
    }

    pub fn impairments(&self) -> Impairments {
        if !self.are_on() {
            return Impairments::default();
        }
        let mut impairments = self.survey.impairments();
        impairments.mirrored = (self.history.frames > 0).then_some(self.swapped != Chains::NONE);
        self.list.iter().for_each(|one| one.report(self.survey.signal_power(), &mut impairments));
        self.mishaps.report(&mut impairments);
        impairments
    }
}

#[cfg(test)]
#[path = "../../tests/unit/correct.rs"]
mod tests;
