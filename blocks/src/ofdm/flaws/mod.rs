//! Measuring and correcting what real boards and a busy band do to a signal.
//!
//! | flaw | measured on | corrected |
//! |---|---|---|
//! | exchanged I and Q | whether a header decodes | in the samples, by the [`cleaner`] |
//! | receive IQ imbalance | the head's residual ([`imbalance`]) | likewise |
//! | [`spurs`] | cyclic prefixes and samples | likewise |
//! | transmit IQ imbalance | the head's residual | on the subcarriers ([`image`]) |
//! | uneven [`noise`] | the head's residual | by whitening; for synchronisation by the [`prefilter`] |
//! | a channel that moves | the pilots ([`motion`]) | by the estimator, from decided codewords |
//! | bursts | empty subcarriers and pilots ([`screen`]) | by a weight for each symbol |
//!
//! Each correction is off until its flaw stands out from the noise. With none on, a frame is the plain receiver's, bit
//! for bit.

pub(super) mod cleaner;
mod head;
mod image;
mod imbalance;
mod motion;
mod noise;
pub(super) mod prefilter;
pub(super) mod screen;
mod spurs;
mod survey;

use std::f32::consts::PI;
use std::ops::Range;

use super::demodulator::{Demodulator, Location};
use super::window::Window;
use super::{Format, Frame, TRANSMIT_RMS};
use crate::{MAX_ANTENNAS, Matrices};
use cleaner::Cleaner;
use head::HeadFit;
use image::TransmitImages;
use imbalance::{Evidence, Imbalance};
use motion::Motion;
use noise::NoiseModel;
use prefilter::Prefilter;
use spurs::{IDLE_SYMBOLS, Spurs, Stretch};
pub use survey::Impairments;
use survey::Survey;

/// The most spurs that are followed at once.
const MAX_SPURS: usize = 8;
/// How often a frame may be demodulated again. Only one that shows new flaws ever is.
const MAX_PASSES: u32 = 3 * MAX_SPURS as u32;
/// What changes slowly is measured on each of the first frames, and then on one in so many.
const FIRST_FRAMES: u64 = 8;
const IMBALANCE_PERIOD: u64 = 32;
/// After so many frames without a flaw, the imbalance is measured a quarter as often.
const LONG_FLAWLESS: u32 = 256;
const SURVEY_PERIOD: u64 = 12;
/// The longest pause, in frames or idle stretches, after searches for a spur that found none.
const LONGEST_PAUSE: u32 = 32;

/// While no flaw is known and the noise stays below this times its mean, spurs and uneven noise are looked for in only
/// one frame of so many.
const CALM_NOISE: f32 = 1.15;
const CALM_PERIOD: u64 = 8;
const CALM_FRAMES: u32 = 32;

/// A ratio of powers that no fading gives within a frame time.
const JUMP: f32 = 1000.0;

/// What a look at a demodulated frame calls for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Accept,
    /// Something was learnt that the frame would gain from.
    DemodulateAgain,
    /// Its offset and timing cannot be trusted either.
    SearchAgain,
}

/// Spaces out a costly search that keeps finding nothing.
#[derive(Clone, Copy, Debug, Default)]
struct Backoff {
    pause: u32,
    remaining: u32,
}

impl Backoff {
    fn pass_time(&mut self) {
        self.remaining = self.remaining.saturating_sub(1);
    }

    fn run(&mut self, search: impl FnOnce() -> bool) -> bool {
        if self.remaining > 0 {
            return false;
        }
        let found = search();
        self.pause = if found { 0 } else { (2 * self.pause).clamp(1, LONGEST_PAUSE) };
        self.remaining = self.pause;
        found
    }
}

