//! Hands a host the estimated channel of each frame, beside the true one if an emulator tells that.

use std::collections::VecDeque;
use std::sync::Arc;

use gcmb_blocks::{Complex32, Matrices};

use super::planes::entries;
use crate::link::kit::{Block, BlockType, Input, Link, Port, Progress, Setup};
use crate::link::messages::{Estimate, TrueChannel, frames_between};
use crate::trace::FrameAligner;
use crate::{Flowgraph, Result};

/// The frames that are handed over at a time.
const ROWS: usize = 1024;
/// The true channels that may wait for their frames. Any older frame is lost.
const MOST_WAITING: usize = 4096;

/// Some frames that were received, in order.
#[derive(Clone, Debug, Default)]
pub struct ChannelRows {
    /// The subcarriers, receive antennas and transmit antennas of a channel.
    pub shape: [usize; 3],
    /// Each frame's number.
    pub sequences: Vec<u32>,
    /// Each frame's time.
    pub times_s: Vec<f64>,
    /// Each frame's N0, in the scale of the channels.
    pub noise_variances: Vec<f32>,
    /// H as it was estimated, by frame and then as in `shape`.
    pub estimated: Vec<Complex32>,
    /// The emulator's H in the same order, or empty.
    pub truth: Vec<Complex32>,
}

/// It is called with each run of frames, in order.
pub type RowsFunction = Arc<dyn Fn(ChannelRows) -> Result<()> + Send + Sync>;

const TYPE: BlockType = BlockType::new(
    "channel_watcher",
    "calls a function with the estimated and the true channels",
    &[
        Port::input::<Estimate>("estimates").listening().taking_drafts(),
        Port::input::<TrueChannel>("truths").listening().optional(),
    ],
    &[],
    build,
);

/// Adds a tap that calls `function`.
pub fn watch_channels(graph: &mut Flowgraph, function: RowsFunction) {
    graph.share(function).register(TYPE).tap("channel-watcher", TYPE.name, "keeping the channels");
}

struct ChannelWatcher {
    estimates: Input<Estimate>,
    truths: Input<TrueChannel>,
    waiting: VecDeque<(u32, Matrices)>,
    aligner: FrameAligner,
    channel: Matrices,
    rows: ChannelRows,
    function: RowsFunction,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    Ok(Box::new(ChannelWatcher {
        estimates: setup.input("estimates")?,
        truths: setup.input("truths")?,
        waiting: VecDeque::new(),
        aligner: FrameAligner::new(setup.format()),
        channel: Matrices::default(),
        rows: ChannelRows::default(),
        function: setup.shared::<RowsFunction>()?.clone(),
        link: setup.link().clone(),
    }))
}

impl ChannelWatcher {
    fn add(&mut self, sequence: u32, estimate: &Estimate) {
        let (Self { waiting, aligner, channel, rows, link, .. }, scale) = (self, estimate.quality.gain.recip());
        channel.copy_from(&estimate.unprecoded);
        channel.scale(scale);
        while waiting.pop_front_if(|truth| frames_between(truth.0, sequence) > 0).is_some() {}
        match waiting.pop_front_if(|truth| truth.0 == sequence) {
            Some((_, truth)) => {
                aligner.align_with(channel, &truth);
                rows.truth.resize(rows.estimated.len(), f32::NAN.into());
                rows.truth.extend(entries(&truth));
            }
            None => aligner.follow_on(channel),
        }
        let noise = estimate.noise_variances.iter().sum::<f32>() / estimate.noise_variances.len() as f32;
        rows.shape = [channel.carriers(), channel.rows(), channel.columns()];
        rows.estimated.extend(entries(channel));
        rows.noise_variances.push(noise * scale * scale);
        rows.sequences.push(sequence);
        rows.times_s.push(link.time_s(sequence));
    }

    fn hand_over(&mut self) -> Result<()> {
        let mut rows = std::mem::take(&mut self.rows);
        if !rows.truth.is_empty() {
            rows.truth.resize(rows.estimated.len(), f32::NAN.into());
        }
        if rows.sequences.is_empty() { Ok(()) } else { (self.function)(rows) }
    }
}

impl Block for ChannelWatcher {
    fn work(&mut self) -> Result<Progress> {
        // The estimate is taken first, so that its true channel has come.
        let (estimate, mut progress) = (self.estimates.take(), Progress::Idle);
        while let Some(truth) = self.truths.take() {
            self.waiting.push_back((truth.sequence, truth.channel.clone()));
            self.waiting.drain(..self.waiting.len().saturating_sub(MOST_WAITING));
            progress = Progress::Worked;
        }
        let Some(estimate) = estimate else { return Ok(progress) };
        if let Some(header) = estimate.header.filter(|header| !self.link.is_warming_up(header)) {
            self.add(header.sequence, &estimate);
        }
        if self.rows.sequences.len() == ROWS {
            self.hand_over()?;
        }
        Ok(Progress::Worked)
    }

    fn finish(&mut self) -> Result<()> {
        self.hand_over()
    }
}
