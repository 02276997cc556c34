//! Arrays of separate boards, in emulation. `tests/boards.py` has a model of its own, and `radio_arrays.rs` the virtual boards.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::impairments::ber;
use crate::stations::links;
use crate::*;

const BOARDS: &str =
    "link.alignment=on channel.tx_delays=2777,0 channel.rx_delays=100,9000 channel.rx_clocks_ppm=-20,20";
const SLOWEST: &str = "link.scheme=one-beam link.constellation=qam4 link.fec=ldpc-1/2";

/// One figure of each of a summary's boards at one `end`.
pub fn of_boards(summary: &Value, end: &str, key: &str) -> Vec<f64> {
    let boards = summary["boards"].as_array().unwrap_or_else(|| panic!("no boards in {summary}"));
    boards.iter().filter(|board| board["end"] == end).map(|board| number(board, key)).collect()
}

#[track_caller]
pub fn assert_near(values: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = values.iter().zip(expected).all(|(value, expected)| (value - expected).abs() <= tolerance);
    assert!(is_near && values.len() == expected.len(), "{values:?} are not {expected:?}");
}

fn intact(summary: &Value) -> f64 {
    number(summary, "frames_received") - number(summary, "frame_errors")
}

#[test]
fn delays_of_half_a_second_and_each_clock_are_found_and_no_frame_is_lost() {
    let bench = Bench::new();
    let boards =
        "channel.tx_delays=0,250000 channel.rx_delays=250000,0 channel.rx_clocks_ppm=30,-25 channel.carrier_hz=400M";
    let line =
        format!("--frames 400 link.sample_rate=500k link.alignment=on channel.doppler_hz=0 channel.snr_db=35 {boards}");
    let [one, three] = [1, 3].map(|threads| bench.run(&format!("{line} --threads {threads}")));
    assert_eq!((counts(&one), &one["boards"]), (counts(&three), &three["boards"]));
    assert_eq!(counts(&one)[..4], [400.0, 400.0, 0.0, 0.0], "{one}");
    assert_near(&of_boards(&one, "tx", "delay_samples"), &[0.0, 250_000.0], 1.0);
    assert_near(&of_boards(&one, "rx", "clock_offset_ppm"), &[30.0, -25.0], 0.3);
    assert_near(&of_boards(&one, "rx", "carrier_offset_hz"), &[-12_000.0, 10_000.0], 2.0);
    // The faster clock has counted more samples by the end.
    assert_near(&of_boards(&one, "rx", "delay_samples"), &[250_150.0, 0.0], 40.0);
    assert_near(&of_boards(&one, "rx", "level_dbfs"), &[-14.0, -14.0], 10.0);
    assert_eq!(
        [of_boards(&one, "tx", "realignments"), of_boards(&one, "rx", "realignments")],
        [[0.0, 1.0], [0.0, 0.0]]
    );
    assert!(number(&one, "beam_match") > 0.98 && one["diagnosis"].is_null(), "{one}");

    bench.write("summary.json", one.to_string());
    assert_eq!(counts(&bench.run("summary.json")), counts(&one));
    let text = bench.stdout(&format!("run --unpaced {line}"));
    assert!(text.contains("board     rx 1: 0 samples late, -2") && text.contains("1 realignment\n"), "{text}");
}

#[test]
fn separate_boards_cost_half_a_decibel_at_most() {
    for (link, snr_db, loss_db) in [
        ("link.constellation=qam16", 22.0, 0.5),
        ("link.constellation=qam64", 30.0, 0.5),
        // Here the frames end up half a sample off, where the interpolator's tails outlast the cyclic prefix most.
        ("link.constellation=qam256", 38.0, 0.6),
        ("link.constellation=qam4 link.fec=ldpc-1/2", 5.0, 0.5),
        ("channel.preset=cheap-boards", 22.0, 0.5),
    ] {
        let ber = |snr_db: f64, more: &str| {
            ber(&format!("--frames 700 channel.draw_frames=1 {link} channel.snr_db={snr_db} {more}"))
        };
        // Without a clock offset the samples would fall exactly on the transmitter's, as no two radios' do.
        let (apart, together) = (ber(snr_db, BOARDS), ber(snr_db - loss_db, "channel.clock_ppm=20"));
        assert!(apart < together, "{link}: {apart} against {together} at {loss_db} dB less");
    }
}

