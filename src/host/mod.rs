//! What a *host* needs: another language that runs the link, with blocks of its own. The Python package is one, and is
//! released together with this crate, so nothing here is promised to anyone else.
//!
//! Arrays are flat slices in row-major order. The host checks their shapes.

mod beams;
mod channel;
mod codewords;
mod dataset;
mod detector;
mod emulator;
mod fading;
mod frames;
mod ldpc;
mod planes;

pub use beams::beams;
pub use channel::{ChannelFunction, use_channels};
pub use codewords::{Batch, decode, encode, llrs, named_code, plan};
pub use dataset::{ChannelRows, RowsFunction, watch_channels};
pub use detector::{DetectorFunction, use_detectors};
pub use emulator::Emulator;
pub use fading::{Band, draw_channels};
pub use frames::{FrameArrays, FrameFunction, watch_frames};
pub use ldpc::{decode_ldpc, encode_ldpc, named_ldpc};
pub use planes::{Received, entries};

pub use crate::cli::hosted::{Experiment, figure, named_flowgraph, run_options, varied_values};
pub use crate::cli::{command, select_simd_path};
pub use crate::console::{collect_notes, take_notes};
use crate::error::refuse;
pub use crate::feedback::CodecMaker;
use crate::feedback::NamedCodec;
use crate::link::BlockType;
use crate::{Flowgraph, Result};

/// Makes a codec known by a `name`, which `feedback.codec` can then choose.
pub fn add_feedback(graph: &mut Flowgraph, name: String, copy: CodecMaker) {
    graph.share(NamedCodec { name, copy });
}

/// Gives the type `hosted` to the one block that has the role of the type `former`, and returns its name.
fn replace(graph: &mut Flowgraph, former: BlockType, hosted: BlockType) -> Result<String> {
    let (names, former) = (graph.blocks_in(former.role), former.name);
    let [name] = &names[..] else {
        refuse!(
            "your function replaces the {former} block, so the flowgraph must have exactly one, but it has {}",
            names.len()
        )
    };
    graph.register(hosted).set(&format!("{name}.type"), hosted.name);
    Ok(name.clone())
}
