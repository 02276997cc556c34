//! The built-in block types: kernels wired to ports. A new one takes a file here and a line in [`TYPES`].

mod ber_counter;
mod channel_emulator;
mod channel_estimator;
mod channel_settings;
mod derived_reports;
mod fec_decoder;
mod fec_encoder;
mod feedback;
mod feedback_receiver;
mod feedback_sender;
mod file_sink;
mod file_source;
mod gain;
mod gcmb_decoder;
mod golden_encoder;
mod ofdm_rx;
mod ofdm_tx;
mod pacer;
mod player;
mod qam_mapper;
mod recorder;
mod sink;
mod soapy;
mod socket;
mod source;
mod svd_precoder;
mod udp_sink;
mod udp_source;

use crate::graph::BlockType;
use crate::messages::Samples;
use crate::{Error, Result};

pub const TYPES: &[BlockType] = &[
    source::PRBS,
    file_source::TYPE,
    udp_source::TYPE,
    fec_encoder::TYPE,
    qam_mapper::TYPE,
    golden_encoder::TYPE,
    svd_precoder::TYPE,
    ofdm_tx::TYPE,
    channel_emulator::TYPE,
    gain::TYPE,
    soapy::SINK,
    soapy::SOURCE,
    recorder::TYPE,
    player::TYPE,
    ofdm_rx::TYPE,
    channel_estimator::TYPE,
    gcmb_decoder::TYPE,
    fec_decoder::TYPE,
    ber_counter::TYPE,
    sink::NULL,
    file_sink::TYPE,
    udp_sink::TYPE,
    feedback_sender::TYPE,
    feedback_receiver::TYPE,
];

/// Fails unless `samples` has one vector for each antenna, all of one length.
pub fn check_samples(samples: &Samples, antennas: usize) -> Result<()> {
    if samples.antennas.len() == antennas && samples.antennas.iter().all(|antenna| antenna.len() == samples.len()) {
        return Ok(());
    }
    let lengths: Vec<usize> = samples.antennas.iter().map(Vec::len).collect();
    Err(Error::failure(format!("the link needs {antennas} equal runs of samples, but was sent runs of {lengths:?}")))
}
