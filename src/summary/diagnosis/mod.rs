//! Saying which stage fails, and what to try. A cause is named only on evidence of its own.
//!
//! The checks in this folder each give a [`Finding`], and only the module [`words`] writes sentences.

mod budget;
mod causes;
mod channel;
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
    /// At most one finding each on the computer's speed, on the signal from the antenna on, and on the speed and the quality of the feedback.
    fn findings(&self, wall_s: f64) -> [Option<Finding>; 4] {
        // A few frames say too little, and the loop takes some to close.
        let enough =
            self.count(|t| t.samples().max(t.heard.input.samples)) >= 10.0 * self.link.format.frame_samples() as f64;
        let fault = || self.signal_fault().or_else(|| self.offset_fault()).or_else(|| self.frame_fault());
        [
            self.speed_fault(wall_s).or_else(|| self.spared_effort()),
            enough.then(fault).flatten().or_else(|| self.feedback_fault()),
            self.slow_codec(),
            self.unfitting_reports().or_else(|| self.useless_feedback()),
        ]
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