/// The signal falls by 26 dB, to where the slowest mode loses most frames, stays there, and comes back.
#[test]
fn the_alignment_holds_where_the_slowest_mode_fails() {
    let bench = Bench::new();
    let entry = |snapshot: usize, k: usize| {
        let size = if (5..45).contains(&snapshot) { 0.05f32 } else { 1.0 };
        [size * [1.0, 0.6, 0.0, 0.8][k % 4], size * [0.0, 0.5, -0.9, 0.3][k % 4]]
    };
    let values: Vec<f32> = (0..50).flat_map(|snapshot| (0..4 * 52).flat_map(move |k| entry(snapshot, k))).collect();
    let head = format!("{:<117}\n", "{'descr': '<c8', 'fortran_order': False, 'shape': (50, 52, 2, 2), }");
    bench.write("h.npy", [b"\x93NUMPY\x01\x00\x76\x00", head.as_bytes(), bytemuck::cast_slice(&values)].concat());
    let line = format!(
        "--frames 2000 {SLOWEST} channel.trace=h.npy channel.trace_interval_ms=10 channel.trace_axes=snapshots,subcarriers,rx,tx"
    );
    for (snr_db, least, most) in [(18.5, 1500.0, 2000.0), (16.0, 300.0, 1400.0)] {
        let [together, worse, apart] = [(snr_db, ""), (snr_db - 0.5, ""), (snr_db, BOARDS)]
            .map(|(snr_db, more)| bench.run(&format!("{line} channel.snr_db={snr_db} {more}")));
        assert!((least..=most).contains(&intact(&together)), "{together}");
        assert!(intact(&apart) >= 0.97 * intact(&worse), "{} against {}: {apart}", intact(&apart), intact(&worse));
        assert_eq!(of_boards(&apart, "rx", "realignments"), [0.0, 0.0]);
        assert_near(&of_boards(&apart, "rx", "clock_offset_ppm"), &[-20.0, 20.0], 1.0);
    }
}

#[test]
fn the_rate_adapts_and_the_beams_are_predicted() {
    let line = "--frames 2500 link.rate=auto channel.snr_db=22 channel.doppler_hz=20 feedback.delay_frames=30";
    let [together, apart] =
        ["feedback.delay_frames=33", BOARDS].map(|more| Bench::new().run(&format!("{line} {more}")));
    assert!(number(&apart, "goodput_bit_s") > 0.93 * number(&together, "goodput_bit_s"), "{apart} {together}");
    assert!(number(&apart["prediction"], "share") > 0.5 && number(&apart, "beam_match") > 0.9, "{apart}");
}

#[test]
fn stations_report_each_others_skew_on_the_air() {
    let back = "back_channel.tx_delays=0,7001 back_channel.rx_delays=500,0 back_channel.rx_clocks_ppm=5,-9";
    let line =
        format!("duplex --frames 400 link.fec=ldpc-1/2 channel.snr_db=30 back_channel.snr_db=30 {BOARDS} {back}");
    let [one, three] = [1, 3].map(|threads| Bench::new().run(&format!("{line} --threads {threads}")));
    assert_eq!(links(&one).map(counts), links(&three).map(counts));
    for (link, skew) in links(&one).into_iter().zip([[2777.0, 0.0], [0.0, 7001.0]]) {
        assert_near(&of_boards(link, "tx", "delay_samples"), &skew, 2.0);
        assert!(
            intact(link) > 340.0 && number(link, "closed_loop_share") > 0.9 && number(link, "beam_match") > 0.9,
            "{link}"
        );
    }
}

