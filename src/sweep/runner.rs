//! Runs one group, and makes a summary for each of its points.

use std::sync::Arc;

use gcmb_blocks::channel::Trace;
use gcmb_blocks::detect::{Detector, Plan};
use gcmb_blocks::mix_seed;
use num_complex::Complex64;
use serde_json::json;

use super::collector::{self, Collected, Headway, SUBCARRIERS};
use super::groups::Member;
use super::mode_counts::ModeCounts;
use super::point::About;
use super::totals::{Largest, Means, SKIPPED_ROUNDS, Totals};
use super::{Group, Point, fades};
use crate::link::Link;
use crate::link::measurements::Counted;
use crate::results::{Counts, Shard};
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

/// One run of each group that is compared, with one seed.
#[derive(Clone, Copy, Debug)]
pub struct Batch {
    number: u64,
    /// It ends after this many frames of each mode, or once each mode has this many bad ones.
    rounds: u64,
    errors: u64,
}

impl Batch {
    /// The batch that brings one of the `groups` up to its limits, and that group's place. `None` if all their `points` are there.
    pub fn next(groups: &[Group], points: &[Vec<Point>], limits: &Limits) -> Option<(usize, Self)> {
        let number = points.iter().flatten().map(|point| point.totals.batches.0).max().unwrap_or(0);
        let needed = |(place, (group, points)): (usize, (&Group, &Vec<Point>))| {
            let (frames, errors) = limits.of(group);
            let lacks = |point: &Point| {
                (frames.saturating_sub(point.totals.frames_sent), errors.saturating_sub(point.counts.bad_frames()))
            };
            // A recording has nothing new to give.
            let open = points.iter().filter(|point| !group.link.is_replay() || point.totals.batches.0 == 0).map(lacks);
            let (rounds, errors) =
                open.filter(|lack| lack.0.min(lack.1) > 0).reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))?;
            Some((place, Self { number, rounds, errors }))
        };
        groups
            .iter()
            .zip(points)
            .enumerate()
            .filter_map(needed)
            .min_by_key(|(_, batch)| std::cmp::Reverse(batch.errors))
    }

    /// The same batch for another group, which is to meet the same fades as these `runs`.
    pub fn as_long_as(self, runs: &[Run]) -> Self {
        Self { rounds: runs.first().map_or(1, |run| run.point.totals.frames_sent.max(1)), errors: 1 << 50, ..self }
    }
}

/// What one batch has measured of one point.
pub struct Run {
    point: Point,
    counts: ModeCounts,
    name: String,
}

impl Run {
    /// The run's part of its point, with the ratios to a `reference` that met the same fades.
    pub fn compared_with(&self, reference: Option<&Self>) -> Point {
        let mut point = self.point.clone();
        let is_as_long = |other: &&Self| other.counts.bad.frames == self.counts.bad.frames;
        point.totals.pair =
            reference.filter(is_as_long).map(|other| self.counts.paired_with(&other.counts, other.name.clone()));
        point
    }
}

