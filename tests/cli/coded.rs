//! The coded link: LDPC, soft output without feedback, and the automatic rate.

use crate::*;

fn goodput(summary: &Value) -> f64 {
    number(summary, "goodput_bit_s") / 1e6
}

#[test]
fn ldpc_loses_fewer_packets_than_the_convolutional_code_with_two_decibels_more() {
    let bench = Bench::new();
    for (rate, snr_db) in [("1/2", 15.0), ("2/3", 17.5), ("3/4", 19.0), ("5/6", 21.0)] {
        let share = |fec: String, snr_db: f64| {
            number(
                &bench.json(&format!(
                    "ber --channel tdl-a --fec {fec} --snr {snr_db} --min-errors 100 --max-seconds 1000"
                ))[0],
                "fer",
            )
        };
        assert!(share(format!("ldpc-{rate}"), snr_db) < share(rate.into(), snr_db + 2.0), "{rate}");
    }
}

#[test]
fn soft_output_without_feedback_loses_less_than_a_decibel() {
    let wrong = |settings: &str| {
        let flags =
            "--frames 3000 link.fec=ldpc-3/4 channel.hold_frames=30 feedback.delay_frames=2 fec_decoder.turns=0";
        number(&Bench::new().run(&format!("{flags} {settings}")), "frame_errors")
    };
    let (blind, told) = (wrong("channel.snr_db=17.5 feedback.loss=1"), wrong("channel.snr_db=16.5"));
    assert!(blind > 0.0 && blind < told, "{blind} {told}");
}

#[test]
fn iterations_of_detector_and_decoder_gain_a_decibel_on_the_link() {
    let run =
        |settings: &str| Bench::new().run(&format!("--frames 1500 link.fec=ldpc-3/4 channel.draw_frames=1 {settings}"));
    let (with, without) = (run("channel.snr_db=17"), run("channel.snr_db=18 fec_decoder.turns=0"));
    assert!(number(&with, "frame_errors") < number(&without, "frame_errors"), "{with} {without}");
    assert!(number(&with, "frames_mended_in_turns") > 50.0 && without["counters"]["frames_mended_in_turns"].is_null());
}

#[test]
fn the_automatic_rate_reaches_over_three_fifths_of_capacity() {
    for (snr_db, least) in [(5, 21.0), (25, 101.0)] {
        let summary =
            Bench::new().run(&format!("--frames 12000 link.rate=auto channel.doppler_hz=20 channel.snr_db={snr_db}"));
        assert!(goodput(&summary) > least && summary["fec"].as_str().unwrap().starts_with("ldpc"), "{summary}");
    }
}

#[test]
fn the_rate_is_kept_while_requests_come_without_csi() {
    let bench = Bench::new();
    bench.write("blind.toml", bench.stdout("show loopback").replace("\"estimator.csi -> precoder.csi\",", ""));
    let flags = "--frames 1500 link.rate=auto channel.doppler_hz=50";
    let (blind, told) = (bench.run(&format!("blind.toml {flags}")), bench.run(flags));
    assert!(goodput(&blind) > 0.8 * goodput(&told) && goodput(&blind) != goodput(&told), "{blind} {told}");
}

#[test]
fn a_constellation_for_each_beam_is_for_plain_svd() {
    let bench = Bench::new();
    let summary =
        bench.run("--frames 50 link.scheme=svd link.constellation=qam64+4 link.fec=ldpc-3/4 channel.snr_db=35");
    assert!(summary["constellation"] == "qam64+4" && number(&summary, "frame_errors") == 0.0, "{summary}");
    bench.fails(2, "run --frames 1 link.constellation=qam64+4", &["svd"]);
}
