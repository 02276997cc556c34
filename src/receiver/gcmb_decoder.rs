//! All the work on one frame that follows the estimate of its head: tracking, detection and FEC decoding. It has replicas.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gcmb_blocks::Matrices;
use gcmb_blocks::beamform::{ChannelTracker, MovingFrame, Reception};
use gcmb_blocks::code::Code;
use gcmb_blocks::detect::{self, Combiner, Decoder, Detector, Effort, Observation, Plan, UseWeights};
use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::ofdm::Header;
use gcmb_blocks::staged::{Staged, StagedDecoder};

use crate::link::PastReports;
use crate::link::kit::{
    Block, BlockType, Counters, Knob, Link, Meter, Port, Role, Setting, Setup, Tags, thread_cpu_time,
};
use crate::link::measurements::{Decoded, HURRIED_FRAMES, Scatter};
use crate::link::messages::{Deadline, Decisions, DetectionTime, Estimate, TooCostly};
use crate::{Error, Result};

pub const TYPE: BlockType = BlockType::new(
    "gcmb_decoder",
    "ML detection of GCMB and every other scheme, with soft output for coded frames",
    &[Port::input::<Estimate>("in").taking_drafts(), Port::output::<Decisions>("out")],
    &[SEARCH],
    build,
)
.in_role(Role::Detector)
.replicated();

pub const SEARCH: Setting = Setting::choice(
    "search",
    "as-needed",
    &["as-needed", "always"],
    "as-needed limits the search effort per frame, and skips searches that LDPC makes unnecessary; with always, every search runs, so the raw BER is that of ML",
);

/// The LLR that stands for a hard decision.
pub const CERTAINTY: f32 = 4.0;
/// The hybrid's searches of a frame may take as long as this many passes of the fast path.
const SEARCH_PASSES: u32 = 22;
/// An exact plan, such as an open-loop code's, searches on a sound channel too, which takes about eight times as long.
const EXACT_PASSES: u32 = 8 * SEARCH_PASSES;
/// An uncoded run without a radio is made to measure the BER, and may search this many times as long.
const MEASURING: u32 = 64;
/// Up to this many streams, it may also search each codeword for this many nodes.
const MEASURED_STREAMS: usize = 4;
const MEASURING_NODES: u64 = 100_000;
/// An antenna with less than this share of the mean power is dead. No search would mend its frames.
const DEAD: f32 = 0.003;
/// A frame is first tried without tracking if its channel could then carry this many times its bits.
const UNTRACKED_MARGIN: f32 = 1.2;

pub struct FrameDetector {
    tracker: ChannelTracker,
    reception: Reception,
    combiner: Combiner,
    decoder: Decoder,
    codec: PacketCodec,
    staged: Option<StagedDecoder>,
    /// Whether this is the hybrid, and free to choose its effort.
    is_hybrid: bool,
    decoded: Meter<Decoded>,
    scatter: Meter<Scatter>,
    wants_scatter: Knob,
    counters: Meter<Counters>,
    link: Arc<Link>,
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Estimate>("in")?, setup.output::<Decisions>("out")?);
    let mut detector = FrameDetector::new(setup, setup.link().detector)?;
    Ok(Box::new(move || {
        output.relay_tagged(&mut input, |estimate, decisions, tags| {
            decisions.header = estimate.header;
            estimate.header.iter().try_for_each(|header| detector.take_frame(header, estimate, decisions, tags))
        })
    }))
}

/// A header says that a frame has a user's precoder, but not which.
pub fn check_own_code(code: &Code) -> Result<()> {
    if code.scheme().is_custom() && code.own_dispersion().is_none() {
        return Err(Error::input(format!(
            "the frames have the scheme {}: set link.precoder to the transmitter's matrix",
            code.scheme()
        )));
    }
    Ok(())
}

impl FrameDetector {
    pub fn new(setup: &Setup, detector: Detector) -> Result<Self> {
        let link = setup.link();
        // The plain receiver gives a recording without reports the very counts that it was made with.
        let is_as_recorded = !link.corrections && matches!(link.wiring.past_reports, PastReports::Derived);
        let is_as_needed = setup.settings().text("search")? == "as-needed";
        let with_budget = |decoder: Decoder, nodes: usize| decoder.with_node_budget(nodes as u64);
        Ok(Self {
            tracker: ChannelTracker::new(setup.format()),
            reception: Reception::default(),
            combiner: Combiner::default(),
            codec: PacketCodec::with_room(link.most_frame_bits()),
            decoder: link.node_budget.into_iter().fold(Decoder::new(detector), with_budget),
            staged: is_as_needed.then(|| StagedDecoder::with_room(link.most_frame_bits())),
            is_hybrid: detector == Detector::Hybrid && !is_as_recorded,
            decoded: setup.meter(Decoded::default()),
            scatter: setup.meter(Scatter::default()),
            wants_scatter: setup.knob(Scatter::KNOB, 0.0),
            counters: setup.counters(),
            link: link.clone(),
        })
    }

