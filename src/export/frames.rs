//! Saves a row for each frame.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;

use super::saver::{Rows, SETTINGS, Saver};
use super::spool::{Batch, Layout};
use crate::link::kit::{BlockType, Link, Port, Role};
use crate::link::messages::{FrameCount, Outcome, Tally, frames_between};

pub const TYPE: BlockType = BlockType::new(
    "frame_saver",
    "saves a CSV row for each frame, lost ones too",
    &[Port::input::<Tally>("in").listening()],
    SETTINGS,
    |setup| {
        let link = setup.link().clone();
        let known = (link.wiring.schedule.first_sequence, 0.0);
        Saver::build(setup, Frames { waiting: VecDeque::with_capacity(512), known, link })
    },
)
.in_role(Role::Saver);

const COLUMNS: &str = "time_s,sequence,lost,intact,scheme,constellation,fec,report_age,snr_db,carrier_offset_hz,\
                       clock_offset_ppm,bits,bit_errors,raw_bits,raw_bit_errors";
/// This many rows are written at a time, since a long silence loses very many frames at once.
const ROWS_AT_ONCE: usize = 1000;

struct Frames {
    waiting: VecDeque<Outcome>,
    /// The number and the time of the last frame that came. Lost ones are timed from it.
    known: (u32, f64),
    link: Arc<Link>,
}

impl Frames {
    fn received(&mut self, frame: &FrameCount, bytes: &mut Vec<u8>) {
        let FrameCount { header, quality, time_s, .. } = frame;
        let (sequence, code, is_intact) = (header.sequence, header.mode.code, u8::from(frame.is_intact));
        self.known = (sequence, *time_s);
        write!(
            bytes,
            "{time_s:.7},{sequence},0,{is_intact},{},{},{},{},",
            code.scheme(),
            code.constellation(),
            header.mode.rate,
            header.report_age
        )
        .ok();
        let snr_db = 10.0 * (quality.signal_power / quality.disturbance).log10();
        if snr_db.is_finite() {
            write!(bytes, "{snr_db:.2}").ok();
        }
        write!(
            bytes,
            ",{:.1},{:.2}",
            f64::from(quality.carrier_offset) * self.link.real_sample_rate(),
            1e6 * quality.clock_offset
        )
        .ok();
        for counts in [frame.errors, frame.raw_errors] {
            let (bits, errors) = counts.unwrap_or_default();
            write!(bytes, ",{bits},{errors}").ok();
        }
        bytes.push(b'\n');
    }

    fn lost(&mut self, sequence: u32, bytes: &mut Vec<u8>) {
        let frame_s = self.link.format.frame_samples() as f64 / self.link.real_sample_rate();
        // The numbers of a transmission that loops start again.
        let frames = Some(frames_between(self.known.0, sequence)).filter(|&frames| frames >= 0).unwrap_or(1);
        self.known = (sequence, self.known.1 + f64::from(frames) * frame_s);
        writeln!(bytes, "{:.7},{sequence},1,0,,,,,,,,0,0,0,0", self.known.1).ok();
    }
}

impl Rows for Frames {
    type From = Tally;
    const LEFT_OUT: &'static str = "frame_rows_not_saved";

    fn layout(&self) -> Layout {
        Layout::Text(COLUMNS)
    }

    fn frames(tally: &Tally) -> u64 {
        tally.outcomes.iter().map(|outcome| if let Outcome::Lost { frames, .. } = outcome { *frames } else { 1 }).sum()
    }

    fn add(&mut self, tally: &Tally, batch: &mut Batch) {
        self.waiting.extend(&tally.outcomes);
        self.catch_up(batch);
    }

    fn catch_up(&mut self, batch: &mut Batch) -> bool {
        let had_any = !self.waiting.is_empty();
        for _ in 0..ROWS_AT_ONCE {
            match self.waiting.pop_front() {
                None => break,
                Some(Outcome::Received(frame)) => self.received(&frame, &mut batch.bytes),
                Some(Outcome::Lost { first, frames }) => {
                    let counts = self.link.wiring.own_run_id.is_none() || self.link.wiring.schedule.counts(first);
                    if counts {
                        self.lost(first, &mut batch.bytes);
                    }
                    if frames > counts.into() {
                        self.waiting.push_front(Outcome::Lost {
                            first: first.wrapping_add(1),
                            frames: frames - u64::from(counts),
                        });
                    }
                }
            }
        }
        had_any
    }
}
