//! The closed loop through the emulator's impairments. `tests/air.py` has the same impairments from a model of its own.

use crate::*;

pub const LAYOUTS: [&str; 6] = [
    "link.constellation=qam64 channel.snr_db=29",
    "link.layout=subbands link.fft_size=128 channel.snr_db=24",
    "link.layout=mixed-subbands link.fft_size=256 link.frame_symbols=30 channel.snr_db=26",
    "link.scheme=pcmb link.antennas=3 channel.snr_db=23",
    "link.scheme=pcmb link.antennas=4 channel.snr_db=23",
    "link.scheme=pcmb link.antennas=6 channel.snr_db=23",
];

/// Half the bits of a lost frame count as wrong.
pub fn ber(line: &str) -> f64 {
    let summary = Bench::new().run(line);
    let lost = number(&summary, "frames_lost") / number(&summary, "frames_sent");
    summary["ber"].as_f64().unwrap_or(0.0) * (1.0 - lost) + lost / 2.0
}

/// Checks that an impairment costs less than `allowed_db` in every layout, and that the plain receiver loses more than that.
fn assert_corrected(impairment: &str, allowed_db: f64) {
    assert_corrected_in(&LAYOUTS, impairment, allowed_db);
}

fn assert_corrected_in(layouts: &[&str], impairment: &str, allowed_db: f64) {
    for layout in layouts {
        let (link, snr_db) = layout.rsplit_once('=').unwrap();
        let run = |less_db: f64, settings: &str| {
            let snr_db = snr_db.parse::<f64>().unwrap() - less_db;
            ber(&format!("--frames 60 channel.hold_frames=10 channel.clock_ppm=7 {link}={snr_db} {settings}"))
        };
        let (limit, corrected) = (run(allowed_db, ""), run(0.0, impairment));
        assert!(corrected < limit, "{layout} {impairment}: {corrected} against {limit}");
        assert!(run(0.0, &format!("{impairment} link.corrections=off")) > limit, "{layout} {impairment} is too mild");
    }
}

#[test]
fn receive_iq_imbalance_is_corrected() {
    assert_corrected("channel.iq_gain_db=0.8 channel.rx_iq_phases_deg=-6 channel.rx_iq_skews=0.05", 0.5);
}

#[test]
fn transmit_iq_imbalance_is_corrected() {
    assert_corrected("channel.tx_iq_gains_db=-0.8 channel.tx_iq_phases_deg=6", 0.7);
}

#[test]
fn exchanged_i_and_q_are_corrected() {
    assert_corrected("channel.swap_iq=true", 0.2);
}

#[test]
fn spurs_are_removed() {
    // The second lies on a pilot at FFT size 64.
    assert_corrected("channel.spurs_hz=-5.31M,2.2047M,0.77M channel.spur_levels_db=-8,-14,-20", 0.5);
}

#[test]
fn spurs_that_drift_and_come_and_go_are_removed() {
    assert_corrected(
        "channel.spurs_hz=3.3M channel.spur_levels_db=-12 channel.spur_drift_hz=100k channel.spur_on_ms=4.1",
        1.0,
    );
}

#[test]
fn each_chains_phase_is_followed() {
    // With one antenna there is one phase, which the plain receiver follows too.
    let spatial: Vec<&str> = LAYOUTS.into_iter().filter(|layout| !layout.contains("subbands")).collect();
    assert_corrected_in(&spatial, "channel.chain_phase_noise_hz=15", 2.0);
}

#[test]
fn uneven_noise_is_whitened_for_the_decoder_the_feedback_and_the_rate() {
    let run = |settings: &str| Bench::new().run(&format!("--frames 400 channel.hold_frames=40 {settings}"));
    let (even, uneven) =
        (run("channel.snr_db=22"), run("channel.snr_db=22 channel.rx_gains_db=0,-15 channel.droop_db=-6"));
    assert!(number(&uneven, "ber") < 1.15 * number(&even, "ber"), "{uneven}");
    // The beams of the unwhitened channel would leak.
    assert!(number(&uneven, "fast_path_share") > number(&even, "fast_path_share") - 0.01, "{uneven}");
    // A neighbour across the band, stronger than the signal, leaves one dimension.
    let jammed = "link.rate=auto channel.neighbour_db=3 channel.neighbour_hz=0 channel.neighbour_width_hz=20M";
    let (corrected, plain) = (run(jammed), run(&format!("{jammed} link.corrections=off")));
    assert!(number(&corrected, "goodput_bit_s") > 30e6 && number(&corrected, "frames_lost") < 20.0, "{corrected}");
    assert!(number(&plain, "goodput_bit_s") < 10e6, "{plain}");
}

#[test]
fn coded_frames_ride_out_bursts_and_a_neighbour() {
    for impairment in ["channel.burst_db=-3", "channel.neighbour_db=-13"] {
        for link in [
            "channel.snr_db=24",
            "link.layout=subbands link.fft_size=128 channel.snr_db=24",
            "link.scheme=pcmb link.antennas=4",
        ] {
            let bad = |settings: &str| {
                let summary = Bench::new().run(&format!(
                    "--frames 100 link.fec=1/2 channel.hold_frames=20 feedback.delay_frames=2 {link} {impairment} {settings}"
                ));
                number(&summary, "frames_lost") + number(&summary, "frame_errors")
            };
            let (corrected, plain) = (bad(""), bad("link.corrections=off"));
            assert!(corrected <= 5.0 && plain > 2.0 * corrected, "{link} {impairment}: {corrected} and {plain}");
        }
    }
}

