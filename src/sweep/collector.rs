//! The block that counts each mode's frames apart, and ends the run when all have enough.

use std::sync::Arc;

use gcmb_blocks::Complex32;
use gcmb_blocks::code::Code;
use gcmb_blocks::rate::Mcs;

use super::breaks::{Breaks, Judged};
use super::mode_counts::ModeCounts;
use crate::error::refuse;
use crate::link::kit::{
    Block, BlockType, Declaration, Input, Link, Measurement, Meter, Port, Progress, Setting, Setup, Stop, Unit,
};
use crate::link::messages::{Estimate, FrameCount, Quality, Tally};
use crate::{Error, Result};

const ANY: (f64, f64) = (0.0, 1e19);

pub const TYPE: BlockType = BlockType::new(
    "sweep_collector",
    "counts for gcmb sweep",
    &[
        Port::input::<Tally>("in").listening(),
        Port::input::<Estimate>("channels").listening().optional().taking_drafts(),
    ],
    &[
        Setting::text("modes", "", "the modes that are interleaved, as modes_text writes them"),
        Setting::number("rounds", "1", Unit::None, ANY, "ends after so many frames of each"),
        Setting::number("errors", "1", Unit::None, ANY, "or once each has so many wrong or lost ones"),
        Setting::number("lead_in", "0", Unit::None, ANY, "the most rounds that it waits for the loop to close"),
    ],
    build,
)
.declaring(|settings, _, link| {
    let parse = |text: &str| {
        let [scheme, constellation, rate] = text.split(' ').collect::<Vec<_>>()[..] else {
            refuse!("{text:?} is no MCS")
        };
        Ok(Mcs {
            code: Code::new(scheme.parse()?, link.mode.code.size(), constellation.parse()?)?
                .with_dispersion(link.format.dispersion()),
            rate: rate.parse()?,
        })
    };
    settings.text("modes").unwrap_or("").split_terminator(';').map(parse).collect::<Result<_>>().map(Declaration::Sweep)
});

/// Subcarriers of a snapshot of the channel, and the entries of all snapshots that are kept.
pub const SUBCARRIERS: usize = 48;
const ENTRIES: usize = 1 << 19;

pub fn modes_text(modes: impl Iterator<Item = Mcs>) -> String {
    modes.map(|Mcs { code, rate }| format!("{} {} {rate};", code.scheme(), code.constellation())).collect()
}

/// Published as it goes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Headway {
    pub rounds: u64,
    /// Of the mode that has the fewest.
    pub bad_frames: u64,
    pub is_done: bool,
}

/// Published at the end.
#[derive(Clone, Debug, Default)]
pub struct Collected {
    pub modes: Vec<ModeCounts>,
    /// Frames that were passed over while the loop closed.
    pub lead_in: u64,
    /// The frames of each mode that were left out for the computer's load.
    pub skipped: u64,
    /// Snapshots of H from all through the run, by subcarrier, row and column, weighted so that all rows have the same noise.
    /// A radio's gain may change, so there that noise is 1.
    pub channels: Vec<Complex32>,
}

impl Measurement for Headway {}
impl Measurement for Collected {}

/// Every n-th snapshot of the channel, where n doubles whenever there are too many.
struct Snapshots {
    values: Vec<Complex32>,
    length: usize,
    seen: u64,
    stride: u64,
    is_on_radios: bool,
}

impl Snapshots {
    fn add(&mut self, estimate: &Estimate) {
        let channel = &estimate.unprecoded;
        let (rx, tx) = (channel.rows(), channel.columns());
        if self.values.len() >= 2 * ENTRIES {
            self.thin();
        }
        if self.seen.is_multiple_of(self.stride) && SUBCARRIERS * rx * tx == self.length {
            let mean_noise = estimate.noise_variances.iter().sum::<f32>() / estimate.noise_variances.len() as f32;
            let Quality { gain, noise_power, .. } = estimate.quality;
            let scale = if self.is_on_radios { gain * (noise_power as f32).max(1e-20).sqrt() } else { gain };
            self.values.extend((0..self.length).map(|k| {
                let (carrier, row) = (k / tx / rx * channel.carriers() / SUBCARRIERS, k / tx % rx);
                let weight = (mean_noise / estimate.noise_variances[carrier * rx + row]).sqrt();
                channel.get(carrier, row, k % tx) * if weight.is_finite() { weight } else { 1.0 } / scale
            }));
        }
        self.seen += 1;
    }

    fn thin(&mut self) {
        let kept = (self.values.len() / self.length).div_ceil(2);
        (0..kept)
            .for_each(|k| self.values.copy_within(2 * k * self.length..(2 * k + 1) * self.length, k * self.length));
        self.values.truncate(kept * self.length);
        self.stride *= 2;
    }

