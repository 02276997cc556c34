//! Feedback as old as radios make it, and the edge of coverage.

use crate::*;

/// 20 ms, in frames four times as long as the default's, so that runs are short.
const LATE: &str = "link.sample_rate=5M feedback.delay_frames=21 channel.clock_ppm=10 channel.phase_noise_hz=1";

fn goodput(summary: &Value) -> f64 {
    number(summary, "goodput_bit_s") / 1e6
}

#[test]
fn prediction_keeps_the_beams_in_every_layout_and_says_how_well() {
    let bench = Bench::new();
    let links = [
        "",
        "link.scheme=pcmb link.antennas=4",
        "link.layout=mixed-subbands link.fft_size=256 link.frame_symbols=12 ofdm_tx.mix_doppler_hz=5 channel.model=awgn",
    ];
    for link in links {
        let flags = format!("--frames 1000 {LATE} link.constellation=qam4 channel.doppler_hz=5 {link}");
        let (on, off) = (bench.run(&flags), bench.run(&format!("{flags} feedback.prediction=off")));
        let (predicted, plain, said) = (number(&on, "beam_match"), number(&off, "beam_match"), &on["prediction"]);
        assert!(
            predicted > 0.9 && plain < predicted - 0.08 && off["prediction"].is_null(),
            "{link}: {predicted} {plain}"
        );
        assert!((number(said, "beam_match") - predicted).abs() < 0.07 && number(said, "share") > 0.7, "{link}: {said}");
        assert!((number(said, "horizon_s") / number(&on, "feedback_age_s") - 1.0).abs() < 0.02, "{link}: {said}");
    }
}

#[test]
fn stations_predict_for_each_other() {
    let flags = format!("duplex --frames 1500 {LATE} link.constellation=qam4 channel.doppler_hz=5");
    let [predicted, plain] =
        ["on", "off"].map(|on| number(&Bench::new().run(&format!("{flags} feedback.prediction={on}")), "beam_match"));
    assert!(predicted > plain + 0.08, "{predicted} {plain}");
}

#[test]
fn prediction_does_no_harm_on_a_channel_that_stands_or_jumps() {
    for channel in ["channel.doppler_hz=0", "channel.hold_frames=70", "channel.doppler_hz=60"] {
        let flags = format!("--frames 800 {LATE} link.constellation=qam4 {channel}");
        let [predicted, plain] = ["on", "off"]
            .map(|on| number(&Bench::new().run(&format!("{flags} feedback.prediction={on}")), "beam_match"));
        assert!(predicted > plain - 0.02, "{channel}: {predicted} {plain}");
    }
}

#[test]
fn the_automatic_rate_matches_the_best_fixed_mode_when_the_channel_has_gone() {
    let run = |mode: &str| {
        goodput(&Bench::new().run(&format!("--frames 4000 {LATE} channel.snr_db=20 channel.doppler_hz=25 {mode}")))
    };
    let (auto, fixed) = (run("link.rate=auto"), run("link.fec=ldpc-3/4"));
    assert!(fixed > 14.0 && auto > 0.95 * fixed, "{auto} {fixed}");
}

#[test]
fn at_the_edge_of_coverage_the_link_is_near_one_that_is_told_the_channel() {
    let run = |csi: &str| {
        Bench::new().run(&format!("--frames 2000 link.rate=auto channel.snr_db=0 channel.doppler_hz=20 {csi}"))
    };
    let (own, told) = (run(""), run("link.csi=perfect"));
    assert!(number(&own, "frames_lost") < 40.0 && goodput(&own) > 0.75 * goodput(&told), "{own} {told}");
}
