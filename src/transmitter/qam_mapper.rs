//! Bits to constellation points.

use crate::link::kit::{Block, BlockType, Port, Setup};
use crate::link::messages::{Bits, Symbols};
use crate::{Error, Result};

pub const TYPE: BlockType = BlockType::new(
    "qam_mapper",
    "maps bits to Gray QAM or HEX points",
    &[Port::input::<Bits>("in"), Port::output::<Symbols>("out")],
    &[],
    build,
);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Bits>("in")?, setup.output::<Symbols>("out")?);
    let carriers = setup.format().carriers();
    Ok(Box::new(move || {
        output.relay(&mut input, |Bits { header, bytes, .. }, symbols| {
            if 8 * bytes.len() != header.frame_bits(carriers) {
                return Err(Error::failure(
                    "the bits do not fill a frame: FEC and data need a fec_encoder before this block",
                ));
            }
            symbols.header = *header;
            header.mode.code.map(bytes, carriers, &mut symbols.matrices);
            Ok(())
        })
    }))
}
