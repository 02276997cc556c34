//! Samples to frames, in three stages. The search must see the samples in order, and the count the frames. The FFTs and
//! corrections between them need neither, and have replicas.
//!
//! The corrections learn from every frame until 48 in a row have borne out what they knew, and then from one in four. They go on with
//! every frame while the signal is weak, and on a link without impairments, where a copy of the samples would cost more than it
//! saves. That choice depends only on the samples, so the counts do not depend on the threads.

mod count;
mod fft;
mod finding;
mod search;
mod triage;

use crate::link::kit::{BlockType, Port, Role};
use crate::link::messages::{Samples, Spectrum};

pub const TYPE: BlockType = BlockType::in_stages(
    "ofdm_rx",
    "finds frames, removes DC, carrier offset, IQ imbalance and spurs, tracks phase and clock, and decodes the header",
    &[Port::input::<Samples>("in"), Port::output::<Spectrum>("out")],
    &[],
    &[search::STAGE, fft::STAGE, count::STAGE],
)
.in_role(Role::Demodulator);