#[derive(Clone)]
pub(super) struct Corrections {
    format: Format,
    pub cleaner: Cleaner,
    pub prefilter: Prefilter,
    spurs: Spurs,
    imbalance: Imbalance,
    images: TransmitImages,
    noise: NoiseModel,
    motion: Motion,
    survey: Survey,
    fit: HeadFit,
    /// Frames since the chains were last found to be other than thought.
    frames: u64,
    /// For spurs that the prefixes show, for those that only the noise does, and where there are no frames.
    searches: [Backoff; 3],
    /// The passes over the present frame, and whether the imbalance is still to be measured on it.
    passes: u32,
    is_imbalance_due: bool,
    /// The head's noise at the antenna when it was last measured. A change of gain shows there.
    noise_at_imbalance: f32,
    /// That noise's recent mean, and the frames in a row without a flaw.
    usual_noise: f32,
    flawless: u32,
    /// A new spur's estimate is still settling, and the power by which the last pass changed it.
    is_settling: bool,
    removed: f32,
    /// The head's noise before the spur that the last pass found.
    noise_before_spur: Option<f32>,
    /// The latest whitening, if the noise is uneven.
    whitening: Matrices,
    residual: Matrices,
    conjugate: Frame,
    work: [Matrices; 2],
}

impl Corrections {
    pub fn new(format: &Format, search_samples: usize) -> Self {
        let capacity = format.frame_samples().max(Self::idle_samples(format)).max(search_samples) + 128;
        let square = Matrices::new(format.carriers(), format.streams(), format.streams());
        Self {
            format: *format,
            cleaner: Cleaner::new(format.antennas(), capacity),
            prefilter: Prefilter::new(format.antennas(), search_samples),
            spurs: Spurs::new(format),
            imbalance: Imbalance::new(format),
            images: TransmitImages::new(format),
            noise: NoiseModel::default(),
            motion: Motion::default(),
            survey: Survey::new(format),
            fit: HeadFit::default(),
            frames: 0,
            searches: Default::default(),
            passes: 0,
            is_imbalance_due: true,
            noise_at_imbalance: 0.0,
            usual_noise: 0.0,
            flawless: 0,
            is_settling: false,
            removed: 0.0,
            noise_before_spur: None,
            whitening: square,
            residual: Matrices::default(),
            conjugate: Frame::default(),
            work: Default::default(),
        }
    }

    /// The samples without a frame after which [`Self::study_idle`] looks at them.
    pub fn idle_samples(format: &Format) -> usize {
        format.preamble_samples() + IDLE_SYMBOLS * format.symbol_samples()
    }

    /// What whitened the last frame, if its noise was uneven.
    pub fn whitening(&self) -> Option<&Matrices> {
        (self.noise.colour > 0.0).then_some(&self.whitening)
    }

    pub fn expect_gap(&mut self) {
        (self.passes, self.noise_before_spur, self.survey.last_start) = (0, None, None);
    }

    /// Ends the trial of another mirroring, and keeps that if it `has_worked`.
    pub fn end_trial(&mut self, has_worked: bool) {
        if let Some(mirrored) = self.cleaner.on_trial.take().filter(|_| has_worked) {
            self.start_afresh(mirrored);
        }
    }

    /// Drops all that was learnt about the chains, which are now `mirrored`.
    fn start_afresh(&mut self, mirrored: [bool; MAX_ANTENNAS]) {
        self.spurs.forget(&mut self.cleaner);
        self.imbalance.forget();
        self.apply_imbalance();
        (self.cleaner.mirrored, self.frames, self.searches, self.is_imbalance_due) =
            (mirrored, 0, Default::default(), true);
    }

    /// Tells the demodulator what is known that bears on the pilots of a frame of this transmitter run.
    pub fn brief(&self, demodulator: &mut Demodulator, run_id: u16) {
        demodulator.known_clock = self.motion.known_clock(run_id);
        demodulator.has_images = self.images.is_active;
    }

    fn apply_imbalance(&mut self) {
        for antenna in 0..self.format.antennas() {
            self.cleaner.images[antenna] = self.imbalance.receive_image(antenna);
        }
        self.images.is_active = self.imbalance.transmit_gains(&mut self.images.gains);
    }

