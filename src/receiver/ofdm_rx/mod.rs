//! Samples to frames, in three stages. The search must see the samples in order, and the count the frames. The FFTs and
//! corrections between them need neither, and have replicas.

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
