//! The block types from samples to a payload: OFDM demodulator, estimator, decoder, FEC decoder, counter and sink.

pub mod aligner;
pub mod ber_counter;
pub mod channel_estimator;
pub mod fec_decoder;
pub mod gcmb_decoder;
mod numbering;
pub mod ofdm_rx;
pub mod sink;
