//! Demodulating a frame that has been found, in as many passes as its corrections ask for.

use super::acquisition::Found;
use super::front_end::FrontEnd;
use super::piggyback::PiggybackReader;
use crate::correct::{Corrections, Verdict};
use crate::frame::{Format, Frame, Training};

/// A frame is demodulated again if its SFO moved its end by more than this many samples beyond what was expected.
const SLIP_SAMPLES: f32 = 1.5;
/// No crystal is this far off, so a larger SFO is a garbled frame's.
pub(super) const MAX_SFO: f32 = 250e-6;

/// What a pass calls for.
pub(super) enum Outcome {
    /// Another, with the location as the pass has refined it.
    Again,
    /// No further pass would improve the frame. Its SFO `has_held`, unless it changed again after it was refined.
    Accepted { has_held: bool },
    /// I and Q were exchanged, so the frame must be found anew.
    Void,
}

#[derive(Clone)]
pub(super) struct Passes {
    format: Format,
    pub front_end: FrontEnd,
    training: Training,
    /// Whether the present frame has had its second pass for the SFO.
    has_refined_sfo: bool,
    /// Made when the first frame with feedback comes.
    piggyback: Option<PiggybackReader>,
}

impl Passes {
    pub fn new(format: &Format, corrections: Corrections) -> Self {
        let (front_end, training) = (FrontEnd::new(format, corrections), Training::new(format));
        Self { format: *format, front_end, training, has_refined_sfo: false, piggyback: None }
    }

    /// Starts on a new frame.
    pub fn begin(&mut self) {
        self.has_refined_sfo = false;
    }

    /// One pass: cleans the samples, has them demodulated, and lets the corrections measure what is left.
    pub fn run(
        &mut self,
        found: &mut Found,
        frame: &mut Frame,
        demodulate: impl FnOnce(&mut FrontEnd, &Found, &mut Frame),
    ) -> Outcome {
        let mut stretch = found.stretch(&self.format);
        frame.header = found.header;
        self.training.set_header(&found.header);
        self.front_end.clean(stretch.span(&self.format), Some(&stretch));
        demodulate(&mut self.front_end, found, frame);
        let FrontEnd { input, corrections, demodulator } = &mut self.front_end;
        match corrections.review(&input.raw, demodulator, self.training.symbols(), &mut stretch, frame) {
            Verdict::Accept => self.refine_sfo(found, frame),
            Verdict::DemodulateAgain => {
                found.location = stretch.location;
                Outcome::Again
            }
            Verdict::SwapIq(_) => Outcome::Void,
        }
    }

    /// The FFT windows follow the SFO that was expected. If that was far off, they get one more try.
    fn refine_sfo(&mut self, found: &mut Found, frame: &Frame) -> Outcome {
        let (sfo, span) = (frame.clock_offset.clamp(-MAX_SFO, MAX_SFO), found.span(&self.format));
        let has_slipped = (sfo - found.location.sfo).abs() * (span.end - span.start) as f32 > SLIP_SAMPLES;
        if has_slipped && !std::mem::replace(&mut self.has_refined_sfo, true) {
            found.location.sfo = sfo;
            return Outcome::Again;
        }
        Outcome::Accepted { has_held: !has_slipped }
    }

    /// Sounds the channel, and lets the corrections keep what the frame has taught them.
    pub fn commit(&mut self, found: &Found, frame: &mut Frame) {
        (frame.start, frame.samples) = (found.location.start, self.format.samples_with(found.header.body_symbols()));
        let known = self.training.known_symbols();
        frame.sounded_share = self.training.least_squares(&frame.head, known, &mut frame.sounded);
        let FrontEnd { input, corrections, demodulator } = &mut self.front_end;
        corrections.commit(&input.raw, demodulator, found.stretch(&self.format), frame);
        demodulator.keep();
    }

    /// Leaves only the payload in the data of a `frame` whose channel is final. Feedback and precoded training get their own fields.
    pub fn split_body(&mut self, frame: &mut Frame) {
        if frame.header.feedback_symbols > 0 {
            self.piggyback.get_or_insert_with(|| PiggybackReader::new(&self.format)).read(frame);
        }
        frame.split_off_training();
    }
}