    pub fn take_frame(
        &mut self,
        header: &Header,
        estimate: &Estimate,
        decisions: &mut Decisions,
        tags: &mut Tags,
    ) -> Result<()> {
        check_own_code(&header.mode.code)?;
        let start = thread_cpu_time();
        decisions.make_room(if header.mode.rate == CodeRate::Uncoded { 0 } else { self.link.most_frame_bits() });
        let (mut reception, mut combiner) = (std::mem::take(&mut self.reception), std::mem::take(&mut self.combiner));
        let deadline = tags.get::<Deadline>().and_then(|deadline| deadline.0);
        let attempt = estimate.moving.get().and_then(|moving| {
            let attempt = self.attempt_untracked(header, moving, deadline, &mut reception, &mut combiner, decisions);
            attempt.is_none().then(|| self.tracker.track(moving, &mut reception));
            attempt
        });
        let (observation, course) = match estimate.moving.get() {
            Some(_) => (reception.observation(), &reception.course),
            None => (estimate.observation(), &estimate.course),
        };
        let effort = match attempt {
            Some(staged) => {
                decisions.evidence.set(&observation, false);
                (decisions.crc_holds, tags.set::<TooCostly>().0) = (staged.crc_holds, false);
                staged.effort
            }
            None => {
                self.detect(header, estimate, &combiner.combine(&observation), course.use_weights(), decisions, tags)
            }
        };
        *tags.set() = effort;
        *tags.set() = DetectionTime(thread_cpu_time().saturating_sub(start).as_secs_f64());
        self.publish(header, estimate, effort);
        // The first frame makes room for one that moves.
        reception.make_room(&estimate.data);
        (self.reception, self.combiner) = (reception, combiner);
        Ok(())
    }

    /// Most coded frames decode on the channel of their head, and their CRC then shows that tracking could add nothing.
    fn attempt_untracked(
        &mut self,
        header: &Header,
        moving: &MovingFrame,
        deadline: Option<Instant>,
        reception: &mut Reception,
        combiner: &mut Combiner,
        Decisions { llrs, bytes, .. }: &mut Decisions,
    ) -> Option<Staged> {
        let has_checks = header.mode.rate.is_ldpc() && self.link.detector_output(&header.mode) == detect::Output::Llrs;
        let is_likely = moving.untracked_capacity() > UNTRACKED_MARGIN * header.mode.efficiency();
        let stages = self.staged.as_mut().filter(|_| has_checks && is_likely)?;
        moving.receive_still(reception);
        let observation = combiner.combine(&reception.observation());
        let staged = stages.attempt(&mut self.decoder, header, &observation, || is_before(deadline), llrs, bytes);
        (staged.crc_holds == Some(true)).then_some(staged)
    }

    fn detect(
        &mut self,
        header: &Header,
        estimate: &Estimate,
        observation: &Observation,
        weights: UseWeights,
        decisions: &mut Decisions,
        tags: &mut Tags,
    ) -> Effort {
        let deadline = tags.get::<Deadline>().and_then(|deadline| deadline.0);
        let (has_time, start) = (|| is_before(deadline), deadline.map(|_| Instant::now()));
        let (code, output) = (&header.mode.code, self.link.detector_output(&header.mode));
        let is_soft = output == detect::Output::Llrs;
        let Staged { effort, mut crc_holds, is_hurried, .. } = match is_soft {
            true => self.compute_llrs(header, observation, has_time, decisions),
            false => self.decide_bits(header, estimate, observation, weights, has_time(), decisions),
        };
        if header.mode.rate != CodeRate::Uncoded && crc_holds.is_none() {
            crc_holds = Some(self.codec.decode(header.mode.rate, header.seed(), &decisions.llrs, &mut decisions.bytes));
        }
        let may_iterate = is_soft && header.mode.rate.is_ldpc() && crc_holds != Some(true) && has_time();
        decisions.evidence.set(observation, may_iterate && self.decoder.gains_from_priors(code));
        decisions.crc_holds = crc_holds;
        let frame_time = Duration::from_secs_f64(self.link.format.frame_samples() as f64 / self.link.sample_rate);
        tags.set::<TooCostly>().0 =
            is_hurried || (!has_time() && start.is_some_and(|start| start.elapsed() > frame_time / 2));
        if is_hurried {
            self.counters.count(HURRIED_FRAMES, 1);
        }
        effort
    }