fn arrays() -> impl Strategy<Value = (String, String)> {
    let shape = select(&[
        ("", 2, 2),
        ("link.scheme=svd", 2, 2),
        ("link.scheme=gc", 2, 2),
        ("link.tx_antennas=4", 4, 2),
        ("link.rx_antennas=3", 2, 3),
        ("link.scheme=pcmb link.antennas=3", 3, 3),
        ("link.scheme=pcmb link.antennas=4", 4, 4),
        ("link.scheme=alamouti link.rx_antennas=1", 2, 1),
        ("link.scheme=mrt link.tx_antennas=1", 1, 2),
        ("link.layout=subbands link.fft_size=128", 1, 1),
        ("link.fft_size=256 link.cyclic_prefix=32 link.frame_symbols=24", 2, 2),
    ]);
    let more = select(&[
        "",
        "link.fec=ldpc-3/4",
        "link.fec=1/2",
        "channel.preset=cheap-boards",
        "feedback.training=2",
        "feedback.loss=0.3",
    ]);
    let channel = (select(&["tdl-a", "tdl-c", "flat"]), 24..=60, select(&[0, 5, 30]), select(&[2, 8, 60]), 0..10_000);
    let boards = (proptest::collection::vec(0..20_000, 8), proptest::collection::vec(-40..=40, 4));
    (shape, more, channel, boards).prop_map(|((shape, tx, rx), more, (model, snr_db, doppler_hz, delay, seed), (delays, clocks))| {
        let list = |values: &[i32]| values.iter().map(i32::to_string).collect::<Vec<_>>().join(",");
        let link = format!(
            "--frames 120 --seed {seed} {shape} {more} link.constellation=qam4 channel.model={model} channel.snr_db={snr_db} \
             channel.doppler_hz={doppler_hz} feedback.delay_frames={delay}"
        );
        let (tx_delays, rx_delays, clocks) = (list(&delays[..tx]), list(&delays[4..][..rx]), list(&clocks[..rx]));
        (link, format!("link.alignment=on channel.tx_delays={tx_delays} channel.rx_delays={rx_delays} channel.rx_clocks_ppm={clocks}"))
    })
}

/// `GCMB_LINKS` sets how many links are tried.
#[test]
fn on_random_arrays_alignment_loses_no_frames() {
    let (count, mut runner) =
        (std::env::var("GCMB_LINKS").map_or(30, |count| count.parse().unwrap()), TestRunner::deterministic());
    let fails = |(link, boards): (String, String)| {
        let summary = Bench::new().run(&format!("{link} {boards}"));
        let is_sound = number(&summary, "frames_lost") == 0.0 && number(&summary, "ber") < 3e-3;
        let is_steady = of_boards(&summary, "rx", "realignments").iter().all(|&count| count == 0.0);
        (!(is_sound && is_steady)).then(|| format!("{link} {boards}: {:?} {}", counts(&summary), summary["diagnosis"]))
    };
    let failed: Vec<String> =
        (0..count).filter_map(|_| fails(arrays().new_tree(&mut runner).unwrap().current())).collect();
    assert!(failed.is_empty(), "{} of {count} links:\n{}", failed.len(), failed.join("\n"));
}

#[test]
fn boards_that_are_out_of_step_are_named_and_none_is_called_dead() {
    for (settings, words) in [
        ("channel.rx_delays=0,700", "samples behind antenna 0"),
        ("channel.rx_delays=30000,0", "samples ahead of antenna 0"),
        ("channel.tx_delays=0,700", "samples after antenna 0"),
        ("channel.tx_delays=12000,0 channel.clock_ppm=20", "transmitters are out of step"),
        ("channel.rx_clocks_ppm=-20,20 channel.doppler_hz=0", "receive streams are out of step"),
        ("channel.rx_clocks_ppm=-2,2 channel.doppler_hz=0", "separate clocks: their carriers are"),
        ("channel.rx_clocks_ppm=0,0.7", "receivers have separate clocks"),
        (
            "channel.tx_delays=0,700 link.alignment=on feedback.loss=1 link.sample_rate=1M",
            "No report on the transmitters' skew",
        ),
        (
            "channel.rx_delays=0,400000 link.alignment=on link.sample_rate=500k channel.doppler_hz=0",
            "none that the others hear",
        ),
    ] {
        let summary = Bench::new().run(&format!("--frames 200 {settings}"));
        let said = summary["diagnosis"].as_str().unwrap_or_default();
        let figure = |unit: &str| said.split(unit).next().unwrap().rsplit(' ').next().unwrap().parse::<f64>().unwrap();
        assert!(!settings.ends_with(",700") || (figure(" samples") - 700.0).abs() < 4.0, "{said}");
        // 4 ppm of 2.45 GHz, on a grid of 0.3 kHz.
        assert!(!settings.contains("-2,2") || (figure(" kHz") - 9.8).abs() < 0.35, "{said}");
        let is_led = said.contains("link.alignment=on") || settings.contains("alignment");
        assert!(said.contains(words) && is_led && !said.contains("dead"), "{settings}: {said}");
    }
}