    fn span(&self, stretch: &Stretch) -> Range<i64> {
        stretch.location.start..stretch.location.end(&self.format, stretch.symbols)
    }

    fn clean(&mut self, raw: &Window, stretch: &Stretch) {
        self.cleaner.clean(raw, self.span(stretch));
        self.removed = self.spurs.remove(&mut self.cleaner, stretch);
    }

    /// Cleans a frame with `symbols` after its preamble.
    pub fn clean_frame(&mut self, raw: &Window, location: Location, symbols: usize) {
        self.clean(raw, &Stretch { location, symbols, is_frame: true });
    }

    /// Learns from the samples before `end`, in which no frame was found. Returns whether to search them again.
    pub fn study_idle(&mut self, raw: &Window, end: i64) -> bool {
        let location = Location { start: end - Self::idle_samples(&self.format) as i64, ..Location::default() };
        let stretch = Stretch { location, symbols: IDLE_SYMBOLS, is_frame: false };
        // Across a jump in level, what was learnt before is void, and nothing new can be.
        let quarter = Self::idle_samples(&self.format) as i64 / 4;
        let levels = [4, 3, 2, 1].map(|k| raw.power(end - k * quarter..end - (k - 1) * quarter));
        if levels.iter().any(|&level| levels.iter().any(|&other| level > JUMP * other)) {
            let was_active = std::mem::take(&mut self.prefilter.is_active) || !self.cleaner.tones.is_empty();
            self.spurs.forget(&mut self.cleaner);
            self.searches[2] = Backoff::default();
            return was_active;
        }
        self.clean(raw, &stretch);
        let mut has_changed = self.removed > 0.1 * self.cleaner.view(raw).power(self.span(&stretch));
        let mut search = self.searches[2];
        search.pass_time();
        search.run(|| {
            let mut found = 0;
            while found < MAX_SPURS && self.spurs.find(&mut self.cleaner, raw, &stretch) {
                self.clean(raw, &stretch);
                self.spurs.adopt(&mut self.cleaner, &stretch);
                self.clean(raw, &stretch);
                found += 1;
            }
            self.prefilter.design(self.cleaner.view(raw), self.span(&stretch));
            has_changed |= found > 0 || self.prefilter.is_active;
            false
        });
        self.searches[2] = search;
        self.spurs.commit(&mut self.cleaner, &stretch);
        has_changed
    }

    /// Corrects a frame that was just demodulated from [`Self::clean_frame`], whose head was `sent`, and learns from it.
    pub fn review(
        &mut self,
        raw: &Window,
        demodulator: &mut Demodulator,
        sent: &Matrices,
        location: &mut Location,
        frame: &mut Frame,
    ) -> Verdict {
        frame.noise_floor = demodulator.noise_floor(self.cleaner.view(raw), location, frame);
        frame.sent_head.copy_from(sent);
        self.fit.design(sent, &frame.symbol_weights);
        if self.images.is_active {
            self.images.cancel(&self.fit, demodulator, frame);
        }
        self.fit.residual(&frame.head, &mut self.residual);
        frame.head_noise = self.residual.mean_power() * sent.columns() as f32 / self.fit.freedom();
        // A burst on the preamble is no part of the floor.
        frame.noise_floor = frame.noise_floor.min(2.0 * frame.head_noise);
        self.passes += 1;
        if self.passes >= MAX_PASSES {
            self.noise_before_spur = None;
            return Verdict::Accept;
        }
        let stretch =
            Stretch { location: *location, symbols: frame.head.columns() + frame.data.columns(), is_frame: true };
        let noise_in_samples = frame.noise_floor.min(frame.head_noise) * (TRANSMIT_RMS / frame.gain).powi(2);
        // The FFT makes interference of an offset that was left: a third of (π·offset·N)².
        let offset_left = PI * (frame.carrier_offset - location.carrier_offset as f32) * self.format.fft_size() as f32;
        let is_off_centre = offset_left.powi(2) / 3.0 * frame.head.mean_power() > 0.1 * frame.head_noise;
        // A line may be the signal's own, by chance. Subtracting that adds noise, where a real spur's removal takes it off.
        if self.noise_before_spur.take().is_some_and(|before| frame.head_noise > 1.5 * before) {
            self.spurs.forget_newest(&mut self.cleaner);
            self.searches.iter_mut().for_each(|search| search.remaining = search.remaining.max(1));
            self.is_settling = false;
            return Verdict::DemodulateAgain;
        }
        let change = frame.head_noise / frame.gain.powi(2) / self.noise_at_imbalance;
        self.is_imbalance_due |= self.passes == 1 && !(0.25..4.0).contains(&change);
        self.is_settling &= self.removed > noise_in_samples;
        let verdict = if self.is_settling && !self.passes.is_multiple_of(4) {
            Verdict::DemodulateAgain
        } else if self.find_spur(raw, &stretch, frame) {
            (self.is_settling, self.noise_before_spur) = (true, Some(frame.head_noise));
            return Verdict::DemodulateAgain;
        } else if self.is_imbalance_due {
            self.measure_imbalance(raw, demodulator, location, frame)
        } else {
            Verdict::Accept
        };
        let is_retuned =
            is_off_centre && verdict != Verdict::SearchAgain && (self.passes < 3 || verdict != Verdict::Accept);
        if is_retuned {
            location.carrier_offset = frame.carrier_offset.into();
        }
        if is_retuned || verdict == Verdict::DemodulateAgain {
            self.spurs.adopt(&mut self.cleaner, &stretch);
            return Verdict::DemodulateAgain;
        }
        verdict
    }

