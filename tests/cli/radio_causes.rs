//! What a new user does wrong with radios, and what gcmb then says first.

use crate::air::Clock;
use crate::boards::PATIENT;
use crate::radios::*;
use crate::sweeps::points;
use crate::*;

const B210S: &str = "BOARDS=B210:1,B210:2";

fn said(bench: &Bench, line: &str) -> String {
    let summary = bench.start(&format!("run {line} {PATIENT}")).summary();
    summary["diagnosis"].as_str().unwrap_or_default().to_owned()
}

#[track_caller]
fn assert_begins(text: &str, start: &str) {
    assert!(text.starts_with(start), "{text}");
}

#[test]
fn a_hackrf_at_a_low_gain_is_told_of_its_converter() {
    for gain in [0, 16, 24] {
        let text = said(&hackrfs("AIR_LOSS_DB=30"), &format!("hackrf --frames 60 tx.gains=35 rx.gains={gain}"));
        assert_begins(&text, "The receive gain is too low");
    }
}

#[test]
fn a_hackrfs_noise_figure_depends_on_its_lna_and_the_automatic_gain_raises_that_first() {
    let snr_db = |gains: &str| {
        let line = format!("run hackrf --frames 60 {PATIENT} tx.gains=35 rx.gains={gains}");
        number(&hackrfs("AIR_LOSS_DB=30").start(&line).summary(), "snr_db")
    };
    let (automatic, starved) = (snr_db("auto"), snr_db("LNA=8,VGA=40"));
    assert!((25.0..28.0).contains(&automatic) && (15.0..18.0).contains(&starved), "{automatic} {starved}");
}

#[test]
fn an_unplugged_cable_a_dead_antenna_and_another_frequency_come_first() {
    let text = said(&hackrfs("AIR_LOSS_DB=150"), "hackrf --frames 300 tx.gains=40");
    assert!(text.contains("(1) Check the path") && !text.contains("Something else"), "{text}");
    let bench = || usrps(&format!("{B210S} AIR_LOSS_DB=35 AIR_DEAD=1"));
    let hurried = bench().start(&format!("run usrp --frames 100 {PATIENT} tx.gains=65 rx.backlog_ms=0")).summary();
    assert_begins(hurried["diagnosis"].as_str().unwrap(), "Receive antenna 1 is dead");
    let text = said(&bench(), "usrp --frames 100 tx.gains=65 rx.frequency_hz=2.46G");
    assert_begins(&text, "The ends are tuned to different frequencies: 2450 MHz and 2460 MHz");
}

#[test]
fn the_advised_gain_makes_the_link_work() {
    for (gain, fading) in [(20, ""), (35, ""), (42, ""), (42, "AIR_DOPPLER_HZ=20")] {
        let run = |gain: u32| {
            let line = format!("run usrp --frames 400 {PATIENT} tx.gains={gain}");
            usrps(&format!("{B210S} AIR_LOSS_DB=35 {fading}")).start(&line).summary()
        };
        let text = run(gain)["diagnosis"].as_str().unwrap().to_owned();
        let advised = text.split("tx.gains=").nth(1).and_then(|rest| rest.split(' ').next()?.parse().ok());
        let summary = run(advised.expect(&text));
        assert!(
            number(&summary, "ber") < 1e-3 && !summary["diagnosis"].to_string().contains("too weak"),
            "{text} {summary}"
        );
    }
}

#[test]
fn ends_that_differ_are_told_how() {
    for (air, there, here, words) in [
        ("", "link.cyclic_prefix=32", "", "decode with link.cyclic_prefix=32."),
        ("", "link.cyclic_prefix=8", "", "decode with link.cyclic_prefix=8."),
        ("", "link.fft_size=128", "", "decode with link.fft_size=128."),
        ("AIR_TX_ANTENNAS=1", "link.layout=subbands link.fft_size=128", "", "link.layout=subbands link.fft_size=128"),
        (
            "AIR_TX_RATE=10e6 AIR_TX_ANTENNAS=2",
            "link.fft_size=128",
            "link.fft_size=128 link.sample_rate=5M link.rx_antennas=1 link.scheme=one-beam",
            "The transmitter runs at about 10.0 MS/s",
        ),
    ] {
        let bench = usrps(&format!("{B210S} AIR_LOSS_DB=35 {air}"));
        let shared = format!("--json link.frequency_hz=2.45G reports.bind=0 reports.peer={}", free_port());
        let clock = Clock::holding(&bench, 100_000);
        let _transmitter = bench.start(&format!("run usrp-tx {shared} tx.timeout_s=300 tx.gains=65 {there}"));
        clock.wait_until_held();
        let summary = bench.start(&format!("run usrp-rx --seconds 0.1 {shared} rx.timeout_s=300 {here}")).summary();
        assert!(summary["diagnosis"].as_str().is_some_and(|text| text.contains(words)), "{there}: {summary}");
    }
}

#[test]
fn a_level_that_can_do_damage_is_warned_of_at_both_ends() {
    let run = |loss_db: u32, gain: u32| {
        let line = format!("run usrp --frames 50 {PATIENT} tx.gains={gain}");
        usrps(&format!("{B210S} AIR_LOSS_DB={loss_db}")).start(&line).end(0)
    };
    let (summary, notes) = run(0, 75);
    assert!(notes.contains("attenuator of at least 20 dB") && summary.contains("The receiver is at risk"), "{notes}");
    let (summary, notes) = run(20, 50);
    assert!(!notes.contains("warning") && !summary.contains("at risk"), "{notes}");
}

