//! Runs one group, and makes a summary for each of its points.

use std::sync::Arc;

use gcmb_blocks::channel::Trace;
use gcmb_blocks::detect::{Detector, Output, Plan};
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::mix_seed;
use num_complex::Complex64;

use super::collector::{self, Collected, Headway, ModeCounts, SUBCARRIERS};
use super::groups::Member;
use super::{Group, Point};
use crate::results::{Record, Shard};
use crate::summary::{Reading, diagnose};
use crate::{Result, RunOptions, Running, Summary, simulator};

const COLLECTOR: &str = "sweep-collector";
/// Samples that a radio's queues may hold, and so the longest that its loop takes to close.
const RADIO_QUEUES: u64 = 4 << 20;

/// For each point, over all shards.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub frames: Option<u64>,
    pub seconds: Option<f64>,
    /// Wrong or lost frames.
    pub min_errors: Option<u64>,
    pub seed: u64,
    pub shard: Shard,
    pub threads: Option<usize>,
}

/// A group's run, under way.
pub struct Measuring<'a> {
    pub running: Running,
    group: &'a Group,
    batch: u64,
}

impl Limits {
    /// This shard's frames and errors.
    fn of(&self, group: &Group) -> (u64, u64) {
        let (seconds, errors) = match (self.frames, self.seconds, self.min_errors) {
            (Some(_), _, errors) => (None, errors),
            (_, seconds, errors) if seconds.is_some() || group.link.is_replay() => (seconds, errors),
            (.., None) => (Some(1.0), Some(1000)),
            (.., errors) => (Some(10.0), errors),
        };
        let frames = self.frames.or(seconds.map(|seconds| group.link.frames_in(seconds)));
        let share = |count: Option<u64>| count.map_or(1 << 50, |count| count.min(1 << 50).div_ceil(self.shard.count));
        (share(frames), share(errors))
    }
}

