//! Whether the stream of samples is whole. A transmitter sends its frames back to back, so their sequence numbers say where
//! each must start.

use gcmb_blocks::ofdm::Frame;

use super::messages::frames_between;

/// A frame whose pilots scatter this much more than its preamble's noise explains was garbled.
const GARBLED: f32 = 4.0;
/// Beyond this many frames, a clock's drift hides a break.
const MOST_FRAMES: i64 = 32;

#[derive(Clone, Copy, Debug)]
struct Seen {
    run_id: u16,
    sequence: u32,
    start: i64,
    samples: i64,
    is_garbled: bool,
    /// By how much it came late, over the time since the one before.
    stretch: f64,
}

/// Totals over the frames heard.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Continuity {
    last: Option<Seen>,
    /// Frames that came early after a spoilt one, and by how many samples in all.
    pub early: (u64, u64),
    /// Frames that came late or again after a spoilt one, and by how many samples in all.
    pub late: (u64, u64),
    /// Over the frames that kept the pace of the last: how many, the samples that they should have taken, and those that they took.
    pub steady: (u64, u64, u64),
    /// The sum of the sizes of those frames' SFOs. At a rate that is far off, a single frame's can be anything.
    pub steady_sfo: f64,
}

impl Continuity {
    /// The next frame need not follow on from the last.
    pub fn expect_gap(&mut self) {
        self.last = None;
    }

    /// Timing moves by up to `tolerance` samples with the fading.
    pub fn note(&mut self, frame: &Frame, tolerance: i64) {
        let (header, start) = (&frame.header, frame.start);
        let is_garbled = frame.noise_variance + frame.ageing_variance > GARBLED * frame.noise_floor
            || frame.symbol_weights().is_some();
        let mut seen = Seen {
            run_id: header.run_id,
            sequence: header.sequence,
            start,
            samples: frame.samples as i64,
            is_garbled,
            stretch: 0.0,
        };
        let near = |last: &Seen| {
            last.run_id == header.run_id
                && i64::from(frames_between(last.sequence, header.sequence)).abs() <= MOST_FRAMES
        };
        if let Some(last) = self.last.filter(near) {
            let frames = i64::from(frames_between(last.sequence, header.sequence));
            let (due, taken) = (frames * last.samples, start - last.start);
            seen.stretch = (taken - due) as f64 / due.max(1) as f64;
            if frames > 0 && ((seen.stretch - last.stretch) * due as f64).abs() <= tolerance as f64 {
                self.steady = (self.steady.0 + 1, self.steady.1 + due as u64, self.steady.2 + taken.max(0) as u64);
                self.steady_sfo += f64::from(frame.clock_offset.abs().min(1.0));
            }
            // A pause between whole frames does no harm.
            if (taken - due).abs() > tolerance + due.abs() / 4000 && (last.is_garbled || (taken < due && frames > 1)) {
                let total = if taken < due { &mut self.early } else { &mut self.late };
                *total = (total.0 + 1, total.1 + taken.abs_diff(due));
            }
        }
        self.last = Some(seen);
    }
}