#[test]
fn fast_fading_is_followed() {
    assert!(ber("--frames 1500 channel.doppler_hz=200") < 2.5e-3 && ber("--frames 1000 channel.doppler_hz=500") < 5e-3);
    assert!(number(&Bench::new().run("--frames 2000 channel.doppler_hz=200 link.rate=auto"), "goodput_bit_s") > 55e6);
    for link in [
        "link.layout=subbands link.fft_size=128",
        "link.scheme=pcmb link.antennas=3",
        "link.scheme=one-beam link.constellation=qam256",
        "link.scheme=pcmb link.antennas=6",
    ] {
        let run =
            |settings: &str| ber(&format!("--frames 60 channel.doppler_hz=200 channel.snr_db=28 {link} {settings}"));
        assert!(run("") < 0.3 * run("link.corrections=off"), "{link}");
    }
}

#[test]
fn adaptive_backs_off_as_its_report_ages_and_gains_while_it_is_fresh() {
    let ratio = |settings: &str| {
        let run = |scheme: &str| {
            ber(&format!("--frames 3000 link.frame_symbols=16 channel.snr_db=24 link.scheme={scheme} {settings}"))
        };
        run("adaptive") / run("gcmb")
    };
    assert!(ratio("channel.doppler_hz=20") < 0.7 && ratio("channel.doppler_hz=20 feedback.bits=4,2") < 0.9);
    for stale in [
        "channel.doppler_hz=100 feedback.delay_frames=40",
        "channel.doppler_hz=60 feedback.loss=0.97",
        "channel.hold_frames=8",
    ] {
        assert!(ratio(stale) < 1.05, "{stale}");
    }
}

#[test]
fn impairments_are_near_what_the_emulator_was_given() {
    let image_db = |gain_db: f64, degrees: f64| {
        let q = num_complex::Complex64::from_polar(10f64.powf(gain_db / 20.0), degrees.to_radians());
        20.0 * ((1.0 - q).norm() / (1.0 + q).norm()).log10()
    };
    let impairments = "channel.rx_iq_gains_db=1,-0.2 channel.rx_iq_phases_deg=3,1 channel.tx_iq_phases_deg=-2,6 channel.spurs_hz=-4.4M,1.23M channel.spur_levels_db=-12,-25";
    // Without a carrier offset the two ends' images lie on the same subcarriers.
    for (settings, doppler_hz, spread_ns) in
        [("channel.swap_iq=true channel.clock_ppm=5", 150.0, 100.0), ("", 30.0, 30.0)]
    {
        let summary = Bench::new().run(&format!(
            "--frames 1500 {impairments} {settings} channel.doppler_hz={doppler_hz} channel.delay_spread_ns={spread_ns}"
        ));
        let found = &summary["impairments"];
        let near = |value: &Value, expected: f64, within: f64| {
            assert!((value.as_f64().unwrap() - expected).abs() < within, "{expected}: {found}")
        };
        near(&found["doppler_hz"], doppler_hz, 0.2 * doppler_hz);
        near(&found["delay_spread_ns"], spread_ns, 0.2 * spread_ns);
        near(&summary["snr_db"], 25.0, 0.7);
        for (antenna, (rx, tx)) in [((1.0, 3.0), -2.0), ((-0.2, 1.0), 6.0)].into_iter().enumerate() {
            near(&found["rx_image_db"][antenna], image_db(rx.0, rx.1), 1.5);
            near(&found["tx_image_db"][antenna], image_db(0.0, tx), 1.5);
        }
        for (index, (offset_hz, level_db)) in [(-4.4e6, -12.0), (1.23e6, -25.0)].into_iter().enumerate() {
            near(&found["spurs"][index]["offset_hz"], offset_hz, 100.0);
            near(&found["spurs"][index]["level_db"], level_db, 1.5);
        }
        assert!(found["spurs"][2].is_null() && found["mirrored"] == settings.contains("swap"), "{found}");
    }
    let noisy = Bench::new().run("--frames 300 channel.phase_noise_hz=300 channel.burst_db=0 channel.snr_db=30");
    assert!((number(&noisy["impairments"], "phase_noise_hz") / 300.0 - 1.0).abs() < 0.25, "{noisy}");
    assert!((0.03..0.06).contains(&number(&noisy["impairments"], "burst_share")), "{noisy}");
    let silent = Bench::new().run("--frames 20 channel.snr_db=-30");
    assert!(silent["impairments"].as_object().unwrap().values().all(Value::is_null) && silent["evm_db"].is_null());
}

#[test]
fn the_error_vector_is_the_noise_where_nothing_else_is_wrong() {
    for link in ["", "link.scheme=pcmb link.antennas=4", "link.layout=subbands link.fft_size=128"] {
        let summary = Bench::new().run(&format!("--frames 50 channel.model=awgn channel.snr_db=28 {link}"));
        assert!((-28.2..-27.3).contains(&number(&summary, "evm_db")), "{summary}");
    }
    let imbalanced = Bench::new()
        .run("--frames 50 channel.model=awgn channel.snr_db=50 channel.iq_phase_deg=11.42 link.corrections=off");
    assert!((number(&imbalanced, "evm_db") + 20.0).abs() < 0.7, "{imbalanced}");
}

#[test]
fn impairments_that_cannot_be_emulated_are_refused() {
    let bench = Bench::new();
    bench.fails(2, "check channel.rx_gains_db=0,1,2", &["rx_gains_db has 3 values for 2 antennas"]);
    bench.fails(2, "check channel.spurs_hz=11M", &["spurs_hz", "half the sample rate"]);
    bench.fails(2, "check channel.spurs_hz=1M,x", &["spurs_hz", "\"x\""]);
    bench.fails(2, "check channel.burst_db=0 channel.burst_ms=5", &["burst_period_ms"]);
    bench.fails(2, "check channel.preset=cheap-boards link.csi=perfect", &["perfect", "preset"]);
}
