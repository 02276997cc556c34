//! The faults of an array in words.

use crate::link::Role;
use crate::summary::diagnosis::Span;
use crate::summary::diagnosis::finding::ArrayFault::{self, *};

const SHARE_A_CLOCK: &str = "Cable one board's clock output to the other's input, and switch that output on: for HackRFs, CLKOUT to CLKIN \
                             and `hackrf_clock -o 1`. For other boards, set clock_source=external";

impl Span<'_> {
    pub(super) fn array_words(&self, fault: ArrayFault) -> String {
        let align = match self.link.wiring.own_run_id {
            Some(_) => "Set link.alignment=on",
            None if self.link.is_replay() => "Only a live link can mend that: set link.alignment=on at both its ends",
            None => "Set link.alignment=on at both ends",
        };
        match fault {
            OutOfStep { is_transmitter: true, antenna, samples } => format!(
                "The transmitters are out of step: antenna {antenna} starts its frames {samples} samples after antenna 0, give or take \
                 whole frames, as on a board of its own. {align}."
            ),
            OutOfStep { antenna, samples, .. } => format!(
                "The receive streams are out of step: antenna {antenna} is {} samples {} antenna 0, as on a board of its own. Set \
                 link.alignment=on.",
                samples.abs(),
                if samples > 0 { "behind" } else { "ahead of" }
            ),
            Stray => format!(
                "The transmitters are out of step, it seems: the frames show only one of them, and something from another direction \
                 disturbs them. {align}. If they are one board, look for another station with `gcmb scan`."
            ),
            BeaconsNotAnswered => "The transmitter is on several boards, and sends beacons to have their skew measured. Set link.alignment=on here too.".into(),
            MeasuringSkew => "The transmitter sends beacons, and holds its frames back until the receiver has reported the boards' skew.".into(),
            NoSkewReport => {
                let way = self.name_of(Role::FeedbackPeer).map_or("the feedback is on".into(), |name| format!("{name}.peer and {name}.bind are right"));
                format!(
                    "No report on the transmitters' skew has come, so they may be out of step. Check that the receiver hears them, that it has \
                     link.alignment=on, and that {way}."
                )
            }
            NotAligned { antenna, hears_frames: false } => format!(
                "Receive antenna {antenna} is dead, or too weak to be aligned: it hears no frames by itself. Check its cable, port and gain."
            ),
            NotAligned { antenna, .. } => format!(
                "Receive antenna {antenna} cannot be aligned: it hears frames, but none that the others hear within half a second. Start the \
                 boards, or their recordings, closer together."
            ),
            SeparateClocks { is_transmitter, antenna, cfo } => {
                let evidence = match antenna {
                    Some(antenna) => {
                        let degrees = 360.0 * cfo.abs() * self.link.format.frame_samples() as f64;
                        format!("the phase of antenna {antenna} turns steadily against that of antenna 0, by {degrees:.0}° a frame or more")
                    }
                    None => format!("their carriers are {} apart", self.hertz(cfo)),
                };
                match is_transmitter {
                    true => format!("The transmitters do not share a clock: {evidence}, so no beam holds still. {SHARE_A_CLOCK}."),
                    false => format!("The receivers have separate clocks: {evidence}. Set link.alignment=on."),
                }
            }
        }
    }
}
