//! A frame's bits or LLRs to its payload.

use gcmb_blocks::fec::{CodeRate, PacketCodec};

use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Setup};
use crate::link::messages::{Decisions, Payload};

pub const TYPE: BlockType = BlockType::new(
    "fec_decoder",
    "soft Viterbi or LDPC decoding, and the CRC; passes the uncoded PRBS as it is",
    &[Port::input::<Decisions>("in"), Port::output::<Payload>("out")],
    &[],
    build,
);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Decisions>("in")?, setup.output::<Payload>("out")?);
    let mut codec = PacketCodec::default();
    Ok(Box::new(move || {
        output.relay(&mut input, |decisions, payload| {
            payload.header = decisions.header;
            let Some(header) = decisions.header else { return Ok(()) };
            payload.crc_holds = if header.mode.rate == CodeRate::Uncoded {
                payload.bytes.clone_from(&decisions.bytes);
                header.is_packet().then(|| codec.check(header.seed(), &mut payload.bytes))
            } else {
                PacketCodec::harden(&decisions.llrs, &mut payload.raw_bytes);
                Some(codec.decode(header.mode.rate, header.seed(), &decisions.llrs, &mut payload.bytes))
            };
            Ok(())
        })
    }))
}
