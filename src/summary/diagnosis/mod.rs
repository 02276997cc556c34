//! Saying which stage fails, and what to try. A cause is named only on evidence of its own.

mod budget;
mod causes;
mod channel;
mod feedback;
mod frames;
mod input;
mod quadrature;
mod silence;
mod speed;
mod stream;

use super::{BlockLoad, Reading};
use crate::link::Link;
use crate::link::measurements::Tuned;

/// What is most wrong with the link between two readings `wall_s` apart, following the signal from the antenna on.
pub fn diagnose(link: &Link, before: &Reading, now: &Reading, blocks: &[BlockLoad], wall_s: f64) -> Option<String> {
    let span = Span { link, blocks, before, now };
    // A few frames say too little, and the loop takes some to close.
    let enough = span.count(|t| t.samples().max(t.heard.input.samples)) >= 10.0 * link.format.frame_samples() as f64;
    let fault =
        if enough { span.signal_fault().or_else(|| span.offset_fault()).or_else(|| span.frame_fault()) } else { None };
    let notes: Vec<String> = [
        span.speed_fault(wall_s).or_else(|| span.spared_effort()),
        fault.or_else(|| span.feedback_fault()),
        span.unfitting_reports().or_else(|| span.useless_feedback()),
    ]
    .into_iter()
    .flatten()
    .collect();
    (!notes.is_empty()).then(|| notes.join(" "))
}

struct Span<'a> {
    link: &'a Link,
    blocks: &'a [BlockLoad],
    before: &'a Reading,
    now: &'a Reading,
}

impl Span<'_> {
    fn count(&self, of: impl Fn(&Reading) -> u64) -> f64 {
        (of(self.now) - of(self.before)) as f64
    }

    /// The name of the first block of a type, for advice on its settings.
    fn name_of(&self, type_name: &str) -> Option<&str> {
        self.blocks.iter().find(|block| block.type_name == type_name).map(|block| block.name.as_str())
    }

    fn radio(&self, is_transmitter: bool) -> Option<&Tuned> {
        self.now.radios.iter().find(|radio| radio.is_transmitter == is_transmitter)
    }
}
