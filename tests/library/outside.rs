//! The files of the built-in DSP blocks, from the FEC encoder to the error counter, compiled here, outside the crate. So they use
//! nothing that a user cannot. The modules below only give the public names the paths that those files use.

#[path = "../../src/receiver/ber_counter.rs"]
mod ber_counter;
#[path = "../../src/channel/mod.rs"]
mod channel;
#[path = "../../src/receiver/channel_estimator/mod.rs"]
mod channel_estimator;
#[path = "../../src/released/derived.rs"]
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
#[path = "../../src/receiver/ofdm_rx/mod.rs"]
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
    pub use gcmb::graph::{CsiReports, ReportFollower};
}

pub mod released {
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
    let links: [&[(&str, &str)]; 6] = [
        &[("link.rate", "auto"), ("channel.snr_db", "14")],
        &[("link.csi", "perfect"), ("link.scheme", "adaptive")],
        &[("channel.preset", "cheap-boards"), ("link.fec", "ldpc-5/6"), ("link.constellation", "qam64")],
        &[("link.scheme", "silver"), ("link.tx_antennas", "3"), ("link.fec", "3/4"), ("channel.snr_db", "15")],
        &[("feedback.delay_frames", "20"), ("channel.doppler_hz", "60"), ("link.corrections", "off")],
        &[("link.scheme", "one-beam"), ("link.rx_antennas", "1"), ("channel.snr_db", "-20")],
    ];
    for settings in links {
        let mut graph = crate::loopback(settings);
        if !settings.contains(&("link.csi", "perfect")) {
            graph.add("amplifier", "gain").connect("channel -> amplifier");
        }
        let built_in = graph.run(&crate::options(100)).unwrap();
        copies.iter().for_each(|&copy| _ = graph.register(copy));
        assert_eq!(without_times(&graph.run(&crate::options(100)).unwrap()), without_times(&built_in), "{settings:?}");
    }
}

/// The whole summary but for what the clock decides.
fn without_times(summary: &gcmb::Summary) -> serde_json::Value {
    let mut summary = serde_json::json!(summary);
    for key in ["wall_s", "cpu_s", "latency_median_s", "latency_p99_s"] {
        summary[key] = summary[key].is_null().into();
    }
    summary["blocks"].as_array_mut().unwrap().iter_mut().for_each(|block| block["cpu_s"] = 0.into());
    summary
}

#[test]
fn a_registered_type_runs_in_place_of_the_built_in_one_and_takes_over_its_role() {
    use gcmb::graph::{BlockType, Port};
    const PORTS: &[Port] = &[Port::input::<gcmb::messages::Payload>("in")];
    let mut graph = crate::loopback(&[]);
    graph.register(BlockType::new("ber_counter", "", PORTS, &[], |_| Err(gcmb::Error::input("the copy was built"))));
    assert!(graph.check().unwrap_err().to_string().contains("the copy was built"));
    graph.add("second", "ber_counter").connect("fec_decoder -> second");
    assert!(graph.check().unwrap_err().to_string().contains("one link holds one ber_counter"));
}
