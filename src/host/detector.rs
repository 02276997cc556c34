//! A host's function in the place of the detector, on every frame or interleaved with the built-in detectors.

use std::collections::BTreeMap;
use std::sync::Arc;

use gcmb_blocks::detect::{Detector, Effort};
use gcmb_blocks::fec::{CodeRate, PacketCodec};
use gcmb_blocks::ofdm::Header;

use super::planes::{FrameOrder, Received};
use crate::link::kit::{Block, BlockType, Port, Role, Setting, Setup};
use crate::link::messages::{Decisions, Estimate};
use crate::receiver::gcmb_decoder::{self, FrameDetector};
use crate::text::choose;
use crate::{Flowgraph, Result};

/// It gives the LLRs of a frame, by codeword and then bit.
pub type DetectorFunction = Arc<dyn Fn(Received) -> Result<Vec<f32>> + Send + Sync>;
type Functions = BTreeMap<String, DetectorFunction>;

/// It has no replicas, so that a function may keep state.
const TYPE: BlockType = BlockType::new(
    "hosted_detector",
    "calls a function with each frame's symbols and channel",
    &[Port::input::<Estimate>("in"), Port::output::<Decisions>("out")],
    &[
        Setting::text(
            "detector",
            "",
            "the function or a built-in detector; in a sweep, one for each mode, with ; between",
        )
        .required(),
        Setting::text("checksum", "", "of the functions' code, so that the results of others are kept apart"),
        gcmb_decoder::SEARCH,
    ],
    build,
)
.in_role(Role::SwitchedDetector);

/// Replaces the decoder with a block that can call these named `functions`. Returns the block's name.
pub fn use_detectors(graph: &mut Flowgraph, functions: Functions) -> Result<String> {
    super::replace(graph.share(functions), gcmb_decoder::TYPE, TYPE)
}

enum Chosen {
    BuiltIn(Box<FrameDetector>),
    Function(DetectorFunction),
}

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Estimate>("in")?, setup.output::<Decisions>("out")?);
    let (functions, link) = (setup.shared::<Functions>()?, setup.link().clone());
    let names: Vec<&str> =
        Detector::NAMES_WITH_LINEAR.iter().copied().chain(functions.keys().map(String::as_str)).collect();
    let chosen = |name: &str| match functions.get(name) {
        Some(function) => Ok(Chosen::Function(function.clone())),
        None => {
            Ok(Chosen::BuiltIn(FrameDetector::new(setup, names[choose("detector", name, &names)?].parse()?)?.into()))
        }
    };
    let mut by_mode = setup.settings().text("detector")?.split(';').map(chosen).collect::<Result<Vec<Chosen>>>()?;
    Ok(Box::new(move || {
        output.relay_tagged(&mut input, |estimate, decisions, tags| {
            decisions.header = estimate.header;
            let (Some(header), schedule) = (&estimate.header, &link.wiring.schedule) else { return Ok(()) };
            let mode = schedule.turn(schedule.rank(schedule.index(header.sequence))) % by_mode.len();
            match &mut by_mode[mode] {
                Chosen::BuiltIn(detector) => detector.take_frame(header, estimate, decisions, tags),
                Chosen::Function(function) => {
                    tags.remove::<Effort>();
                    call(function, header, estimate, link.soft_decisions, decisions)
                }
            }
        })
    }))
}

fn call(
    function: &DetectorFunction,
    header: &Header,
    estimate: &Estimate,
    is_soft: bool,
    decisions: &mut Decisions,
) -> Result<()> {
    let (code, observation) = (&header.mode.code, estimate.observation());
    gcmb_decoder::check_own_code(code)?;
    let order = FrameOrder::new(code, estimate.data.carriers(), &observation);
    let llrs = function(Received::new(code, order, &observation))?;
    decisions.llrs.resize(order.carriers * order.per_carrier * order.bits, 0.0);
    for (place, llr) in order.places().zip(llrs) {
        decisions.llrs[place] = if is_soft { llr } else { gcmb_decoder::CERTAINTY.copysign(llr) };
    }
    if header.mode.rate == CodeRate::Uncoded {
        PacketCodec::harden(&decisions.llrs, &mut decisions.bytes);
    }
    decisions.evidence.set(&observation, false);
    decisions.crc_holds = None;
    Ok(())
}
