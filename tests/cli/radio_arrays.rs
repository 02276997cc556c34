//! Several boards as one array: four virtual HackRFs under Debian's real driver.

use crate::air::Clock;
use crate::alignment::{assert_near, of_boards};
use crate::radios::{bad_frames, hackrfs};
use crate::*;

const AIR: &str = "HACKRF_ARRAY=1 AIR_SNR_DB=22 AIR_PPM=-20 AIR_SECOND_PPM=20";
const LINK: &str = "--json link.frequency_hz=2.45G link.fec=ldpc-3/4 feedback.timeout_frames=400";
const TX: &str = "tx.timeout_s=300";
const RX: &str = "rx.timeout_s=300 rx.backlog_ms=1e9";

#[track_caller]
fn assert_closed(summary: &Value, most_bad: f64) {
    assert!(bad_frames(summary) <= most_bad && number(summary, "closed_loop_share") > 0.6, "{summary}");
    assert!(number(summary, "beam_match") > 0.9, "{summary}");
    assert_near(&of_boards(summary, "rx", "clock_offset_ppm"), &[20.0, -20.0], 1.0);
}

#[test]
fn four_hackrfs_close_the_loop_each_with_its_own_gain() {
    let summary = hackrfs(AIR)
        .start(&format!("run hackrf-array --frames 400 {LINK} {TX} {RX} rx.gains=auto;LNA=8,VGA=18"))
        .summary();
    assert_closed(&summary, 0.0);
    assert!(of_boards(&summary, "tx", "delay_samples").iter().sum::<f64>() > 1000.0, "{summary}");
    let radios: Vec<&str> = summary["radios"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
    let serials = ["aaa1", "bbb2", "ccc3", "ddd4"];
    assert!(
        radios.len() == 4 && radios.iter().zip(serials).all(|(radio, serial)| radio.contains(serial)),
        "{radios:?}"
    );
    assert!(radios[2].contains("automatic gain") && radios[3].contains("LNA=8 AMP=0 VGA=18"), "{radios:?}");
    assert_eq!(of_boards(&summary, "rx", "losses").len(), 2);
}

#[test]
fn each_transmitter_has_its_own_gain() {
    let levels = |gains: &str| {
        let line = format!("run hackrf-array --frames 200 {LINK} {TX} {RX} rx.gains=LNA=32,VGA=8 tx.gains={gains}");
        let summary = hackrfs("HACKRF_ARRAY=1 AIR_LOSS_DB=30").start(&line).summary();
        assert!(summary["diagnosis"].is_null() && bad_frames(&summary) == 0.0, "{summary}");
        let levels = of_boards(&summary, "tx", "level_dbfs");
        levels[0] - levels[1]
    };
    assert_near(&[levels("40;32") - levels("40")], &[8.0], 0.5);
}

#[test]
fn the_array_mends_itself_after_one_board_loses_samples_and_one_runs_dry() {
    let bench = hackrfs(&format!("{AIR} HACKRF_DROP_AT=170 HACKRF_DRY_AT=100"));
    let summary = bench.start(&format!("run hackrf-array --frames 1400 {LINK} {TX} {RX} rx.gains=26")).summary();
    assert_closed(&summary, 150.0);
    // Garbled frames are lost. Only those are wrong that a fault has cut, or in which one antenna is silent: twice the 4 that it may touch.
    assert!(number(&summary, "frames_lost") > 0.0 && number(&summary, "frame_errors") <= 12.0, "{summary}");
    assert!(
        of_boards(&summary, "tx", "realignments")[1] >= 2.0 && of_boards(&summary, "rx", "realignments")[1] >= 1.0,
        "{summary}"
    );
}

#[test]
fn the_skew_is_reported_between_two_computers() {
    let (bench, [near, far]) = (hackrfs(AIR), [free_port(), free_port()]);
    let link = format!("{LINK} link.layout=spatial link.fft_size=64 link.sample_rate=2M");
    let clock = Clock::holding(&bench, 100_000);
    let boards = |serials: [&str; 2]| serials.map(|serial| format!("driver=hackrf,serial={serial}")).join(";");
    let (tx, rx) = (boards(["aaa1", "bbb2"]), boards(["ccc3", "ddd4"]));
    let transmitter = bench.start(&format!(
        "run hackrf-tx {link} {TX} tx.oversampling=4 tx.args={tx} reports.bind={near} reports.peer={far}"
    ));
    clock.wait_until_held();
    let line = format!(
        "run hackrf-rx --frames 600 {link} {RX} rx.oversampling=4 rx.gains=26 rx.args={rx} reports.bind={far} reports.peer={near}"
    );
    let heard = bench.start(&line).summary();
    let sent = clock.stop(transmitter, "TERM");
    assert!(number(&heard, "frames_received") - number(&heard, "frame_errors") > 400.0, "{heard}");
    assert!(of_boards(&sent, "tx", "realignments").iter().sum::<f64>() >= 1.0, "{sent}");
}

#[test]
fn a_b210_sends_to_two_hackrfs_and_needs_no_beacons() {
    let bench = hackrfs(&format!("{AIR} BOARDS=B210:1"));
    let summary = bench
        .start(&format!("run hackrf-array --frames 400 {LINK} {TX} {RX} tx.args=driver=uhd tx.lead_ms=60"))
        .summary();
    assert_closed(&summary, 0.0);
    assert!(of_boards(&summary, "tx", "realignments").is_empty(), "{summary}");
}

#[test]
fn too_few_boards_and_boards_without_alignment_are_named() {
    let line = format!("run hackrf-array --frames 100 {LINK} {TX} {RX}");
    hackrfs("").fails(2, &line, &["needs 4 such boards", "aaa1", "bbb2"]);
    hackrfs(AIR).fails(
        2,
        &format!("{line} tx.args=driver=hackrf,serial=aaa1;driver=hackrf,serial=aaa1"),
        &["named twice in tx.args"],
    );
    hackrfs(AIR).fails(2, &format!("{line} tx.args=driver=hackrf"), &["driver=hackrf;driver=hackrf"]);
    let summary = hackrfs(AIR).start(&format!("{line} link.alignment=off")).summary();
    assert!(summary["diagnosis"].as_str().unwrap().contains("link.alignment=on"), "{summary}");
}