    fn publish(&mut self, header: &Header, estimate: &Estimate, effort: Effort) {
        let code = &header.mode.code;
        let algorithm = self.decoder.plan(code, self.link.detector_output(&header.mode)).algorithm;
        self.decoded.update(|decoded| {
            decoded.effort += effort;
            (decoded.algorithm, decoded.start) = (Some(algorithm), estimate.quality.start);
        });
        if self.wants_scatter.get() != 0.0 {
            self.wants_scatter.set(0.0);
            self.scatter.update(|scatter| {
                self.decoder.scatter(code, &estimate.as_one_piece(), &mut scatter.points);
                scatter.start = estimate.quality.start;
            });
        }
    }

    fn compute_llrs(
        &mut self,
        header: &Header,
        observation: &Observation,
        has_time: impl Fn() -> bool,
        decisions: &mut Decisions,
    ) -> Staged {
        let (Decisions { llrs, bytes, .. }, mut staged) = (decisions, Staged::default());
        match &mut self.staged {
            Some(stages) => staged = stages.decode(&mut self.decoder, header, observation, has_time, llrs, bytes),
            None => staged.effort = self.decoder.decode_soft(&header.mode.code, observation, llrs),
        }
        staged
    }

    fn decide_bits(
        &mut self,
        header: &Header,
        estimate: &Estimate,
        observation: &Observation,
        weights: UseWeights,
        has_time: bool,
        decisions: &mut Decisions,
    ) -> Staged {
        let (code, mut staged) = (&header.mode.code, Staged::default());
        let plan = self.decoder.plan(code, detect::Output::Bits);
        let is_measured =
            header.mode.rate == CodeRate::Uncoded && !self.link.has_radio() && is_sound(&estimate.unprecoded);
        let passes = if plan.is_exact { EXACT_PASSES } else { SEARCH_PASSES } * if is_measured { MEASURING } else { 1 };
        let usual_nodes = Plan::new(code, Detector::Hybrid, detect::Output::Bits).node_budget;
        let is_usual = |nodes: usize| nodes as u64 <= usual_nodes;
        let is_bounded = self.is_hybrid && self.staged.is_some() && self.link.node_budget.is_none_or(is_usual);
        self.decoder.set_frame_budget(is_bounded.then_some(if has_time { passes } else { 0 }));
        let own_nodes = self.link.node_budget.map(|nodes| nodes as u64);
        let is_deepened = self.is_hybrid && is_measured && code.size() <= MEASURED_STREAMS;
        // Setting the budget to its default changes nothing.
        let cap = own_nodes.filter(|&nodes| !is_deepened || nodes != usual_nodes);
        self.decoder.set_node_budget(cap.or(is_deepened.then_some(plan.node_budget.max(MEASURING_NODES))));
        staged.effort = self.decoder.decode_uneven(code, observation, weights, &mut decisions.bytes);
        self.decoder.set_node_budget(own_nodes);
        staged.is_hurried = is_bounded && !has_time && staged.effort.over_budget > 0;
        decisions.llrs.clear();
        if header.mode.rate != CodeRate::Uncoded {
            let llrs = |byte: u8| (0..8).map(move |bit| if byte >> bit & 1 == 1 { -CERTAINTY } else { CERTAINTY });
            decisions.llrs.extend(decisions.bytes.iter().copied().flat_map(llrs));
        }
        staged
    }
}

/// Only a radio sets a deadline, so emulation never looks at the clock.
fn is_before(deadline: Option<Instant>) -> bool {
    deadline.is_none_or(|deadline| Instant::now() < deadline)
}

/// Whether every antenna on either side of a `channel` is alive, by one subcarrier in eight.
fn is_sound(channel: &Matrices) -> bool {
    let mut powers = [[0.0; gcmb_blocks::MAX_PORTS]; 2];
    let (rows, columns) = (channel.rows(), channel.columns());
    for (row, column) in (0..rows * columns).map(|k| (k / columns, k % columns)) {
        let power: f32 = (0..channel.carriers()).step_by(8).map(|k| channel.get(k, row, column).norm_sqr()).sum();
        (powers[0][row], powers[1][column]) = (powers[0][row] + power, powers[1][column] + power);
    }
    let total: f32 = powers[0].iter().sum();
    [&powers[0][..rows], &powers[1][..columns]]
        .iter()
        .all(|side| side.iter().all(|power| power * side.len() as f32 > DEAD * total))
}
