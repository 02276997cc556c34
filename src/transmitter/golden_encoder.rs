//! Symbols to space–time codewords.

use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Setup};
use crate::link::messages::{Codewords, Symbols};

pub const TYPE: BlockType = BlockType::new(
    "golden_encoder",
    "encodes with the Golden code, or with the code of link.scheme",
    &[Port::input::<Symbols>("in"), Port::output::<Codewords>("out")],
    &[],
    build,
);

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Symbols>("in")?, setup.output::<Codewords>("out")?);
    Ok(Box::new(move || {
        output.relay(&mut input, |Symbols { header, matrices, .. }, codewords| {
            codewords.header = *header;
            header.mode.code.encode(matrices, &mut codewords.matrices);
            Ok(())
        })
    }))
}
