//! Payloads to the bits of a frame.

use gcmb_blocks::fec::PacketCodec;

use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Setup};
use crate::link::messages::Bits;

pub const TYPE: BlockType = BlockType::new(
    "fec_encoder",
    "adds the CRC, scrambles, encodes and interleaves; passes the uncoded PRBS as it is",
    &[Port::input::<Bits>("in"), Port::output::<Bits>("out")],
    &[],
    build,
);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Bits>("in")?, setup.output::<Bits>("out")?);
    let (mut codec, carriers) = (PacketCodec::with_room(setup.link().most_frame_bits()), setup.format().carriers());
    Ok(Box::new(move || {
        output.relay(&mut input, |Bits { header, bytes, .. }, frame| {
            frame.header = *header;
            if header.is_packet() {
                codec.encode(header.mode.rate, header.seed(), bytes, header.frame_bits(carriers), &mut frame.bytes);
            } else {
                frame.bytes.clone_from(bytes);
            }
            Ok(())
        })
    }))
}
