//! Names that a release made public and that have since been replaced. They keep working, and the documentation leaves
//! them out.

use crate::code::Code;
use crate::detect::{Decoder, Observation, llrs_with_priors};
use crate::fec::{CodeRate, PacketCodec};
use crate::frame::{Format, Mcs};
use crate::rate::RateAdapter;

#[doc(hidden)]
#[deprecated = "use ChannelImpairments"]
pub use crate::channel::ChannelImpairments as Flaws;
#[doc(hidden)]
#[deprecated = "use code::ErrorCounts"]
pub use crate::code::ErrorCounts;
#[doc(hidden)]
#[deprecated = "use TimeVaryingChannel"]
pub use crate::estimate::TimeVaryingChannel as Course;
#[doc(hidden)]
#[deprecated = "use Mcs"]
pub use crate::frame::Mcs as Mode;

impl Code {
    #[doc(hidden)]
    #[deprecated = "use size"]
    pub fn antennas(&self) -> usize {
        self.size()
    }
}

impl PacketCodec {
    #[doc(hidden)]
    #[deprecated = "use decode_iteratively"]
    pub fn decode_in_turns(
        &mut self,
        rate: CodeRate,
        seed: u64,
        llrs: &[f32],
        reweigh: impl FnMut(&[f32], &mut [f32]),
        payload: &mut Vec<u8>,
    ) -> (bool, u32) {
        self.decode_iteratively(rate, seed, llrs, reweigh, payload)
    }
}

impl RateAdapter {
    #[doc(hidden)]
    #[deprecated = "use learn"]
    pub fn observe(&mut self, code: &Code, intact: bool) {
        // The margin settles where 97 % of the frames are intact.
        self.move_margin(code, 0.1 * (0.97 - f32::from(intact)));
    }

    #[doc(hidden)]
    #[deprecated = "use request"]
    pub fn choose(&self, stream_snrs: &[f32], beamformed: bool) -> Mcs {
        self.best_when_known(stream_snrs, stream_snrs, beamformed, false)
    }

    #[doc(hidden)]
    #[deprecated = "use request"]
    pub fn choose_ldpc(&self, stream_snrs: &[f32], beam_snrs: &[f32], beamformed: bool) -> Mcs {
        self.best_when_known(stream_snrs, beam_snrs, beamformed, true)
    }
}

impl Format {
    #[doc(hidden)]
    #[deprecated = "use tx_antennas or rx_antennas"]
    pub fn antennas(&self) -> usize {
        self.rx_antennas()
    }
}

#[doc(hidden)]
#[deprecated = "use llrs_with_priors"]
pub fn reweigh(code: &Code, observation: &Observation, priors: &[f32], llrs: &mut [f32]) {
    llrs_with_priors(code, observation, priors, llrs);
}

impl Decoder {
    #[doc(hidden)]
    #[deprecated = "use gains_from_priors"]
    pub fn can_reweigh(&self, code: &Code) -> bool {
        self.gains_from_priors(code)
    }
}
