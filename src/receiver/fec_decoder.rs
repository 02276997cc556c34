//! A frame's bits or LLRs to its payload.
//!
//! A Golden-coded frame that fails gets rounds of iterative detection and decoding. With `link.rate=auto` it gets none: the link
//! would raise its rate until most frames needed them, at much CPU time for only 1.5 % more goodput.

use gcmb_blocks::detect::llrs_with_priors;
use gcmb_blocks::fec::{CodeRate, PacketCodec};

use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Setting, Setup, Unit};
use crate::link::messages::{Decisions, Payload};

pub const TYPE: BlockType = BlockType::new(
    "fec_decoder",
    "soft Viterbi or LDPC decoding, and the CRC; passes the uncoded PRBS as it is",
    &[Port::input::<Decisions>("in"), Port::output::<Payload>("out")],
    &[Setting::number(
        "turns",
        "",
        Unit::None,
        (0.0, 5.0),
        "the most detector-LDPC iterations per frame, on average, spent on Golden-coded frames that fail; unset is 0.25, or 0 with link.rate=auto",
    )],
    build,
);

const USUAL_ITERATIONS: f64 = 0.25;
/// Iterations that are not used are saved for a fade, over this many frames.
const SAVED_FRAMES: f64 = 1024.0;

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Decisions>("in")?, setup.output::<Payload>("out")?);
    let most_bits = setup.link().most_frame_bits();
    let (mut codec, mut counters) = (PacketCodec::with_room(most_bits), setup.counters());
    // The automatic rate would rise until it had used them all, for 1.5 % more goodput and half as much CPU time again.
    let usual = if setup.link().auto_rate { 0.0 } else { USUAL_ITERATIONS };
    let allowance = setup.settings().number("turns").unwrap_or(usual);
    let mut saved = allowance * SAVED_FRAMES;
    Ok(Box::new(move || {
        output.relay(&mut input, |decisions, payload| {
            (payload.header, saved) = (decisions.header, (saved + allowance).min(allowance * SAVED_FRAMES));
            let Some(header) = decisions.header else { return Ok(()) };
            let (rate, seed, bytes) = (header.mode.rate, header.seed(), &mut payload.bytes);
            bytes.clear();
            bytes.reserve(most_bits / 4);
            if rate == CodeRate::Uncoded {
                bytes.clone_from(&decisions.bytes);
                payload.crc_holds = header.is_packet().then(|| codec.check(seed, bytes));
                return Ok(());
            }
            PacketCodec::harden(&decisions.llrs, &mut payload.raw_bytes);
            let decoded = decisions.crc_holds.inspect(|_| bytes.clone_from(&decisions.bytes));
            let mut is_intact = decoded.unwrap_or_else(|| codec.decode(rate, seed, &decisions.llrs, bytes));
            if let Some(observation) = decisions.evidence.observation().filter(|_| !is_intact && saved > 0.0) {
                let again =
                    |priors: &[f32], llrs: &mut [f32]| llrs_with_priors(&header.mode.code, &observation, priors, llrs);
                let iterations;
                (is_intact, iterations) = codec.decode_iteratively(rate, seed, &decisions.llrs, again, bytes);
                saved -= f64::from(iterations);
                counters.count("frames_mended_in_turns", is_intact.into());
            }
            payload.crc_holds = Some(is_intact);
            Ok(())
        })
    }))
}
