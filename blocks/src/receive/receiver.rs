//! From an unframed stream of samples to frames.

use super::acquisition::{Acquisition, Found, Shared};
use super::flywheel::Flywheel;
use super::front_end::FrontEnd;
use super::genie::Genie;
use super::piggyback::PiggybackReader;
use super::search::Search;
use crate::Complex32;
use crate::correct::{Corrections, Impairments, Stretch, Verdict};
use crate::frame::{Format, Frame, PERIOD, Training, Truth};
use crate::sync::InputLevel;

/// A frame is demodulated again if its SFO moved its end by more than this many samples beyond what was expected.
const SLIP_SAMPLES: f32 = 1.5;
/// No crystal is this far off, so a larger SFO is a garbled frame's.
const MAX_SFO: f32 = 250e-6;

#[derive(Clone, Copy, Debug)]
enum State {
    /// For a preamble whose header decodes.
    Searching,
    /// For the frame's last sample.
    Waiting(Found),
    /// One pass over the whole frame.
    Demodulating(Found),
    /// No further pass would improve it.
    Accepted(Found),
}

/// Finds, synchronises and demodulates frames. The result does not depend on how the samples are cut into chunks.
///
/// It takes any carrier frequency offset (CFO) and any signal level. NaN and infinite samples read as zero. It finds and corrects IQ
/// imbalance, exchanged I and Q and spurs, and tells the [`ChannelEstimator`](crate::beamform::ChannelEstimator) of noise
/// that is uneven.
#[derive(Clone)]
pub struct Receiver {
    format: Format,
    state: State,
    /// Whether the present frame has had its second pass for the SFO.
    has_refined_sfo: bool,
    front_end: Box<FrontEnd>,
    acquisition: Box<dyn Acquisition>,
    shared: Shared,
    training: Training,
    /// Made when the first frame with feedback comes.
    piggyback: Option<PiggybackReader>,
}

impl Receiver {
    /// A receiver that knows only what comes over the air. It learns each frame's length from its header, and finds
    /// weak frames by what the earlier ones tell.
    pub fn new(format: &Format) -> Self {
        let longest = format.frame_samples().max(Stretch::idle_samples(format));
        Self::with(format, Box::new(Flywheel::new(format)), Corrections::all(format, longest))
    }

    /// A receiver that takes the boards to be perfect, the noise to be white and the channel to stand still. It finds a
    /// CFO of up to 9 % of the sample rate.
    pub fn plain(format: &Format) -> Self {
        Self::with(format, Box::new(Search::new(format)), Corrections::none(format))
    }

    /// A plain receiver that does not search, and finds only the frames that it is [told](Self::tell) of.
    pub fn told(format: &Format) -> Self {
        Self::with(format, Box::new(Genie::new(format)), Corrections::none(format))
    }

    fn with(format: &Format, acquisition: Box<dyn Acquisition>, corrections: Corrections) -> Self {
        Self {
            format: *format,
            state: State::Searching,
            has_refined_sfo: false,
            front_end: Box::new(FrontEnd::new(format, corrections)),
            acquisition,
            shared: Shared::default(),
            training: Training::new(format),
            piggyback: None,
        }
    }

    /// Tells of the next frame, before its samples are pushed. Only a [`Self::told`] receiver listens.
    pub fn tell(&mut self, truth: &Truth) {
        self.acquisition.tell(truth);
    }

    /// Takes more samples. Call [`Self::next_frame`] until it returns false before the next chunk, or memory grows.
    ///
    /// # Panics
    /// Unless there is one slice for each antenna, all of one length.
    pub fn push(&mut self, chunk: &[impl AsRef<[Complex32]>]) {
        let equal = chunk.windows(2).all(|pair| pair[0].as_ref().len() == pair[1].as_ref().len());
        assert!(chunk.len() == self.format.rx_antennas() && equal, "one slice for each antenna, all of one length");
        self.front_end.input.push(chunk, self.acquisition.earliest() - FrontEnd::kept(&self.format) as i64);
    }

    /// Gives up a frame that has begun, because the next samples will not follow on from the last.
    pub fn expect_gap(&mut self) {
        self.state = State::Searching;
        self.acquisition.go_on_from(self.front_end.input.raw.end(), self.shared.counts);
        self.front_end.corrections.expect_gap();
    }

    /// Preambles confirmed so far, whether or not a good header followed.
    pub fn detections(&self) -> u64 {
        self.shared.counts.detections
    }

    /// Times that something like a preamble was not followed by this format's sounding.
    pub fn false_starts(&self) -> u64 {
        self.shared.counts.false_starts
    }

    /// The samples from one preamble to the next, if many came evenly and no header followed them.
    pub fn preamble_spacing(&self) -> Option<f64> {
        self.shared.spacing.mean()
    }

