//! What a correction is, and what it is shown.

use std::any::Any;
use std::ops::Range;

use super::head_fit::HeadFit;
use super::history::History;
use super::impairments::Impairments;
use super::iq_swap::Chains;
use crate::frame::{Format, Frame};
use crate::sync::{Demodulator, Location, Pilots, Window};

/// Symbols in the stream: those of a frame, or arbitrary ones where no frame was found.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stretch {
    pub location: Location,
    /// After the preamble.
    pub symbols: usize,
    pub is_frame: bool,
}

impl Stretch {
    /// The symbols that are studied at a time where there are no frames.
    pub const IDLE_SYMBOLS: usize = 64;

    /// The samples in an idle stretch.
    pub fn idle_samples(format: &Format) -> usize {
        format.preamble_samples() + Self::IDLE_SYMBOLS * format.symbol_samples()
    }

    pub fn idle(start: i64) -> Self {
        Self { location: Location { start, ..Location::default() }, symbols: Self::IDLE_SYMBOLS, is_frame: false }
    }

    pub fn span(&self, format: &Format) -> Range<i64> {
        self.location.start..self.location.end(format, self.symbols)
    }
}

/// One demodulation of a frame.
pub(super) struct Pass<'a> {
    /// From 1.
    pub number: u32,
    pub stretch: Stretch,
    /// As they were cleaned for this pass.
    pub samples: &'a Window,
    pub demodulator: &'a mut Demodulator,
    pub head: &'a mut HeadFit,
    pub history: &'a History,
    /// A correction clears this in [`Correction::commit`] if what it knows may not hold for the next few frames.
    pub is_steady: bool,
}

/// What a look at a demodulated frame calls for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Accept,
    /// Something was learnt that this very frame would gain from.
    DemodulateAgain,
    /// These chains have I and Q exchanged, so the frame's offsets and timing cannot be trusted either.
    SwapIq(Chains),
}

/// What makes earlier measurements void.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    IqSwapped,
    /// The level of the samples has jumped by far more than fading can give.
    LevelJumped,
}

/// The measurement and the correction of one impairment. A pass over a frame calls the methods in this order, from
/// `clean_samples` to `measure`. A correction implements only those that it needs.
#[allow(unused_variables)]
pub(super) trait Correction: CloneCorrection + Send + Sync {
    /// `None` while [`Self::clean_samples`] has nothing to do, and otherwise how many samples it reads ahead.
    fn lookahead(&self) -> Option<usize> {
        None
    }

    /// Before the FFT. There is no `stretch` while the receiver searches for a frame. The first and the last 16 `samples`
    /// are there only to be read.
    fn clean_samples(&mut self, samples: &mut Window, stretch: Option<&Stretch>) {}

    /// After the FFT, and before the pilots are tracked.
    fn clean_pilots(&mut self, pilots: &mut Pilots, frame: &mut Frame) {}

    /// After that, and before the head's residual is taken.
    fn clean_symbols(&mut self, pass: &mut Pass, frame: &mut Frame) {}

    /// Looks for what is left of the impairment.
    fn measure(&mut self, pass: &mut Pass, frame: &Frame) -> Verdict {
        Verdict::Accept
    }

    /// Once the frame is accepted: keeps what it taught, and notes in it what later stages must know.
    fn commit(&mut self, pass: &mut Pass, frame: &mut Frame) {}

    /// In place of all those, for a `stretch` without frames. Returns whether it learnt enough that frames may now show
    /// there. It takes no costly search unless it `may_search`.
    fn study_idle(&mut self, samples: &mut Window, stretch: &Stretch, may_search: bool) -> bool {
        self.clean_samples(samples, None);
        false
    }

    fn forget(&mut self, event: Event) {}

    /// Takes over all that a `leader` has learnt from earlier frames, so as to treat the next frame as the leader would. Nothing
    /// that it has learnt itself may remain, or the counts would depend on the number of threads.
    fn follow(&mut self, leader: &Self)
    where
        Self: Sized,
    {
    }

    /// Adds its figures to those of the survey. The signal has `signal_power` in a sample.
    fn report(&self, signal_power: Option<f32>, impairments: &mut Impairments) {}
}

/// Lets a list of corrections be cloned, or follow another.
pub(super) trait CloneCorrection: Any {
    fn boxed(&self) -> Box<dyn Correction>;

    fn follow_any(&mut self, leader: &dyn Any);
}

impl<T: Correction + Clone + 'static> CloneCorrection for T {
    fn boxed(&self) -> Box<dyn Correction> {
        Box::new(self.clone())
    }

    fn follow_any(&mut self, leader: &dyn Any) {
        leader.downcast_ref().into_iter().for_each(|leader| self.follow(leader));
    }
}

impl Clone for Box<dyn Correction> {
    fn clone(&self) -> Self {
        (**self).boxed()
    }
}