impl<'a> Measuring<'a> {
    pub fn start(group: &'a Group, batch: &Batch, limits: &Limits) -> Result<Self> {
        let (&Batch { number: batch, rounds, errors }, link) = (batch, &group.link);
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
        let most = (rounds + lead_in).saturating_mul(modes);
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
        Ok(Self { running: graph.start(&options)?, group, batch })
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

    /// What the ended run has measured of each of its `points`.
    pub fn runs(&self, points: &[Point]) -> Result<Vec<Run>> {
        let Collected { modes, lead_in, skipped, channels } =
            self.running.links[self.group.link_index].measurement().unwrap_or_default();
        let ((mut whole, reading), array) =
            (self.running.reading(self.group.link_index), self.group.link.format.ports());
        whole.counters.extend((lead_in > 0).then_some(("frames_before_the_loop_closed", lead_in)));
        whole.counters.extend((skipped > 0).then_some((SKIPPED_ROUNDS, skipped)));
        let shape = [channels.len() / SUBCARRIERS / array.paths(), SUBCARRIERS, array.rx, array.tx];
        let entry = |[t, k, rx, tx]: [usize; 4]| channels[((t * SUBCARRIERS + k) * array.rx + rx) * array.tx + tx];
        let trace =
            Trace::for_array(shape, array, 1.0, 1.0, |at| Complex64::new(entry(at).re.into(), entry(at).im.into()))
                .ok()
                .map(Arc::new);
        let power = channels.iter().map(|entry| f64::from(entry.norm_sqr())).sum::<f64>() / channels.len() as f64;
        let radio_snr_db =
            self.group.link.has_radio().then(|| 10.0 * (power * self.group.link.format.streams() as f64).log10());
        let mut runs = Vec::new();
        for ((point, member), counts) in points.iter().zip(&self.group.members).zip(modes) {
            let mut run = self.run_of(point, (&whole, &reading), member, &counts);
            let snr_db = run.means.snr_db.map(|snr_db| radio_snr_db.unwrap_or(snr_db));
            let measured = trace.clone().zip(snr_db).filter(|_| !self.group.link.auto_rate && run.counts.bits > 0);
            let mode = if self.group.link.wiring.own_run_id.is_some() { member.mode } else { reading.mode };
            // A linear detector is a design of its own, where the others only approximate ML.
            let detector = member.detector.parse().ok().filter(|own| !Detector::ALL.contains(own)).unwrap_or_default();
            let ideal = |(trace, snr_db)| {
                simulator::ideal_ber(
                    simulator::Point { code: mode.code, array, rate: mode.rate, detector, snr_db },
                    trace,
                )
            };
            run.means.theory_ber = measured.map(ideal).transpose()?;
            runs.push(Run { point: run, counts, name: self.group.name_of(member) });
        }
        Ok(runs)
    }

    /// This run's part of a `point`: the summary of the `whole` run, under the figures of one mode's `own` frames.
    fn run_of(&self, point: &Point, (whole, all): (&Summary, &Reading), member: &Member, own: &ModeCounts) -> Point {
        let link = &self.running.links[self.group.link_index].link;
        let Counted { frames_spanned: frames, frames_received, frame_errors, ref errors, .. } = own.counted;
        let (now, samples) = (own.narrow(all, link, member), frames * link.format.frame_samples() as u64);
        let (signal_s, frames_lost) = (samples as f64 / now.sample_rate, frames - frames_received);
        let (bits, bit_errors, (error_variance, burst)) = (errors.bits, errors.errors, errors.scatter());
        // A preamble does not say which mode its frame has, so each gets its share of those that no good header followed.
        let headless = whole.frames_detected.saturating_sub(all.heard.headers) as f64 * frames as f64
            / whole.frames_sent.max(1) as f64;
        let totals = Totals {
            frames_sent: frames,
            frames_detected: frames_received + frames_lost.min(headless as u64),
            codewords_over_budget: own.effort.over_budget,
            samples,
            overflows: whole.told_overflows,
            underflows: whole.told_underflows,
            wall_s: whole.wall_s,
            counters: Some(whole.counters.iter().map(|(&name, &count)| (name.into(), count)).collect()),
            pair: None,
            scatter: Some(own.scatter()),
            fades: fades::met(&self.group.graph, self.group.link_index, link, frames * self.group.members.len() as u64),
            fallbacks: Some(own.fallbacks(link, member)),
            error_variance,
            error_burst: Largest(burst),
            batches: Largest(self.batch + 1),
        };
        let (snr_db, share) =
            (now.snr_db_since(&Reading::default()), |part: u64, whole: u64| part as f64 / whole.max(1) as f64);
        let means = Means {
            ber_before_fec: own.counted.raw_errors.rate(),
            theory_ber: None,
            fast_path_share: Some(share(own.effort.fast, own.effort.codewords)),
            over_budget_share: Some(share(own.effort.over_budget, own.effort.codewords)),
            closed_loop_share: Some(share(own.closed_loop, frames_received)),
            feedback_age_s: whole.feedback_age_s.filter(|_| own.closed_loop > 0),
            beam_match: whole.beam_match.filter(|_| own.closed_loop > 0),
            feedback_bit_s: Some(whole.feedback_bit_s),
            goodput_bit_s: Some(if bits > 0 { own.good.errors as f64 / signal_s } else { whole.goodput_bit_s }),
            beam_gap_db: all.sounded.beam_gap_db_since(&Default::default()),
            snr_db,
            evm_db: snr_db.and(now.sounded.evm_db_since(&Default::default())),
        };
        let about = About {
            scheme: now.mode.code.scheme().name().into(),
            constellation: now.mode.code.constellation().name().into(),
            fec: now.mode.rate.name().into(),
            topology: whole.topology.clone().into(),
            csi: whole.csi.into(),
            radios: Some(whole.radios.clone()),
            diagnosis: diagnose(link, &Reading::default(), &now, &whole.blocks, whole.wall_s),
            interleaved: (self.group.members.len() > 1).into(),
            ..point.about.clone()
        };
        let mut summary = json!(whole).as_object().cloned().unwrap_or_default();
        summary.insert("detection_algorithm".into(), json!(now.algorithm.map(|algorithm| algorithm.name())));
        let counts =
            Counts { signal_s, cpu_s: whole.cpu_s, frames_received, frames_lost, frame_errors, bits, bit_errors };
        Point { about, counts, totals, means, summary, ..Point::default() }
    }
}

impl ModeCounts {
    /// A reading of `all` frames, narrowed to those of this `member`'s mode as far as they can be told apart.
    fn narrow(&self, all: &Reading, link: &Link, member: &Member) -> Reading {
        let mut now = Reading { counted: self.counted.clone(), effort: self.effort, ..all.clone() };
        ((now.sounded.signal_power, now.sounded.noise_power), now.sounded.error_vector) =
            (self.powers, self.error_vector);
        if now.has_transmitter && !link.auto_rate {
            let plan = |detector| Plan::new(&member.mode.code, detector, link.detector_output(&member.mode)).algorithm;
            (now.mode, now.algorithm) = (member.mode, now.algorithm.and(member.detector.parse().ok().map(plan)));
        }
        if self.closed_loop == 0 {
            now.sounded.beam_gains = Default::default();
        }
        now
    }
}
