//! The beams for the time at which a CSI report will be used.
//!
//! Every frame has its own phase and timing, so HᴴH is extrapolated and not H. Predictions are reported only while they beat the
//! plain report by more than chance. They do not on a static channel, on one that is too fast, or just after a sudden change.

use super::extrapolator::{Extrapolator, MOST_STEPS};
use super::gram::Gram;
use crate::Matrices;
use crate::frame::{Format, Frame};
use crate::linalg::Svd;

/// Frames are averaged into steps of this share of a report's age.
const STEPS_PER_AGE: f32 = 8.0;
/// The channel is measured at the head of a frame, and the payload comes this many frames later.
const HEAD_TO_PAYLOAD: f32 = 0.45;
/// The reports' age is averaged over at least this many frames. If that mean moves by this factor, prediction starts again.
const AGE_FRAMES: f32 = 64.0;
const AGE_CHANGE: f32 = 1.33;
/// The coefficients are fitted, and a prediction is scored, at most once in this many frames.
const FIT_FRAMES: u32 = 4;
/// The scores in the average that decides whether predictions are used: about 16 ages.
const SCORES: f32 = 128.0;
/// They must win this share of beamforming's gain to be taken up. They are dropped once they win nothing.
const LEAST_WIN: f32 = 0.004;
/// By chance, a mean of n scores can win up to this many times what the predictions miss, over √n.
const LUCK: f64 = 1.5;
/// A channel has jumped if its squared change between two frames is this share of it, and this many times the usual.
const JUMP: [f32; 2] = [0.05, 30.0];
const CHANGE_FRAMES: f32 = 32.0;

/// What a [`BeamPredictor`] has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PredictionScore {
    /// The frames that it has taken, and those of them on which it gave a prediction.
    pub frames: u64,
    /// See `frames`.
    pub predicted_frames: u64,
    /// How many frames ahead it looks: the mean age of the reports that the last frames followed.
    pub horizon_frames: f32,
    /// Sums over the predictions that were scored.
    gains: Gains,
}

impl PredictionScore {
    /// The share of beamforming's gain that its predictions would have got on the frames that followed them, and the
    /// share that the plain reports would have. `None` before any was scored.
    pub fn beam_matches(&self) -> Option<(f64, f64)> {
        let Gains { predicted, plain, ideal, .. } = self.gains;
        (ideal > 0.0).then(|| (predicted / ideal, plain / ideal))
    }
}

/// See [`Gram::beam_gain`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Gains {
    predicted: f64,
    plain: f64,
    ideal: f64,
    scores: f64,
}

impl Gains {
    fn add(&mut self, kept: f64, new: Self) {
        let sum = |old: f64, new: f64| kept * old + new;
        *self = Self {
            predicted: sum(self.predicted, new.predicted),
            plain: sum(self.plain, new.plain),
            ideal: sum(self.ideal, new.ideal),
            scores: sum(self.scores, new.scores),
        };
    }
}

/// What was foretold for one step, with prediction and without.
#[derive(Clone, Debug)]
struct Guess {
    step: Option<u32>,
    predicted: Gram,
    plain: Gram,
}

/// Predicts HᴴH for the frame that will follow a report, at the age that the headers tell. It scores each prediction when
/// that frame comes, and gives way to the plain report wherever that does better.
#[derive(Clone, Debug)]
pub struct BeamPredictor {
    extrapolator: Extrapolator,
    /// The run and the number of the last frame.
    last: Option<(u16, u32)>,
    /// The frames in the mean age, and that mean as it was when the steps were laid out.
    aged_frames: f32,
    planned_age: f32,
    step_frames: u32,
    /// The present step's number, its first frame's, and how many of its frames have come.
    step: u32,
    step_start: u32,
    frames_in_step: f32,
    /// The mean over those of HᴴH, and of what the slope adds.
    measured: Gram,
    by_slope: Gram,
    previous: Gram,
    usual_change: f32,
    /// For both horizons, from the last whole step.
    predictions: [Gram; 2],
    guesses: Vec<Guess>,
    recent: Gains,
    is_winning: bool,
    score: PredictionScore,
    work: [Gram; 2],
    matrices: Matrices,
    svd: Svd,
}