impl<'a> Measuring<'a> {
    /// Starts a run that brings the group's `points` up to their limits, unless they are there.
    pub fn start(group: &'a Group, points: &[Point], limits: &Limits) -> Result<Option<Self>> {
        let ((frames, errors), link) = (limits.of(group), &group.link);
        let lacks = |point: &Point| {
            (frames.saturating_sub(point.count("frames_sent")), errors.saturating_sub(point.bad_frames()))
        };
        // A recording has nothing new to give.
        let open = points.iter().filter(|point| !link.is_replay() || point.count("batches") == 0).map(lacks);
        let Some((rounds, errors)) =
            open.filter(|lack| lack.0.min(lack.1) > 0).reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))
        else {
            return Ok(None);
        };
        let (modes, frame_samples) = (group.members.len() as u64, link.format.frame_samples() as u64);
        let has_loop = link.wiring.own_run_id.is_some()
            && group.members.iter().any(|member| member.mode.code.scheme().is_beamformed());
        let lead_in = match has_loop && link.wiring.schedule.draws.is_none() {
            true if link.is_in_lockstep() => link.feedback_delay + 8,
            true => RADIO_QUEUES / frame_samples,
            false => 0,
        }
        .div_ceil(modes);

        let mut graph = group.graph.clone();
        graph.register(collector::TYPE).tap(COLLECTOR, collector::TYPE.name, "gcmb sweep");
        for (key, value) in [("rounds", rounds), ("errors", errors), ("lead_in", lead_in)] {
            graph.set(&format!("{COLLECTOR}.{key}"), value);
        }
        group.link_name().into_iter().for_each(|name| _ = graph.set(&format!("{COLLECTOR}.link"), name));
        if modes > 1 {
            graph.set(
                &format!("{COLLECTOR}.modes"),
                collector::modes_text(group.members.iter().map(|member| member.mode)),
            );
            let detectors: Vec<&str> = group.members.iter().map(|member| member.detector.as_str()).collect();
            group.detector_key.iter().for_each(|key| _ = graph.set(key, detectors.join(";")));
        }
        let (batch, most) = (
            points.iter().map(|point| point.count("batches")).max().unwrap_or(0),
            (rounds + lead_in).saturating_mul(modes),
        );
        let options = RunOptions {
            frames: Some(most),
            // A radio that hears nothing counts no frames.
            seconds: (link.wiring.own_run_id.is_none() && link.has_radio())
                .then(|| 2.0 + 2.0 * most as f64 * frame_samples as f64 / link.sample_rate),
            seed: Some(limits.shard.batch(batch))
                .filter(|&number| number > 0)
                .map_or(limits.seed, |number| mix_seed(limits.seed, number)),
            paced: false,
            threads: limits.threads,
        };
        Ok(Some(Self { running: graph.start(&options)?, group, batch }))
    }

    /// For the progress bar. It also ends any other links, once its own has enough.
    pub fn headway(&self) -> String {
        let Headway { rounds, bad_frames, is_done } =
            self.running.links[self.group.link_index].measurement().unwrap_or_default();
        if is_done {
            self.running.stop();
        }
        format!("{rounds} frames, {bad_frames} bad")
    }

    /// Adds what the ended run has measured to the `points`.
    pub fn add_to(&self, points: &mut [Point]) -> Result<()> {
        let Collected { modes, lead_in, channels } =
            self.running.links[self.group.link_index].measurement().unwrap_or_default();
        let ((whole, mut reading), array) =
            (self.running.reading(self.group.link_index), self.group.link.format.ports());
        reading.counters.extend((lead_in > 0).then_some(("frames_before_the_loop_closed", lead_in)));
        let shape = [channels.len() / SUBCARRIERS / array.paths(), SUBCARRIERS, array.rx, array.tx];
        let entry = |[t, k, rx, tx]: [usize; 4]| channels[((t * SUBCARRIERS + k) * array.rx + rx) * array.tx + tx];
        let trace =
            Trace::for_array(shape, array, 1.0, 1.0, |at| Complex64::new(entry(at).re.into(), entry(at).im.into()))
                .ok()
                .map(Arc::new);
        for (index, ((point, member), counts)) in points.iter_mut().zip(&self.group.members).zip(&modes).enumerate() {
            let summary = self.summary(&whole, reading.clone(), member, counts);
            let measured = trace.clone().zip(summary.snr_db).filter(|_| !self.group.link.auto_rate && summary.bits > 0);
            let mode = if self.group.link.wiring.own_run_id.is_some() { member.mode } else { reading.mode };
            // A linear detector is a design of its own, where the others only approximate ML.
            let detector = member.detector.parse().ok().filter(|own| !Detector::ALL.contains(own)).unwrap_or_default();
            let ideal = |(trace, snr_db)| {
                simulator::ideal_ber(
                    simulator::Point { code: mode.code, array, rate: mode.rate, detector, snr_db },
                    trace,
                )
            };
            let reference = (index > 0).then(|| (self.group.name_of(&self.group.members[0]), &modes[0]));
            let mut run = Point::of_run(&summary, counts, reference, measured.map(ideal).transpose()?, self.batch + 1)?;
            point.absorb(Some(run.set("interleaved", modes.len() > 1)));
        }
        Ok(())
    }

    /// The summary of the `whole` run, as if only one mode's frames had been sent.
    fn summary(&self, whole: &Summary, mut now: Reading, member: &Member, counts: &ModeCounts) -> Summary {
        let (link, frames) = (&self.running.links[self.group.link_index].link, counts.counted.frames_spanned);
        let latencies = std::mem::replace(&mut now.counted, counts.counted.clone()).latencies;
        (now.counted.latencies, now.effort) = (latencies, counts.effort);
        (now.sounded.signal_power, now.sounded.noise_power) = counts.powers;
        now.sounded.error_vector = counts.error_vector;
        if now.has_transmitter && !link.auto_rate {
            let is_soft = link.soft_decisions && member.mode.rate != CodeRate::Uncoded;
            let plan =
                |detector| Plan::new(&member.mode.code, detector, if is_soft { Output::Llrs } else { Output::Bits });
            let algorithm = member.detector.parse().ok().map(|detector| plan(detector).algorithm);
            (now.mode, now.algorithm) = (member.mode, now.algorithm.and(algorithm));
        }
        if counts.closed_loop == 0 {
            now.sounded.beam_gains = Default::default();
        }
        let diagnosis = diagnose(link, &Reading::default(), &now, &whole.blocks, whole.wall_s);
        let samples = frames * link.format.frame_samples() as u64;
        (now.sent.frames, now.sent.uncounted, now.sent.samples, now.heard.input.samples) =
            (frames, 0, samples, samples);
        now.good_bits = counts.good_bits;
        let Summary { feedback_bit_s, feedback_age_s, frames_detected, frames_sent, .. } = *whole;
        let mut summary = Summary::new(link, &now, whole.blocks.clone(), (whole.wall_s, whole.cpu_s), 0);
        // A preamble does not say which mode its frame has, so each gets its share of those that no good header followed.
        let headless = (frames_detected - now.heard.headers.min(frames_detected)) as f64 * frames as f64
            / frames_sent.max(1) as f64;
        summary.frames_detected = summary.frames_received + (headless as u64).min(summary.frames_lost);
        summary.closed_loop_share = counts.closed_loop as f64 / summary.frames_received.max(1) as f64;
        (summary.feedback_bit_s, summary.feedback_age_s) =
            (feedback_bit_s, feedback_age_s.filter(|_| counts.closed_loop > 0));
        if counts.counted.errors.bits == 0 {
            summary.goodput_bit_s = whole.goodput_bit_s;
        }
        (summary.settings, summary.diagnosis) = (member.settings.clone(), diagnosis);
        summary
    }
}
