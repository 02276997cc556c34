//! Received symbols to bits or LLRs.

use gcmb_blocks::detect::{Decoder, Output};
use gcmb_blocks::fec::CodeRate;

use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Setup};
use crate::link::measurements::{Decoded, Scatter};
use crate::link::messages::{Decisions, Estimate};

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
    let (link, is_soft) = (setup.link(), setup.link().soft_decisions);
    let mut decoder = Decoder::new(link.detector);
    if let Some(nodes) = link.node_budget {
        decoder = decoder.with_node_budget(nodes as u64);
    }
    let (mut decoded, mut scatter) = (setup.meter(Decoded::default()), setup.meter(Scatter::default()));
    let wants_scatter = setup.knob(Scatter::KNOB, 0.0);
    Ok(Box::new(move || {
        output.relay_tagged(&mut input, |estimate, decisions, tags| {
            decisions.header = estimate.header;
            let Some(header) = estimate.header else { return Ok(()) };
            let observation = estimate.observation();
            let (code, is_coded) = (&header.mode.code, header.mode.rate != CodeRate::Uncoded);
            let output = if is_coded && is_soft { Output::Llrs } else { Output::Bits };
            let effort = match output {
                Output::Llrs => decoder.decode_soft(code, &observation, &mut decisions.llrs),
                Output::Bits => {
                    decoder.decode_uneven(code, &observation, estimate.course.use_weights(), &mut decisions.bytes)
                }
            };
            decisions
                .evidence
                .set(&observation, is_soft && header.mode.rate.is_ldpc() && decoder.gains_from_priors(code));
            if is_coded && !is_soft {
                let llrs = |byte: u8| (0..8).map(move |bit| if byte >> bit & 1 == 1 { -CERTAINTY } else { CERTAINTY });
                decisions.llrs.clear();
                decisions.llrs.extend(decisions.bytes.iter().copied().flat_map(llrs));
            }
            if wants_scatter.get() != 0.0 {
                wants_scatter.set(0.0);
                scatter.update(|scatter| decoder.scatter(code, &estimate.as_one_piece(), &mut scatter.points));
            }
            *tags.set() = effort;
            decoded.update(|decoded| {
                decoded.effort += effort;
                decoded.algorithm = Some(decoder.plan(code, output).algorithm);
            });
            Ok(())
        })
    }))
}
