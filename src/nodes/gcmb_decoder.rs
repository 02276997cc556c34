//! Received symbols to bits or LLRs.

use std::sync::atomic::Ordering::SeqCst;

use gcmb_blocks::detect::Decoder;
use gcmb_blocks::fec::CodeRate;

use crate::Result;
use crate::graph::{Block, BlockType, Port, Setup};
use crate::messages::{Decisions, Estimate};

pub const TYPE: BlockType = BlockType::new(
    "gcmb_decoder",
    "ML detection of GCMB and every other scheme, with soft output for coded frames",
    &[Port::input::<Estimate>("in"), Port::output::<Decisions>("out")],
    &[],
    build,
);

/// The LLR that stands for a hard decision.
const CERTAINTY: f32 = 4.0;

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Estimate>("in")?, setup.output::<Decisions>("out")?);
    let (run, is_soft) = (setup.run.clone(), setup.run.link.soft_decisions);
    let mut decoder = Decoder::new(run.link.detector);
    if let Some(nodes) = run.link.node_budget {
        decoder = decoder.with_node_budget(nodes as u64);
    }
    let mut scatter = Vec::new();
    Ok(Box::new(move || {
        output.relay(&mut input, |estimate, decisions| {
            (decisions.tick, decisions.header) = (estimate.tick, estimate.header);
            let Some(header) = estimate.header else { return Ok(()) };
            decisions.stream_snrs.clone_from(&estimate.stream_snrs);
            let observation = estimate.observation();
            let (code, is_coded) = (&header.mode.code, header.mode.rate != CodeRate::Uncoded);
            let effort = match is_coded && is_soft {
                true => decoder.decode_soft(code, &observation, &mut decisions.llrs),
                false => decoder.decode_uneven(code, &observation, estimate.course.use_weights(), &mut decisions.bytes),
            };
            if is_coded && !is_soft {
                let llrs = |byte: u8| (0..8).map(move |bit| if byte >> bit & 1 == 1 { -CERTAINTY } else { CERTAINTY });
                decisions.llrs.clear();
                decisions.llrs.extend(decisions.bytes.iter().copied().flat_map(llrs));
            }
            if run.wants_scatter.swap(false, SeqCst) {
                decoder.scatter(code, &estimate.as_one_piece(), &mut scatter);
                std::mem::swap(&mut run.telemetry().scatter, &mut scatter);
            }
            run.telemetry().effort += effort;
            Ok(())
        })
    }))
}
