//! From an unframed stream of samples to frames.

use super::acquisition::{Acquisition, Found, HeardBeacon, Shared};
use super::flywheel::Flywheel;
use super::follower::Located;
use super::front_end::FrontEnd;
use super::genie::Genie;
use super::passes::{Outcome, Passes};
use super::search::Search;
use crate::Complex32;
use crate::correct::{Corrections, Impairments, Stretch};
use crate::frame::{Format, Frame, PERIOD, Truth};
use crate::sync::InputLevel;

#[derive(Clone, Copy, Debug)]
enum State {
    /// For a preamble whose header decodes.
    Searching,
    /// For the last sample of a frame that has had no pass yet.
    Found(Found),
    /// For the last sample of a frame that needs a pass.
    Demodulating(Found),
}

/// What may become of a frame that the receiver need not learn from.
enum Shortcut<'a> {
    None,
    Follower(&'a mut Located),
    Place { most_noise: f32 },
}

/// What [`Receiver::next_or_located`] has filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// The frame.
    Frame,
    /// What a [`Follower`](super::Follower) makes the frame from.
    Located,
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
    passes: Box<Passes>,
    acquisition: Box<dyn Acquisition>,
    shared: Shared,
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
        let passes = Box::new(Passes::new(format, corrections));
        Self { format: *format, state: State::Searching, passes, acquisition, shared: Shared::default() }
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
        self.passes.front_end.input.push(chunk, self.acquisition.earliest() - FrontEnd::kept(&self.format) as i64);
    }

    /// Gives up a frame that has begun, because the next samples will not follow on from the last.
    pub fn expect_gap(&mut self) {
        self.state = State::Searching;
        self.acquisition.go_on_from(self.passes.front_end.input.raw.end(), self.shared.counts);
        self.passes.front_end.corrections.expect_gap();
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

    /// The beacons that were passed over. A transmitter sends them to have the [skew](crate::align) of its boards measured.
    pub fn beacons(&self) -> u64 {
        self.shared.counts.beacons
    }

    pub(crate) fn take_beacon(&mut self) -> Option<HeardBeacon> {
        self.acquisition.take_beacon()
    }

    /// No frame that is still to come starts before this position.
    pub(crate) fn searched(&self) -> i64 {
        self.acquisition.earliest() - FrontEnd::history(&self.format) as i64
    }

    /// Whether the frames were found with I and Q exchanged.
    pub(crate) fn is_mirrored(&self) -> bool {
        self.passes.front_end.corrections.are_swapping()
    }

    /// Sets the level at which I and Q count as clipped. It is 1 at first.
    pub fn set_full_scale(&mut self, level: f32) {
        self.passes.front_end.input.full_scale = level;
    }

    /// The totals of all that was pushed.
    pub fn input_level(&self) -> &InputLevel {
        &self.passes.front_end.input.level
    }

    /// What the frames so far have shown. A plain receiver measures nothing.
    pub fn impairments(&self) -> Impairments {
        self.passes.front_end.corrections.impairments()
    }

    /// Fills `frame` with the next frame whose header is good. Returns false, with `frame` unspecified, if that takes
    /// more samples.
    pub fn next_frame(&mut self, frame: &mut Frame) -> bool {
        self.next(frame, Shortcut::None).is_some()
    }

    /// As [`Self::next_frame`], for a caller that needs little but each frame's place. On a steady link it passes over three frames in
    /// four, if their heads show at most this much noise at the antenna. Of those, [`Next::Located`], it fills only the header, the
    /// start and the length.
    pub(crate) fn next_or_place(&mut self, frame: &mut Frame, most_noise: f32) -> Option<Next> {
        self.next(frame, Shortcut::Place { most_noise })
    }

    /// As [`Self::next_frame`], for a receiver whose work is shared among threads. On a steady link that needs corrections, it
    /// leaves three in four of them in `located`, for any [`Follower`](super::Follower). The choice depends only on the samples.
    pub fn next_or_located(&mut self, frame: &mut Frame, located: &mut Located) -> Option<Next> {
        if self.passes.front_end.corrections.are_costly() {
            located.make_room(&self.format);
        }
        self.next(frame, Shortcut::Follower(located))
    }

    fn next(&mut self, frame: &mut Frame, mut shortcut: Shortcut) -> Option<Next> {
        loop {
            let front_end = &mut self.passes.front_end;
            self.state = match self.state {
                State::Searching => State::Found(self.acquisition.acquire(front_end, &mut self.shared, frame)?),
                State::Found(found) | State::Demodulating(found)
                    if found.span(&self.format).end > front_end.available() =>
                {
                    return None;
                }
                State::Found(found) => {
                    if self.pass_on(found, &mut shortcut, frame) {
                        return Some(Next::Located);
                    }
                    self.passes.begin();
                    State::Demodulating(found)
                }
                State::Demodulating(mut found) => {
                    let demodulate = |front_end: &mut _, found: &_, frame: &mut _| {
                        self.acquisition.demodulate(front_end, found, frame)
                    };
                    match self.passes.run(&mut found, frame, demodulate) {
                        Outcome::Again => State::Demodulating(found),
                        Outcome::Void => {
                            // The search will count the same preamble again.
                            self.shared.counts.detections -= 1;
                            State::Searching
                        }
                        Outcome::Accepted { has_held } => {
                            self.finish(&found, has_held, frame);
                            return Some(Next::Frame);
                        }
                    }
                }
            };
        }
    }

    /// Takes the `shortcut` with a frame whose head is in `frame`, if nothing has to learn from it.
    fn pass_on(&mut self, found: Found, shortcut: &mut Shortcut, frame: &mut Frame) -> bool {
        let (front_end, position) = (&mut self.passes.front_end, found.span(&self.format).end - PERIOD as i64);
        let is_open = match *shortcut {
            Shortcut::None => false,
            Shortcut::Follower(_) => front_end.corrections.are_costly(),
            Shortcut::Place { most_noise } => frame.noise_variance <= most_noise * frame.gain.powi(2),
        };
        if !(is_open
            && front_end.corrections.is_routine()
            && self.acquisition.pass_on(&found, position, self.shared.counts))
        {
            return false;
        }
        match shortcut {
            Shortcut::Follower(located) => located.fill(found, front_end),
            _ => {
                (frame.header, frame.start) = (found.header, found.location.start);
                frame.samples = self.format.samples_with(found.header.body_symbols());
            }
        }
        front_end.corrections.pass_on();
        self.state = State::Searching;
        true
    }

    /// Lets every stage keep what an accepted frame has taught it.
    fn finish(&mut self, found: &Found, has_sfo_held: bool, frame: &mut Frame) {
        // Only an SFO that held up is tried first on the next frame. A garbled frame can suggest any.
        self.shared.sfo = if has_sfo_held { found.location.sfo } else { 0.0 };
        self.passes.commit(found, frame);
        self.acquisition.finish(found, frame);
        self.acquisition.go_on_from(found.span(&self.format).end - PERIOD as i64, self.shared.counts);
        self.passes.split_body(frame);
        self.state = State::Searching;
    }
}