#[test]
fn a_late_transmitter_is_named_even_while_it_is_faded() {
    for (seed, delays, model) in [
        (9, "0,2104", "tdl-a"),
        (11, "0,57852", "flat"),
        (18, "12283,0", "tdl-c"),
        (26, "27252,0", "tdl-c"),
        (39, "0,25245", "tdl-c"),
        (52, "1054,0", "flat"),
    ] {
        let line = format!("--frames 100 --seed {seed} channel.tx_delays={delays} channel.model={model}");
        let said = Bench::new().run(&line)["diagnosis"].to_string();
        assert!(said.contains("transmitters are out of step"), "{line}: {said}");
    }
}

#[test]
fn a_noisy_array_is_not_told_of_separate_clocks() {
    let link =
        "link.tx_antennas=4 channel.snr_db=8 channel.preset=cheap-boards channel.doppler_hz=0 feedback.delay_frames=20";
    let said = Bench::new().run(&format!("--frames 50 --seed 23 {link}"))["diagnosis"].to_string();
    assert!(!said.contains("clock"), "{said}");
}

#[test]
fn frames_that_wait_for_a_late_board_are_not_lost_and_are_blamed_for_old_reports() {
    let bench = Bench::new();
    let line =
        "--frames 600 --log log link.alignment=on link.sample_rate=2M channel.snr_db=40 channel.rx_delays=0,800000";
    let summary = bench.json(&format!("run {line} feedback.timeout_frames=2000"));
    assert!(summary["diagnosis"].to_string().contains("wait 0.40 s for the latest board"), "{summary}");
    for line in bench.text("log").lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        // Two streams of 16-QAM have less than 8 bits a sample.
        assert!(line["frames_lost"] == 0 && number(&line, "goodput_bit_s_now") < 8.0 * 2e6, "{line}");
    }
}

#[test]
fn beacons_are_not_counted_as_frames() {
    let summary = Bench::new().run(&format!("--frames 30 {BOARDS} link.tx_antennas=8 link.rx_antennas=8"));
    assert_eq!(["frames_detected", "frames_received"].map(|key| number(&summary, key)), [30.0; 2], "{summary}");
}

#[test]
fn a_replay_without_its_reports_is_not_called_weak_and_its_advice_works() {
    let (bench, link) = (Bench::new(), format!("{BOARDS} channel.doppler_hz=30"));
    let replay = |settings: &str| {
        bench.run(&format!("record --frames 400 recorder.path=take recorder.overwrite=true {link} {settings}"));
        bench.write("bare.cf32", bench.read("take.sigmf-data"));
        bench.run("replay player.path=bare.cf32 player.format=cf32_le player.channels=2 link.alignment=on")
    };
    let said = replay("")["diagnosis"].to_string();
    assert!(said.starts_with("\"This recording holds no CSI") && said.contains("feedback.bits=none"), "{said}");
    let open = replay("feedback.bits=none");
    assert!(open["frames_received"] == 400 && number(&open, "ber") < 2e-3, "{open}");
}

#[test]
fn without_alignment_the_link_has_no_such_blocks_and_bad_settings_are_refused() {
    let bench = Bench::new();
    let [off, on] = ["off", "on"].map(|state| bench.stdout(&format!("check loopback link.alignment={state}")));
    assert!(
        !off.contains("\"aligner\"")
            && on.contains("channel.out -> aligner.in")
            && on.contains("aligner.skew -> deskewer.skew")
    );
    bench.write("aligned.toml", on);
    let [plain, passed] =
        ["loopback", "aligned.toml link.alignment=off"].map(|graph| bench.run(&format!("{graph} --frames 50")));
    assert!(counts(&plain) == counts(&passed) && plain["boards"].is_null() && passed["boards"].is_null(), "{passed}");
    bench.fails(2, "run channel.rx_delays=1,2,3", &["rx_delays has 3 values for 2 antennas"]);
    bench.fails(2, "run link.alignment=on link.csi=perfect", &["link.csi=perfect", "link.alignment=on"]);
    bench.fails(2, "check hackrf-array tx.args=driver=a;driver=b;driver=c", &["3 boards", "2 antennas"]);
    bench.fails(2, "check hackrf-array rx.gains=1;2;3", &["rx.gains has 3 parts for 2 boards"]);
}