    fn is_calm(&self, frame: &Frame) -> bool {
        let is_as_usual = frame.head_noise < CALM_NOISE * self.usual_noise * frame.gain.powi(2);
        is_as_usual && self.flawless >= CALM_FRAMES && !self.frames.is_multiple_of(CALM_PERIOD)
    }

    fn find_spur(&mut self, raw: &Window, stretch: &Stretch, frame: &Frame) -> bool {
        // A spur exactly on a subcarrier is not in the prefixes, but makes that subcarrier noisy.
        let is_noisy = self.frames == 0
            || frame.noise_variance > 4.0 * frame.head_noise
            || self.residual.peak_power() > 10.0 * self.residual.mean_power();
        if self.is_calm(frame) && !is_noisy {
            return false;
        }
        let is_suspicious = self.spurs.is_suspicious(self.cleaner.view(raw), stretch);
        let [by_prefixes, by_noise, _] = &mut self.searches;
        let search = if is_suspicious && by_prefixes.remaining == 0 { by_prefixes } else { by_noise };
        (is_suspicious || is_noisy) && search.run(|| self.spurs.find(&mut self.cleaner, raw, stretch))
    }

    fn measure_imbalance(
        &mut self,
        raw: &Window,
        demodulator: &mut Demodulator,
        location: &Location,
        frame: &Frame,
    ) -> Verdict {
        let [conjugate, opposite] = &mut self.work;
        demodulator.conjugate_head(self.cleaner.view(raw), location, frame.gain, &mut self.conjugate);
        self.fit.residual(&self.conjugate.head, conjugate);
        // One chain alone may have I and Q exchanged. Its conjugate then fits the head far better than it does itself.
        let is_exchanged = |antenna: usize| {
            self.format.antennas() > 1 && conjugate.row_power(antenna) < 0.4 * self.residual.row_power(antenna)
        };
        if (0..self.format.antennas()).any(is_exchanged) {
            let mirrored =
                std::array::from_fn(|k| self.cleaner.mirrored[k] != (k < self.format.antennas() && is_exchanged(k)));
            self.start_afresh(mirrored);
            return Verdict::SearchAgain;
        }
        self.noise_at_imbalance = frame.head_noise / frame.gain.powi(2);
        // An image cannot be seen through noise as strong as the signal, but a garbled head can feign any.
        if frame.head_noise > 0.5 * frame.head.mean_power() {
            self.is_imbalance_due = false;
            return Verdict::Accept;
        }
        self.images.design(&self.fit, demodulator, &frame.head, frame.noise_floor);
        self.fit.residual(self.images.opposite(&frame.head), opposite);
        let (residual, paths, freedom) = (&self.residual, &self.images.paths, self.fit.freedom());
        let evidence =
            Evidence { residual, conjugate, opposite, paths, freedom, carrier_offset: location.carrier_offset };
        self.is_imbalance_due = self.imbalance.learn(&evidence);
        self.apply_imbalance();
        if self.is_imbalance_due { Verdict::DemodulateAgain } else { Verdict::Accept }
    }

