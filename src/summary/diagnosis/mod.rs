//! Saying which stage fails, and what to try. A cause is named only on evidence of its own.
//!
//! The checks in this folder each give a [`Finding`], and only the module [`words`] writes sentences.
//!
//! | finding | evidence |
//! |---|---|
//! | Samples are lost, repeated or paused | After a garbled frame, the next does not start where its sequence number says. |
//! | The sample rate is off | Frames, or bare preambles, arrive at regular intervals, but not at the expected ones. |
//! | The format is wrong | A frame decodes with the sign bit flipped, or the samples reach full scale without piling up there as clipped ones do. |
//! | I and Q are not a pair | I or Q has no power, or the two are correlated, or a frame decodes once Q is shifted by a sample or two. |
//! | One chain is a copy, or is mirrored | Two receive antennas have the same samples, noise and all. One transmit antenna's sounding is found with I and Q exchanged, and another's without. |
//! | The ends differ | The cyclic prefix shows the symbols' length, and a header decodes with another FFT size, prefix, array or layout. |
//! | The antennas are out of step | Their frames start at different times or have different CFOs, or one antenna hears the soundings of two transmit antennas at different times. Failing that, the channel has rank one and strong noise comes from one direction. |
//! | Boards have separate clocks | One antenna's pilots or beacons have another CFO than the others', or its phase turns steadily against theirs from frame to frame. |
//! | A filter is too narrow | The channel falls steadily towards both edges of the band, by more than 15 dB. |
//! | The channel has rank one | The second beam is more than 20 dB below the first. |

mod array;
mod budget;
mod causes;
mod chains;
mod channel;
mod ends;
mod feedback;
mod finding;
mod frames;
mod input;
mod quadrature;
mod speed;
mod stream;
mod words;

use finding::Finding;

use super::{BlockLoad, Reading};
use crate::link::measurements::Tuned;
use crate::link::{Link, Role};

/// What is most wrong with the link between two readings `wall_s` apart, in words.
pub fn diagnose(link: &Link, before: &Reading, now: &Reading, blocks: &[BlockLoad], wall_s: f64) -> Option<String> {
    let span = Span { link, blocks, before, now };
    let sentences: Vec<String> =
        span.findings(wall_s).into_iter().flatten().map(|finding| span.words(finding)).collect();
    (!sentences.is_empty()).then(|| sentences.join(" "))
}

/// A link between two readings.
struct Span<'a> {
    link: &'a Link,
    blocks: &'a [BlockLoad],
    before: &'a Reading,
    now: &'a Reading,
}

impl Span<'_> {
    /// The findings in the order in which they are told: a board in danger, a fault of the signal, a slow computer, and faults of the feedback.
    /// A bad signal also makes the search slow, so it comes first. But a computer that loses a radio's samples spoils the frames, and so comes before their faults.
    fn findings(&self, wall_s: f64) -> [Option<Finding>; 5] {
        // A few frames say too little, and the loop takes some to close.
        let enough =
            self.count(|t| t.samples().max(t.heard.input.samples)) >= 10.0 * self.link.format.frame_samples() as f64;
        let at_input = enough.then(|| self.other_frequency().or_else(|| self.signal_fault())).flatten();
        let in_frames = || enough.then(|| self.offset_fault().or_else(|| self.frame_fault())).flatten();
        // A weak signal is inferred from errors that nothing else explains.
        let unfitting = self.unfitting_reports();
        let is_explained = |fault: &Finding| matches!(fault, Finding::WeakSignal { .. }) && unfitting.is_some();
        let (fault, speed) =
            (at_input.or_else(in_frames).filter(|fault| !is_explained(fault)), self.speed_fault(wall_s));
        let [first, second] = match (fault, speed) {
            (Some(_), Some(_)) if at_input.is_none() && self.link.has_radio() => [speed, fault],
            (Some(_), _) => [fault, speed.or_else(|| self.spared_effort())],
            (None, _) => [speed.or_else(|| self.spared_effort()), self.feedback_fault()],
        };
        [self.overload(), first, second, self.slow_codec(), unfitting.or_else(|| self.useless_feedback())]
    }

    /// How much a count has grown between the readings.
    fn count(&self, of: impl Fn(&Reading) -> u64) -> f64 {
        (of(self.now) - of(self.before)) as f64
    }

    /// The name of the link's first block in a `role`.
    fn name_of(&self, role: Role) -> Option<&str> {
        self.blocks.iter().find(|block| block.role == Some(role)).map(|block| block.name.as_str())
    }

    fn radio(&self, is_transmitter: bool) -> Option<&Tuned> {
        self.now.radios.iter().find(|radio| radio.is_transmitter == is_transmitter)
    }
}