    /// The [checksum](crate::code::Dispersion::checksum) of a user's code that the headers name, if the format has another code
    /// or none. Noise can change the checksum in one header, so this takes several in a row.
    pub fn foreign_code(&self) -> Option<u16> {
        let (checksum, headers) = self.shared.foreign_code;
        (headers >= 5).then_some(checksum)
    }

    /// Passes over the frames of a transmitter run, such as a station's own, and goes on searching within them.
    pub fn ignore_run(&mut self, run_id: u16) {
        self.shared.ignored_run = Some(run_id);
    }

    /// The frames that were passed over.
    pub fn ignored_frames(&self) -> u64 {
        self.shared.counts.ignored_frames
    }

    /// Sets the level at which I and Q count as clipped. It is 1 at first.
    pub fn set_full_scale(&mut self, level: f32) {
        self.front_end.input.full_scale = level;
    }

    /// The totals of all that was pushed.
    pub fn input_level(&self) -> &InputLevel {
        &self.front_end.input.level
    }

    /// What the frames so far have shown. A plain receiver measures nothing.
    pub fn impairments(&self) -> Impairments {
        self.front_end.corrections.impairments()
    }

    /// Fills `frame` with the next frame whose header is good. Returns false, with `frame` unspecified, if that takes
    /// more samples.
    pub fn next_frame(&mut self, frame: &mut Frame) -> bool {
        loop {
            self.state = match self.state {
                State::Searching => {
                    let Some(found) = self.acquisition.acquire(&mut self.front_end, &mut self.shared, frame) else {
                        return false;
                    };
                    self.has_refined_sfo = false;
                    State::Waiting(found)
                }
                State::Waiting(found) if self.stretch(&found).span(&self.format).end > self.front_end.available() => {
                    return false;
                }
                State::Waiting(found) => State::Demodulating(found),
                State::Demodulating(found) => self.demodulate(found, frame),
                State::Accepted(found) => {
                    self.finish(&found, frame);
                    self.state = State::Searching;
                    return true;
                }
            };
        }
    }

    fn stretch(&self, Found { header, location }: &Found) -> Stretch {
        Stretch { location: *location, symbols: self.format.head_symbols() + header.body_symbols(), is_frame: true }
    }

    /// One pass: cleans the samples, demodulates them, and lets the corrections measure what is left.
    fn demodulate(&mut self, found: Found, frame: &mut Frame) -> State {
        let mut stretch = self.stretch(&found);
        frame.header = found.header;
        self.training.set_header(&found.header);
        self.front_end.clean(stretch.span(&self.format), Some(&stretch));
        self.acquisition.demodulate(&mut self.front_end, &found, frame);
        let FrontEnd { input, corrections, demodulator, .. } = &mut *self.front_end;
        match corrections.review(&input.raw, demodulator, self.training.symbols(), &mut stretch, frame) {
            Verdict::Accept => self.refine_sfo(found, frame),
            Verdict::DemodulateAgain => State::Waiting(Found { location: stretch.location, ..found }),
            Verdict::SwapIq(_) => {
                // The search will count the same preamble again.
                self.shared.counts.detections -= 1;
                State::Searching
            }
        }
    }

    /// The FFT windows follow the SFO that was expected. If that was far off, they get one more try.
    fn refine_sfo(&mut self, mut found: Found, frame: &Frame) -> State {
        let (sfo, span) = (frame.clock_offset.clamp(-MAX_SFO, MAX_SFO), self.stretch(&found).span(&self.format));
        let has_slipped = (sfo - found.location.sfo).abs() * (span.end - span.start) as f32 > SLIP_SAMPLES;
        if has_slipped && !std::mem::replace(&mut self.has_refined_sfo, true) {
            found.location.sfo = sfo;
            return State::Waiting(found);
        }
        // Only an SFO that held up is tried first on the next frame. A garbled frame can suggest any.
        self.shared.sfo = if has_slipped { 0.0 } else { found.location.sfo };
        State::Accepted(found)
    }

    /// Sounds the channel, lets every stage keep what the frame has taught it, and takes out any feedback.
    fn finish(&mut self, found: &Found, frame: &mut Frame) {
        let (stretch, known) = (self.stretch(found), self.training.known_symbols());
        (frame.start, frame.samples) = (found.location.start, self.format.samples_with(found.header.body_symbols()));
        frame.sounded_share = self.training.least_squares(&frame.head, known, &mut frame.sounded);
        let FrontEnd { input, corrections, demodulator, .. } = &mut *self.front_end;
        corrections.commit(&input.raw, demodulator, stretch, frame);
        demodulator.keep();
        self.acquisition.finish(found, frame);
        self.acquisition.go_on_from(stretch.span(&self.format).end - PERIOD as i64, self.shared.counts);
        if found.header.feedback_symbols > 0 {
            self.piggyback.get_or_insert_with(|| PiggybackReader::new(&self.format)).read(frame);
        }
    }
}
