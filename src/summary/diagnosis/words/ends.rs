//! How the ends differ, in words.

use gcmb_blocks::ofdm::Format;

use crate::link::Role;
use crate::summary::diagnosis::Span;
use crate::summary::diagnosis::ends::differing_settings;
use crate::text::si;

impl Span<'_> {
    pub(super) fn other_format(&self, other: &Format) -> String {
        let differing = differing_settings(&self.link.format, other);
        format!(
            "The ends differ in their frames: the transmitter's decode with {}. Set that here.",
            differing.join(" ")
        )
    }

    pub(super) fn other_symbols(&self, span: usize, prefix: usize) -> String {
        let fft_size = self.link.format.fft_size();
        let mut as_rate = self.wrong_rate(span as f64 / fft_size as f64, false);
        if let Some(name) = self.name_of(Role::Player) {
            as_rate += &format!(" A {name}.format with samples of another size has the same effect.");
        }
        match span.is_power_of_two() && span >= 64 {
            true => {
                format!("{as_rate} Or else the transmitter has link.fft_size={span} and link.cyclic_prefix={prefix}.")
            }
            false => as_rate,
        }
    }

    pub(super) fn wrong_rate(&self, ratio: f64, may_be_frame_length: bool) -> String {
        let rate = self.now.sample_rate;
        let (other_cause, remedy) = match self.name_of(Role::Player) {
            Some(name) => (
                format!("or {name}.channels that is wrong"),
                format!("Try {name}.sample_rate={:.0} with link.sample_rate={rate}", rate * ratio),
            ),
            None => (
                "that differs".into(),
                format!(
                    "The transmitter runs at about {}: give both ends one link.sample_rate that both boards have",
                    si(rate / ratio, "S/s")
                ),
            ),
        };
        let doubt = if may_be_frame_length {
            format!(", unless it is link.frame_symbols {other_cause}")
        } else {
            String::new()
        };
        let (share, than) = (100.0 * (ratio - 1.0).abs(), if ratio > 1.0 { "more" } else { "fewer" });
        format!("The sample rate is off{doubt}: frames take {share:.2} % {than} samples than they should. {remedy}.")
    }
}
