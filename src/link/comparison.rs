//! A live comparison of schemes. The transmitter takes them in turn, a frame each, so that all meet the same fades.

use gcmb_blocks::Array;
use gcmb_blocks::code::{Code, Scheme};

use super::Link;
use super::messages::{FrameCount, Outcome};
use crate::runtime::Measurement;
use crate::stats::ErrorHistory;

/// The perfect code over the beams, the same code without them, and the beams without a code.
pub const RIVALS: usize = 3;
/// Of frames that are lost in a row, only so many are counted one by one.
const MOST_LOST: u64 = 3 << 16;

/// One scheme's frames.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rival {
    /// With a place for each lost frame, so that the rivals' batches cover the same fades.
    pub errors: ErrorHistory,
    /// With one trial for each frame, whose count is the frame's good bits.
    pub good: ErrorHistory,
    pub lost: u64,
    pub cpu_s: f64,
}

/// By an error counter: its counts since they were last [reset](Self::RESET), and each scheme's during a [comparison](Self::KNOB).
#[derive(Clone, Debug, Default)]
pub struct Compared {
    /// The values of the two knobs that these counts belong to.
    pub(crate) knobs: (f64, f64),
    pub(crate) errors: ErrorHistory,
    pub(crate) rivals: [Rival; RIVALS],
    /// The sums of the compared frames' signal and noise.
    pub(crate) powers: (f64, f64),
    /// Frames up to this index had been sent when a knob was turned.
    stale: Option<u64>,
    /// Each scheme's frame in the round so far, if its turn has come, and whether the comparison has begun.
    round: [Option<Option<FrameCount>>; RIVALS],
    has_begun: bool,
    skipped: u64,
}

impl Measurement for Compared {}

impl Compared {
    /// The knob that is 1 during a comparison.
    pub const KNOB: &str = "comparison";
    /// The knob whose every change starts the counts afresh.
    pub const RESET: &str = "resets";

    /// The round of the frame with this `index`.
    pub fn round(index: u64) -> u64 {
        index / RIVALS as u64
    }

    /// Whose turn it is. Each round starts one further on, so that no scheme always follows another.
    pub(crate) fn turn(index: u64) -> usize {
        ((index + Self::round(index)) % RIVALS as u64) as usize
    }

    /// The rivals with the size and the constellation of `code`, if an `array` can carry them all.
    pub(crate) fn codes(code: &Code, array: Array) -> Option<[Code; RIVALS]> {
        let schemes = if code.size() == 2 {
            [Scheme::Gcmb, Scheme::Gc, Scheme::Svd]
        } else {
            [Scheme::Pcmb, Scheme::Pc, Scheme::Svd]
        };
        let [first, second, third] = schemes.map(|scheme| {
            Code::new(scheme, code.size(), code.constellation()).ok().filter(|code| code.check_array(array).is_ok())
        });
        Some([first?, second?, third?])
    }

    /// Takes an error counter's `outcomes`, the values of its two `knobs`, and the number of the frame that was sent last.
    pub fn take(&mut self, outcomes: &[Outcome], knobs: (f64, f64), last_sent: Option<u32>, link: &Link) {
        let index = |sequence: u32| link.wiring.schedule.index(sequence);
        if knobs != self.knobs {
            *self = Self { knobs, stale: last_sent.map(index), skipped: self.skipped, ..Self::default() };
        }
        let skipped_before =
            |outcome: &Outcome| if let Outcome::Received(frame) = outcome { frame.skipped_before } else { 0 };
        let skipped = outcomes.iter().map(skipped_before).fold(self.skipped, u64::max);
        // Whole rounds were left out to keep up with the radio, which is no loss of the link's.
        let were_skipped = std::mem::replace(&mut self.skipped, skipped) < skipped;
        for outcome in outcomes {
            match *outcome {
                Outcome::Received(frame) => self.take_frame(index(frame.header.sequence), Some(frame), link),
                Outcome::Lost { .. } if were_skipped => self.round = Default::default(),
                Outcome::Lost { first, frames } => {
                    (0..frames.min(MOST_LOST)).for_each(|k| self.take_frame(index(first) + k, None, link));
                }
            }
        }
    }

    fn take_frame(&mut self, index: u64, frame: Option<FrameCount>, link: &Link) {
        if self.stale.is_some_and(|stale| index <= stale) {
            return;
        }
        frame.iter().filter_map(|frame| frame.errors).for_each(|(bits, errors)| self.errors.add(bits, errors));
        let (turn, is_in_turn) = (Self::turn(index), |frame: FrameCount| {
            let code = frame.header.mode.code;
            Self::codes(&code, link.format.ports()).is_some_and(|codes| codes[Self::turn(index)] == code)
        });
        // A transmitter that is elsewhere may not be comparing yet.
        let counts = self.knobs.0 != 0.0 && frame.map_or(self.has_begun, is_in_turn);
        self.round[turn] = counts.then_some(frame);
        if Self::round(index + 1) == Self::round(index) {
            return;
        }
        if let [Some(first), Some(second), Some(third)] = std::mem::take(&mut self.round) {
            self.has_begun = true;
            for (rival, frame) in self.rivals.iter_mut().zip([first, second, third]) {
                let own = frame.unwrap_or_default();
                let (bits, errors) = own.errors.unwrap_or_default();
                rival.errors.add(bits, errors);
                rival.good.add(1, if own.is_intact { bits } else { 0 });
                (rival.lost, rival.cpu_s) = (rival.lost + u64::from(frame.is_none()), rival.cpu_s + own.detection_s);
                self.powers = (self.powers.0 + own.quality.signal_power, self.powers.1 + own.quality.noise_power);
            }
        }
    }
}
