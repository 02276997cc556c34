//! Paying for ML only where a frame needs it.
//!
//! A linear filter, a short search and the whole search are tried in turn. After each, the LDPC decoder's parity checks say
//! which codewords are still wrong, and the next stage computes only the LLRs of those. A frame that fails has had the
//! whole search, so the error rate is that of [`Decoder::decode_soft`].
//!
//! The convolutional code has no parity checks, and always gets the whole search.

use crate::LANES;
use crate::detect::{Answer, Decoder, Effort, Job, Observation, Output, Stage, Wanted};
use crate::fec::{Attempt, PacketCodec};
use crate::frame::Header;

/// What came of a frame.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Staged {
    /// The work of all stages.
    pub effort: Effort,
    /// Whether the payload's CRC holds; `None` if the frame has only been detected, and a FEC decoder must follow.
    pub crc_holds: Option<bool>,
    /// Whether a stage that the frame needed was left out, for lack of time.
    pub is_hurried: bool,
}

/// Detects and decodes coded frames in stages. It keeps nothing from one frame to the next.
#[derive(Clone, Debug)]
pub struct StagedDecoder {
    codec: PacketCodec,
    wanted: Vec<bool>,
}

impl StagedDecoder {
    /// With room for frames of this many bits.
    pub fn with_room(frame_bits: usize) -> Self {
        Self { codec: PacketCodec::with_room(frame_bits), wanted: Vec::with_capacity(frame_bits / LANES) }
    }

    /// Replaces `llrs` with ones that suffice for the frame with this `header`, or else with the `detector`'s best. Where
    /// that takes parity checks, `payload` is decoded too. `has_time` is asked before every stage but the first.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit the header's code, or a [`Combiner`](crate::detect::Combiner) has not
    /// made its channel square.
    pub fn decode(
        &mut self,
        detector: &mut Decoder,
        header: &Header,
        observation: &Observation,
        has_time: impl FnMut() -> bool,
        llrs: &mut Vec<f32>,
        payload: &mut Vec<u8>,
    ) -> Staged {
        self.run(detector, (header, observation), (true, has_time), llrs, payload)
    }

    /// Tries only the cheap stages, on an `observation` that could be bettered, such as one whose channel is not tracked yet. The
    /// frame must have LDPC, and needs no more work if its CRC holds.
    ///
    /// # Panics
    /// As [`Self::decode`].
    pub fn attempt(
        &mut self,
        detector: &mut Decoder,
        header: &Header,
        observation: &Observation,
        has_time: impl FnMut() -> bool,
        llrs: &mut Vec<f32>,
        payload: &mut Vec<u8>,
    ) -> Staged {
        self.run(detector, (header, observation), (false, has_time), llrs, payload)
    }

    /// Unless it `is_final`, this is only an attempt.
    fn run(
        &mut self,
        detector: &mut Decoder,
        (header, observation): (&Header, &Observation),
        (is_final, mut has_time): (bool, impl FnMut() -> bool),
        llrs: &mut Vec<f32>,
        payload: &mut Vec<u8>,
    ) -> Staged {
        let (code, rate) = (&header.mode.code, header.mode.rate);
        let job = Job::new(code, detector.plan(code, Output::Llrs));
        let later = job.plan.later_stages();
        if later.is_empty() && is_final {
            return Staged { effort: detector.decode_soft(code, observation, llrs), ..Staged::default() };
        }
        llrs.resize(code.bits(observation.received.carriers(), observation.received.columns()), 0.0);
        let mut effort = detector.run_stage(&job, observation, Answer::Llrs(llrs));
        // The convolutional code has no parity checks to ask.
        let mut later = match (detector.can_improve(&job.plan), rate.is_ldpc()) {
            (false, _) => [].iter(),
            (true, false) => [Stage::Whole].iter(),
            (true, true) if is_final => later.iter(),
            (true, true) => later[..later.len().saturating_sub(1)].iter(),
        };
        self.codec.begin_frame();
        self.wanted.clear();
        loop {
            let (is_needed, next) = (later.len() > 0, later.next().filter(|_| has_time()));
            let attempt = if next.is_none() && is_final { Attempt::Last } else { Attempt::Early };
            let crc_holds =
                rate.is_ldpc().then(|| self.codec.decode_ldpc((rate, header.seed()), llrs, attempt, payload));
            match next {
                _ if crc_holds == Some(true) => return Staged { effort, crc_holds, is_hurried: false },
                Some(&stage) => {
                    self.codec.find_wanted(rate, llrs, &mut self.wanted);
                    let job = Job { stage, wanted: Wanted(&self.wanted), ..job };
                    effort = effort.then(detector.run_stage(&job, observation, Answer::Llrs(llrs)));
                }
                None => return Staged { effort, crc_holds, is_hurried: is_needed },
            }
        }
    }
}