impl BeamPredictor {
    /// For frames of `format`.
    pub fn new(format: &Format) -> Self {
        let zero = Gram::zero(format.carriers(), format.tx_ports());
        let (matrices, mut svd) =
            (Matrices::new(format.carriers(), format.tx_ports(), format.tx_ports()), Svd::default());
        // So that the first prediction does not allocate.
        svd.decompose(&matrices);
        Self {
            extrapolator: Extrapolator::new(&zero),
            last: None,
            aged_frames: 0.0,
            planned_age: 0.0,
            step_frames: 1,
            step: 0,
            step_start: 0,
            frames_in_step: 0.0,
            measured: zero.clone(),
            by_slope: zero.clone(),
            previous: zero.clone(),
            usual_change: 1.0,
            predictions: [zero.clone(), zero.clone()],
            guesses: vec![Guess { step: None, predicted: zero.clone(), plain: zero.clone() }; MOST_STEPS + 1],
            recent: Gains::default(),
            is_winning: false,
            score: PredictionScore::default(),
            work: [zero.clone(), zero],
            matrices,
            svd,
        }
    }

    /// Takes a `frame` and the SVD of the channel that was `measured` on it. Returns the SVD to report, in the frame's
    /// scale. That is `plain` unless predicting does better: the measured one again, or one that already looks ahead by the
    /// channel's slope within the frame.
    pub fn predict<'a>(&'a mut self, frame: &Frame, measured: &Svd, plain: &'a Svd) -> &'a Svd {
        let ([now, by_slope], at_antenna, sequence) = (&mut self.work, frame.gain.powi(-2), frame.header.sequence);
        now.set(measured, at_antenna);
        by_slope.set(plain, at_antenna);
        by_slope.blend(1.0, -1.0, now);
        self.score.frames += 1;
        if !(now.dot(now) + by_slope.dot(by_slope)).is_normal() || !self.follow_age(frame) {
            return plain;
        }
        if self.has_jumped() {
            self.forget_past(sequence);
        }
        // Steps whose frames were lost repeat the one before.
        while sequence.wrapping_sub(self.step_start) >= self.step_frames {
            self.close_step();
        }
        self.frames_in_step += 1.0;
        let share = self.frames_in_step.recip();
        self.measured.blend(1.0 - share, share, &self.work[0]);
        self.by_slope.blend(1.0 - share, share, &self.work[1]);
        if sequence.wrapping_sub(self.step_start) + 1 == self.step_frames {
            self.close_step();
        }
        if !(self.is_winning && self.extrapolator.has_past()) {
            return plain;
        }
        let [near, far] = self.extrapolator.horizons.map(|steps| steps as f32);
        let share = (self.steps_ahead(sequence.wrapping_sub(self.step_start).wrapping_add(1)) - near) / (far - near);
        self.work[0].blend(0.0, 1.0 - share, &self.predictions[0]);
        self.work[0].blend(1.0, share, &self.predictions[1]);
        self.work[0].to_matrices(at_antenna.recip(), &mut self.matrices);
        self.svd.decompose_gram(&self.matrices);
        self.score.predicted_frames += 1;
        &self.svd
    }

    /// How far ahead it looks, and how well.
    pub fn score(&self) -> PredictionScore {
        self.score
    }

    /// From the middle of the last whole step to the payload that follows a report, a number of `frames` after that step.
    fn steps_ahead(&self, frames: u32) -> f32 {
        let step_frames = self.step_frames as f32;
        (self.score.horizon_frames + HEAD_TO_PAYLOAD + frames as f32 + (step_frames - 1.0) / 2.0) / step_frames
    }

