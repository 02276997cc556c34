//! The built-in DSP blocks' own files, compiled here, outside the crate. So they use nothing that a user cannot.

#[path = "../../src/receiver/ber_counter.rs"]
mod ber_counter;
#[path = "../../src/channel/mod.rs"]
mod channel;
#[path = "../../src/receiver/channel_estimator.rs"]
mod channel_estimator;
#[path = "../../src/feedback/derived.rs"]
mod derived;
#[path = "../../src/receiver/fec_decoder.rs"]
mod fec_decoder;
#[path = "../../src/transmitter/fec_encoder.rs"]
mod fec_encoder;
#[path = "../../src/receiver/gcmb_decoder.rs"]
mod gcmb_decoder;
#[path = "../../src/transmitter/golden_encoder.rs"]
mod golden_encoder;
#[path = "../../src/receiver/numbering.rs"]
mod numbering;
#[path = "../../src/receiver/ofdm_rx.rs"]
mod ofdm_rx;
#[path = "../../src/transmitter/ofdm_tx.rs"]
mod ofdm_tx;
#[path = "../../src/transmitter/qam_mapper.rs"]
mod qam_mapper;
#[path = "../../src/transmitter/svd_precoder.rs"]
mod svd_precoder;

pub mod link {
    pub use gcmb::graph::PastReports;
    pub use gcmb::{graph as kit, measurements, messages};
}

pub mod feedback {
    pub use gcmb::graph::{CsiReports, FeedbackInput};

    pub use super::derived::Deriver;
}

pub mod error {
    macro_rules! refuse {
        ($($text:tt)+) => { return Err(gcmb::Error::input(format!($($text)+))) };
    }
    pub(crate) use refuse;
}

/// Reading a file is no signal processing.
pub mod trace {
    pub fn for_emulator(
        _: &gcmb::graph::Settings,
        _: gcmb::blocks::Array,
        _: f64,
    ) -> gcmb::Result<gcmb::blocks::channel::Trace> {
        unreachable!("no trace is set")
    }
}

#[test]
fn copies_of_the_built_in_blocks_give_the_same_summary() {
    let copies = [
        fec_encoder::TYPE,
        qam_mapper::TYPE,
        golden_encoder::TYPE,
        svd_precoder::TYPE,
        ofdm_tx::TYPE,
        channel::emulator::TYPE,
        channel::gain::TYPE,
        ofdm_rx::TYPE,
        channel_estimator::TYPE,
        gcmb_decoder::TYPE,
        fec_decoder::TYPE,
        ber_counter::TYPE,
    ];
    for setting in [("link.rate", "auto"), ("link.csi", "perfect"), ("channel.preset", "cheap-boards")] {
        let mut graph = crate::loopback(&[setting]);
        let built_in = graph.run(&crate::options(100)).unwrap();
        copies.iter().for_each(|&copy| _ = graph.register(copy));
        let copied = graph.run(&crate::options(100)).unwrap();
        let figures = |summary: &gcmb::Summary| {
            (crate::counts(summary), summary.snr_db, summary.evm_db, summary.fast_path_share, summary.feedback_bit_s)
        };
        assert_eq!(figures(&copied), figures(&built_in));
        assert!(copied.frames_received == 100 && copied.latency_median_s.is_some());
    }
}
