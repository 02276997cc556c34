//! The built-in block types. A new one takes a file in its subject's folder and a line here.

use crate::channel::{emulator, gain};
use crate::data::{file_sink, file_source, tun, udp};
use crate::export;
use crate::link::BlockType;
use crate::receiver::{aligner, ber_counter, channel_estimator, fec_decoder, gcmb_decoder, ofdm_rx, sink};
use crate::recording::{player, recorder};
use crate::transmitter::{deskewer, fec_encoder, golden_encoder, ofdm_tx, qam_mapper, source, svd_precoder};
use crate::{feedback, radio};

pub const TYPES: &[BlockType] = &[
    source::PRBS,
    file_source::TYPE,
    udp::SOURCE,
    tun::SOURCE,
    fec_encoder::TYPE,
    qam_mapper::TYPE,
    golden_encoder::TYPE,
    svd_precoder::TYPE,
    ofdm_tx::TYPE,
    deskewer::TYPE,
    emulator::TYPE,
    gain::TYPE,
    radio::types::SINK,
    radio::types::SOURCE,
    recorder::TYPE,
    player::TYPE,
    aligner::TYPE,
    ofdm_rx::TYPE,
    channel_estimator::TYPE,
    gcmb_decoder::TYPE,
    fec_decoder::TYPE,
    ber_counter::TYPE,
    export::channel::TYPE,
    export::symbols::TYPE,
    export::frames::TYPE,
    sink::NULL,
    file_sink::TYPE,
    udp::SINK,
    tun::SINK,
    feedback::air_feedback::TYPE,
    feedback::udp_sender::TYPE,
    feedback::udp_receiver::TYPE,
];