    /// Keeps the steps in proportion to the reports' age. Returns false while that is unknown.
    fn follow_age(&mut self, Frame { header, .. }: &Frame) -> bool {
        let last = self.last.replace((header.run_id, header.sequence)).filter(|last| last.0 == header.run_id);
        let (age, elapsed) = (&mut self.score.horizon_frames, last.map(|last| header.sequence.wrapping_sub(last.1)));
        if header.report_age > 0 {
            self.aged_frames = (self.aged_frames + 1.0).min(AGE_FRAMES.max(*age));
            *age += (f32::from(header.report_age) - *age) / self.aged_frames;
        }
        if *age == 0.0 {
            return false;
        }
        if !(self.planned_age / AGE_CHANGE..self.planned_age * AGE_CHANGE).contains(age) {
            (self.planned_age, self.step_frames) = (*age, (*age / STEPS_PER_AGE).round().max(1.0) as u32);
            let near = self.steps_ahead(0) as usize;
            self.extrapolator.restart([near, near + 1 + usize::from(self.step_frames > 1)]);
            (self.recent, self.is_winning) = (Gains::default(), false);
            self.forget_past(header.sequence);
        } else if !elapsed.is_some_and(|frames| (1..=self.planned_age as u32).contains(&frames)) {
            self.forget_past(header.sequence);
        }
        true
    }

    fn has_jumped(&mut self) -> bool {
        let now = &self.work[0];
        self.previous.blend(1.0, -1.0, now);
        let change = self.previous.dot(&self.previous) / now.dot(now);
        let limit = JUMP[0].max(JUMP[1] * self.usual_change);
        self.previous.copy_from(now);
        self.usual_change += (change.min(limit).min(1.0) - self.usual_change) / CHANGE_FRAMES;
        change > limit
    }

    /// Starts a step with the frame of this `sequence` number.
    fn forget_past(&mut self, sequence: u32) {
        self.extrapolator.forget_past();
        (self.step_start, self.frames_in_step) = (sequence, 0.0);
    }

    /// Scores what was foretold for the step that has ended, and predicts from it.
    fn close_step(&mut self) {
        let (step, slots) = (self.step, self.guesses.len());
        (self.step, self.step_start, self.frames_in_step) =
            (step.wrapping_add(1), self.step_start.wrapping_add(self.step_frames), 0.0);
        let guess = &mut self.guesses[step as usize % slots];
        if guess.step.take() == Some(step) {
            let [predicted, plain, ideal] =
                [&guess.predicted, &guess.plain, &self.measured].map(|guess| self.measured.beam_gain(guess).into());
            self.recent.add((1.0 - SCORES.recip()).into(), Gains { predicted, plain, ideal, scores: 1.0 });
            self.score.gains.add(1.0, Gains { predicted, plain, ideal, scores: 1.0 });
            let Gains { predicted, plain, ideal, scores } = self.recent;
            let by_chance = LUCK * (ideal - predicted) / scores.sqrt();
            let least = if self.is_winning { 0.0 } else { f64::from(LEAST_WIN) * ideal + by_chance };
            self.is_winning = predicted - plain > least;
        }
        self.extrapolator.push(&self.measured, &self.by_slope);
        let is_due = step.is_multiple_of(FIT_FRAMES.div_ceil(self.step_frames));
        if is_due {
            self.extrapolator.fit();
        }
        if self.extrapolator.has_past() && (is_due || self.is_winning) {
            self.extrapolator.predict(&mut self.predictions);
        }
        if self.extrapolator.has_past() && is_due {
            let later = step.wrapping_add(self.extrapolator.horizons[0] as u32);
            let guess = &mut self.guesses[later as usize % slots];
            guess.step = Some(later);
            guess.predicted.copy_from(&self.predictions[0]);
            guess.plain.copy_from(&self.measured);
            guess.plain.blend(1.0, 1.0, &self.by_slope);
        }
    }
}
