//! The FFTs and corrections of the frames that the search has only located.

use gcmb_blocks::ofdm::{Follower, Next};

use super::finding::{Baton, Finding};
use crate::Result;
use crate::link::kit::{Block, BlockType, Port, Setup};

pub const STAGE: BlockType =
    BlockType::new("fft", "", &[Port::input::<Baton>("in"), Port::output::<Baton>("out")], &[], build).replicated();

fn build(setup: &Setup) -> Result<Box<dyn Block>> {
    let (mut input, mut output) = (setup.input::<Baton>("in")?, setup.output::<Baton>("out")?);
    let (format, mut follower) = (*setup.format(), None);
    Ok(Box::new(move || {
        output.forward(&mut input, |baton| {
            baton.change(|finding| {
                if let Finding { filled: filled @ Some(Next::Located), frame, located, .. } = &mut **finding {
                    let follower = follower.get_or_insert_with(|| Follower::new(&format));
                    *filled = follower.demodulate(located, frame).then_some(Next::Frame);
                }
            });
            Ok(())
        })
    }))
}
