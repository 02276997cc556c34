//! The block types from a payload to samples: source, FEC encoder, mapper, encoder, precoder and OFDM modulator.

pub mod controls;
pub mod deskewer;
pub mod fec_encoder;
pub mod golden_encoder;
pub mod ofdm_tx;
pub mod qam_mapper;
pub mod source;
pub mod svd_precoder;