    /// Finishes the frame that [`Self::review`] accepted last, and keeps what it taught.
    pub fn accept(&mut self, demodulator: &mut Demodulator, location: Location, frame: &mut Frame) {
        let stretch = Stretch { location, symbols: frame.head.columns() + frame.data.columns(), is_frame: true };
        if !self.is_calm(frame) {
            self.noise.update(&self.format, &self.residual, self.fit.freedom());
        }
        self.fit.channel(&frame.head, &mut frame.sounded);
        (frame.sounded_share, frame.is_coloured) = (self.fit.variance_share, self.noise.colour > 0.0);
        // The pilots' scatter is the finer measure of noise, until a flaw gets into it.
        frame.is_flawed = self.cleaner.is_active()
            || self.images.is_active
            || frame.is_coloured
            || !frame.symbol_weights.is_empty()
            || frame.noise_variance > 1.6 * frame.head_noise;
        self.flawless = if frame.is_flawed { 0 } else { self.flawless.saturating_add(1) };
        let share = (self.flawless.clamp(1, CALM_FRAMES / 2) as f32).recip();
        self.usual_noise += (frame.head_noise / frame.gain.powi(2) - self.usual_noise) * share;
        if frame.is_flawed {
            frame.noise_variance = frame.head_noise;
        }
        if frame.is_coloured {
            self.noise.describe(&self.residual, self.fit.freedom(), frame);
            self.whitening.copy_from(&frame.whitening);
        }
        self.motion.update(frame);
        let is_due = |period: u64| self.frames < FIRST_FRAMES || self.frames.is_multiple_of(period);
        self.survey.note_levels(frame, self.noise.colour);
        if let Some(screen) = &mut demodulator.screen {
            screen.set_whitening(frame.whitening());
            if is_due(SURVEY_PERIOD) {
                self.survey.note_channel(frame, &location, &screen.pilots);
            }
        }
        // Synchronisation needs help only against interference that comes near the signal.
        if self.noise.colour < 0.3 || frame.head_noise < frame.head.mean_power() / 16.0 {
            self.prefilter.is_active = false;
        } else if is_due(SURVEY_PERIOD) || self.searches[2].pause > 0 || !self.prefilter.is_active {
            self.prefilter.design_for_noise(&self.format, &frame.covariance, frame.carrier_offset);
        }
        let period = IMBALANCE_PERIOD * if self.flawless > LONG_FLAWLESS { 4 } else { 1 };
        (self.passes, self.is_settling, self.is_imbalance_due) = (0, false, is_due(period));
        self.spurs.commit(&mut self.cleaner, &stretch);
        self.searches.iter_mut().for_each(Backoff::pass_time);
        // A filter that was fitted to the noise alone is worth keeping through a few lost frames.
        self.searches[2] = Backoff { pause: 0, remaining: if self.prefilter.is_active { 8 } else { 0 } };
        self.frames += 1;
    }

    pub fn impairments(&self) -> Impairments {
        let images = self.imbalance.image_powers();
        Impairments {
            rx_images: images.map(|[receivers, _]| receivers),
            tx_images: images.map(|[_, transmitters]| transmitters),
            mirrored: (self.frames > 0).then(|| self.cleaner.mirrored.contains(&true)),
            ..self.survey.impairments(self.spurs.confirmed(&self.cleaner))
        }
    }
}