    /// The snapshots of the first `frames` frames. They do not depend on how many more came before the run stopped.
    fn first(&mut self, frames: u64) -> Vec<Complex32> {
        while frames.div_ceil(self.stride) as usize * self.length > ENTRIES {
            self.thin();
        }
        self.values.truncate(frames.div_ceil(self.stride) as usize * self.length);
        std::mem::take(&mut self.values)
    }
}

struct Collector {
    input: Input<Tally>,
    estimates: Input<Estimate>,
    snapshots: Snapshots,
    modes: Vec<ModeCounts>,
    /// The frames of the round so far, by mode.
    round: Vec<Option<FrameCount>>,
    breaks: Breaks,
    /// Whether that round is to be left out, and the rounds that were.
    is_spoilt: bool,
    skipped: u64,
    /// Frames so far, and those of them that came.
    rank: u64,
    received: u64,
    /// Rounds that may still be passed over, and those that were.
    lead_in: (u64, u64),
    rounds: u64,
    errors: u64,
    headway: Meter<Headway>,
    collected: Meter<Collected>,
    stop: Stop,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (link, count) = (setup.link(), |key: &str| setup.settings().number(key).map(|number| number as u64));
    let (modes, length) = (link.wiring.schedule.round() as usize, SUBCARRIERS * link.format.ports().paths());
    Ok(Box::new(Collector {
        input: setup.input("in")?,
        estimates: setup.input("channels")?,
        snapshots: Snapshots {
            values: Vec::with_capacity(2 * ENTRIES + length),
            length,
            seen: 0,
            stride: 1,
            is_on_radios: link.has_radio(),
        },
        modes: vec![ModeCounts::default(); modes],
        round: vec![None; modes],
        breaks: Breaks::new(link),
        is_spoilt: false,
        skipped: 0,
        rank: 0,
        received: 0,
        lead_in: (count("lead_in")?, 0),
        rounds: count("rounds")?,
        errors: count("errors")?,
        headway: setup.meter(Headway::default()),
        collected: setup.meter(Collected::default()),
        stop: setup.stop(),
        link: link.clone(),
    }))
}

impl Collector {
    fn take_all(&mut self, judged: [Option<Judged>; 2]) {
        for Judged { frame, mut count, is_spoilt } in judged.into_iter().flatten() {
            while count > 0 && !self.headway.is_done {
                self.is_spoilt |= is_spoilt;
                self.take(frame);
                count -= 1;
            }
        }
    }

    fn take(&mut self, frame: Option<FrameCount>) {
        self.round[self.link.wiring.schedule.turn(self.rank)] = frame;
        (self.rank, self.received) = (self.rank + 1, self.received + u64::from(frame.is_some()));
        if !self.rank.is_multiple_of(self.round.len() as u64) {
            return;
        }
        let is_spoilt = std::mem::take(&mut self.is_spoilt);
        if self.lead_in.0 > 0 {
            let is_closed = self.round.iter().flatten().any(|frame| frame.header.report_age > 0);
            self.lead_in = (if is_closed { 0 } else { self.lead_in.0 - 1 }, self.lead_in.1 + 1);
            return;
        }
        if is_spoilt {
            return self.skipped += 1;
        }
        self.modes.iter_mut().zip(&self.round).for_each(|(counts, &frame)| counts.add(frame));
        let (rounds, bad_frames) =
            (self.headway.rounds + 1, self.modes.iter().map(ModeCounts::bad_frames).min().unwrap_or(0));
        let is_done = rounds >= self.rounds || bad_frames >= self.errors;
        self.headway.update(|headway| *headway = Headway { rounds, bad_frames, is_done });
        if is_done {
            self.stop.request();
        }
    }
}

impl Block for Collector {
    fn work(&mut self) -> Result<Progress> {
        let (estimate, tally) = (self.estimates.take(), self.input.take());
        if let Some(estimate) =
            estimate.as_ref().filter(|estimate| estimate.header.is_some_and(|header| !self.link.is_warming_up(&header)))
        {
            self.snapshots.add(estimate);
        }
        for &outcome in tally.iter().flat_map(|tally| &tally.outcomes) {
            let judged = self.breaks.take(outcome, &self.link);
            self.take_all(judged);
        }
        Ok(if estimate.is_some() || tally.is_some() { Progress::Worked } else { Progress::Idle })
    }

    fn finish(&mut self) -> Result<()> {
        let judged = self.breaks.finish();
        self.take_all(judged);
        if self.skipped > 0 && self.headway.rounds == 0 && !self.stop.is_requested() {
            return Err(Error::failure(
                "this computer kept up with the radio for no whole round: lower link.sample_rate",
            ));
        }
        let (modes, lead_in) = (std::mem::take(&mut self.modes), self.lead_in.1 * self.round.len() as u64);
        self.collected.update(|collected| {
            *collected =
                Collected { modes, lead_in, skipped: self.skipped, channels: self.snapshots.first(self.received) }
        });
        Ok(())
    }
}