#[test]
fn one_limesdr_is_both_ends_on_one_frequency() {
    let both = "tx.args=driver=lime,serial=1 rx.args=driver=lime,serial=1";
    let summary = usrps("BOARDS=LimeSDR:1").start(&format!("run usrp --frames 50 {PATIENT} {both}")).summary();
    assert_eq!(counts(&summary)[..4], [50.0, 50.0, 0.0, 0.0]);
}

#[test]
fn a_pluto_is_told_of_its_gaps_and_of_its_second_channel() {
    let (bench, pluto) = (usrps("BOARDS=Pluto:usb:1,Pluto:usb:2"), "tx.args=plutosdr rx.args=plutosdr");
    let (summary, notes) =
        bench.start(&format!("run hackrf --frames 100 {PATIENT} {pluto} link.sample_rate=4M")).end(0);
    assert!(notes.contains("above 2.5 MS/s") && bad_frames(&serde_json::from_str(&summary).unwrap()) > 0.0, "{notes}");
    bench.fails(2, &format!("run usrp {PATIENT} {pluto}"), &["SoapyPlutoSDR offers one channel"]);
}

#[test]
fn probe_takes_a_bare_driver_and_gives_the_range_that_gains_has() {
    assert!(hackrfs("").stdout("probe hackrf").contains("gain: 0 dB to 102 dB"));
    hackrfs("").fails(2, &format!("run hackrf {PATIENT} rx.gains=103"), &["0 to 102 dB"]);
}

#[test]
fn a_sweep_leaves_out_whole_rounds_and_never_hurries() {
    let line = format!(
        "usrp --modes gcmb/qam16,gc/qam16,svd/qam16 --frames 150 link.frequency_hz=2.45G link.sample_rate=1.92M {TX}"
    );
    for fault in ["overflow_at=1.5e6", "drop_at=1.5e6"] {
        let bench = usrps("");
        let rows = points(&bench, &format!("{line} {RX},{fault} --out a.csv"));
        for row in &rows {
            assert_eq!(counts(row)[..4], [150.0, 150.0, 0.0, 0.0], "{row}");
            assert!(row["caveat"].as_str().unwrap().contains("left out, of all modes alike"), "{row}");
        }
        assert!(bench.stdout("merge a.csv").contains("skipped"));
    }
    // Every frame is late, so only one round in 16 is decoded.
    let late = format!("usrp --modes gc/qam16,sm/qam16 --frames 160 {} {TX} {RX} rx.backlog_ms=0", &LINK[7..]);
    for row in points(&usrps(""), &late) {
        assert_eq!(counts(&row)[..4], [10.0, 10.0, 0.0, 0.0], "{row}");
        assert!(
            row["counters"]["rounds_skipped_for_load"] == 150 && row["counters"]["frames_with_less_effort"].is_null()
        );
    }
}

#[test]
fn the_theory_of_a_sweep_holds_across_a_change_of_the_receive_gain() {
    for step_db in [0, 15] {
        let bench = usrps(&format!("AIR_SNR_DB=15 AIR_STEP_AT=1.5e6 AIR_STEP_DB={step_db}"));
        let row = &points(&bench, &format!("usrp +link.scheme=gcmb --frames 600 {} {TX} {RX}", &LINK[7..]))[0];
        assert_eq!(row["caveat"].as_str().is_some_and(|words| words.contains("gain followed")), step_db > 0, "{row}");
        assert_eq!(number(&row["counters"], "gain_changes_after_settling") > 0.0, step_db > 0, "{row}");
        assert!((0.4..1.2).contains(&(number(row, "theory_ber") / number(row, "ber"))), "{row}");
    }
}

#[test]
fn a_sweep_on_a_cable_says_why_the_schemes_share_a_curve() {
    let bench = hackrfs("AIR_LOSS_DB=30");
    points(
        &bench,
        &format!("hackrf +link.scheme=gcmb,svd --frames 30 --plot a.svg --out a.csv tx.gains=35 {}", &PATIENT[7..]),
    );
    assert!(bench.stdout("merge a.csv").contains("as on a cable") && bench.text("a.svg").contains("beams"));
    assert!(bench.text("a.svg").contains("aaa1") && !bench.text("a.svg").contains("0aaa1"));
}

#[test]
fn a_scan_finds_a_transmitter_avoids_it_and_sends_nothing() {
    let scan = "scan virtual_usrp,serial=B --from 2440M --to 2460M --sample-rate 1.92M --seconds 0.02 --json";
    let bench = usrps("");
    let empty = bench.start(scan).summary();
    assert!(empty["occupied"].as_array().unwrap().is_empty() && !bench.text("air.log").contains("transmit"), "{empty}");
    let clock = Clock::holding(&bench, 100_000);
    let _transmitter = bench.start(&format!("run usrp-tx {LINK} {TX} reports.bind=0 reports.peer={}", free_port()));
    clock.wait_until_held();
    let found = bench.start(scan).summary();
    let [signal] = &found["occupied"].as_array().unwrap()[..] else { panic!("{found}") };
    let [from, to] = ["from_hz", "to_hz"].map(|key| number(signal, key) / 1e6 - 2450.0);
    assert!((-2.5..-0.7).contains(&from) && (0.7..2.5).contains(&to), "{found}");
    assert!((number(&found, "quietest_hz") - 2450e6).abs() > 4e6 && found["is_free"] == true, "{found}");
    bench.fails(2, "scan virtual_usrp --from 2G --to 1G", &["--from", "exchange"]);
}
