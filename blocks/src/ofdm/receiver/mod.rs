//! From an unframed stream of samples to frames.

mod search;

use std::collections::VecDeque;

use num_complex::Complex32;

use super::demodulator::{Demodulator, Location, Pass};
use super::feedback::FeedbackCodec;
use super::flaws::screen::Screen;
use super::flaws::{Corrections, Verdict};
use super::input::{Input, InputLevel};
use super::training::PERIOD;
use super::window::Window;
use super::{Format, Frame, Header, Impairments, Training, Truth};
use crate::LANES;
use crate::beamform::Smoother;
use search::Search;

/// A frame is demodulated again if the clock moved its end by more than this many samples beyond what was expected.
const SLIP_SAMPLES: f32 = 1.5;
const MAX_CLOCK_OFFSET: f32 = 250e-6;

/// A frame whose header is decoded and whose payload is awaited.
#[derive(Clone, Copy)]
struct Pending {
    header: Header,
    location: Location,
    clock_corrected: bool,
}

/// Finds, synchronises and demodulates frames. The result does not depend on how the samples are cut into chunks.
///
/// It takes any carrier offset and any signal level. NaN and infinite samples read as zero. It finds and corrects IQ
/// imbalance, exchanged I and Q and spurs, and tells the [`ChannelEstimator`](crate::beamform::ChannelEstimator) of noise
/// that is uneven.
#[derive(Clone)]
pub struct Receiver {
    format: Format,
    input: Input,
    search: Search,
    pending: Option<Pending>,
    demodulator: Demodulator,
    corrections: Option<Box<Corrections>>,
    training: Training,
    smoother: Smoother,
    feedback: Option<FeedbackCodec>,
    clock_offset: f32,
    told: Option<VecDeque<Truth>>,
    spare_truths: Vec<Truth>,
}

/// The samples that were cleaned last, or the `raw` ones.
fn view<'a>(corrections: &'a Option<Box<Corrections>>, raw: &'a Window) -> &'a Window {
    corrections.as_ref().map_or(raw, |corrections| corrections.cleaner.view(raw))
}

impl Receiver {
    /// A receiver that knows only what comes over the air. It learns each frame's length from its header.
    pub fn new(format: &Format) -> Self {
        let mut receiver = Self::plain(format);
        receiver.corrections = Some(Box::new(Corrections::new(format, receiver.search.most_samples(format))));
        receiver.demodulator.screen = Some(Screen::new(format));
        receiver
    }

    /// A receiver that takes the boards to be perfect, the noise to be white and the channel to stand still. It finds
    /// carrier offsets up to 9 % of the sample rate.
    ///
    /// Recordings without stored CSI reports depend on every bit of what it gives, so its results must never change.
    pub fn plain(format: &Format) -> Self {
        let training = Training::new(format);
        let capacity = 4 * format.frame_samples() + 2 * Corrections::idle_samples(format);
        Self {
            format: *format,
            input: Input::new(format.antennas(), Self::kept(format), capacity),
            search: Search::new(format, &training),
            pending: None,
            demodulator: Demodulator::new(format),
            corrections: None,
            training,
            smoother: Smoother::new(&format.segment_positions()),
            feedback: None,
            clock_offset: 0.0,
            told: None,
            spare_truths: Vec::new(),
        }
    }

    /// A plain receiver that does not search, and finds only the frames that it is [told](Self::tell) of.
    pub fn told(format: &Format) -> Self {
        Self { told: Some(VecDeque::new()), ..Self::plain(format) }
    }

    /// How far before the search position a frame can turn out to start.
    fn history(format: &Format) -> usize {
        format.preamble_samples() + format.cyclic_prefix()
    }

    /// That, and what the corrections' filters read before it.
    fn kept(format: &Format) -> usize {
        Self::history(format) + 3 * LANES
    }

    /// The position after the last sample that can be used.
    fn available(&self) -> i64 {
        self.input.raw.end() - self.corrections.as_ref().map_or(0, |corrections| corrections.cleaner.lookahead())
    }

    /// Tells of the next frame, before its samples are pushed. Only a [`Self::told`] receiver listens.
    pub fn tell(&mut self, truth: &Truth) {
        if let Some(told) = &mut self.told {
            let mut copy = self.spare_truths.pop().unwrap_or_default();
            copy.copy_from(truth);
            told.push_back(copy);
        }
    }

    /// Takes more samples. Call [`Self::next_frame`] until it returns false before the next chunk, or memory grows.
    ///
    /// # Panics
    /// Unless there is one slice for each antenna, all of one length.
    pub fn push(&mut self, chunk: &[impl AsRef<[Complex32]>]) {
        let equal = chunk.windows(2).all(|pair| pair[0].as_ref().len() == pair[1].as_ref().len());
        assert!(chunk.len() == self.format.antennas() && equal, "one slice for each antenna, all of one length");
        self.input.push(chunk, self.search.earliest() - Self::kept(&self.format) as i64);
    }

    /// Gives up a frame that has begun, because the next samples will not follow on from the last.
    pub fn expect_gap(&mut self) {
        self.pending = None;
        self.search.go_on_from(self.input.raw.end());
        self.corrections.iter_mut().for_each(|corrections| corrections.expect_gap());
    }

    /// Preambles confirmed so far, whether or not a good header followed.
    pub fn detections(&self) -> u64 {
        self.search.detections
    }

    /// Times that something like a preamble was not followed by this format's sounding.
    pub fn false_starts(&self) -> u64 {
        self.search.false_starts
    }

    /// Passes over the frames of a transmitter run, such as a station's own, and goes on searching within them.
    pub fn ignore_run(&mut self, run_id: u16) {
        self.search.ignored_run = Some(run_id);
    }

    /// The frames that were passed over.
    pub fn ignored_frames(&self) -> u64 {
        self.search.ignored_frames
    }

    /// Sets the level at which I and Q count as clipped. It is 1 at first.
    pub fn set_full_scale(&mut self, level: f32) {
        self.input.full_scale = level;
    }

    /// The totals of all that was pushed.
    pub fn input_level(&self) -> &InputLevel {
        &self.input.level
    }

    /// What the frames so far have shown. A plain receiver measures nothing.
    pub fn impairments(&self) -> Impairments {
        self.corrections.as_deref().map(Corrections::impairments).unwrap_or_default()
    }

    /// Fills `frame` with the next frame whose header is good. Returns false, with `frame` unspecified, if that takes
    /// more samples.
    pub fn next_frame(&mut self, frame: &mut Frame) -> bool {
        (frame.is_told, frame.is_corrected) = (self.told.is_some(), self.corrections.is_some());
        (frame.is_flawed, frame.is_coloured) = (false, false);
        loop {
            if self.pending.is_none() {
                self.pending = if frame.is_told { self.follow(frame) } else { self.search(frame) };
            }
            let Some(pending @ Pending { header, location, clock_corrected }) = self.pending else { return false };
            let end = location.end(&self.format, self.format.head_symbols() + header.body_symbols());
            if end > self.available() {
                return false;
            }
            if !self.demodulate_whole(pending, frame) {
                continue;
            }
            let clock_offset = frame.clock_offset.clamp(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET);
            let has_slipped =
                (clock_offset - location.clock_offset).abs() * (end - location.start) as f32 > SLIP_SAMPLES;
            if has_slipped && !clock_corrected {
                self.pending =
                    Some(Pending { header, location: Location { clock_offset, ..location }, clock_corrected: true });
                continue;
            }
            // Only an offset that held up is tried first on the next frame. A garbled frame can suggest any.
            self.clock_offset = if has_slipped || frame.is_told { 0.0 } else { location.clock_offset };
            (frame.header, frame.start) = (header, location.start);
            frame.samples = self.format.samples_with(header.body_symbols());
            match &mut self.corrections {
                Some(corrections) => corrections.accept(&mut self.demodulator, location, frame),
                None => frame.noise_floor = frame.noise_variance,
            }
            if header.feedback_symbols > 0 {
                let codec = self.feedback.get_or_insert_with(|| FeedbackCodec::new(&self.format));
                codec.decode(frame, &mut self.training, &self.smoother);
            }
            self.demodulator.keep();
            self.forget_truth();
            self.search.go_on_from(end - PERIOD as i64);
            self.pending = None;
            return true;
        }
    }

    /// Returns false, with what is pending changed, if the frame has taught something that calls for another go.
    fn demodulate_whole(&mut self, mut pending: Pending, frame: &mut Frame) -> bool {
        let symbols = pending.header.body_symbols();
        if let Some(corrections) = &mut self.corrections {
            corrections.brief(&mut self.demodulator, pending.header.run_id);
            corrections.clean_frame(&self.input.raw, pending.location, self.format.head_symbols() + symbols);
        }
        self.demodulate(&pending.location, Pass::Whole(symbols), frame);
        let Some(corrections) = &mut self.corrections else { return true };
        self.training.set_header(&pending.header);
        let sent = self.training.symbols();
        let verdict = corrections.review(&self.input.raw, &mut self.demodulator, sent, &mut pending.location, frame);
        self.pending = (verdict != Verdict::SearchAgain).then_some(pending);
        self.search.detections -= u64::from(verdict == Verdict::SearchAgain);
        verdict == Verdict::Accept
    }

    fn follow(&mut self, frame: &mut Frame) -> Option<Pending> {
        loop {
            let location = self.told.as_ref()?.front()?.location(&self.format);
            if location.end(&self.format, self.format.head_symbols()) > self.available() {
                return None;
            }
            self.search.detections += 1;
            self.search.go_on_from(location.start);
            match self.read_header(location, frame) {
                None => self.forget_truth(),
                pending => return pending,
            }
        }
    }

    fn forget_truth(&mut self) {
        self.spare_truths.extend(self.told.as_mut().and_then(VecDeque::pop_front));
    }

    fn demodulate(&mut self, location: &Location, pass: Pass, frame: &mut Frame) {
        self.demodulator.run(view(&self.corrections, &self.input.raw), location, pass, frame);
        if let Some(truth) = self.told.as_ref().and_then(VecDeque::front) {
            truth.response(&self.format, location.start, frame.gain, &mut frame.told_channel);
            (frame.noise_variance, frame.ageing_variance) = (truth.noise_variance * frame.gain * frame.gain, 0.0);
        }
    }
}
