//! The automatic receive gain, the transmit gain's safety, and the advice when nothing is heard.

use crate::air::Clock;
use crate::radios::*;
use crate::*;

/// The receiver's input in dBFS and without DC, from a recording of it.
fn recorded_level(bench: &Bench) -> f64 {
    let parts: Vec<f64> =
        bench.read("take.sigmf-data").as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect();
    let start = &parts[parts.len() / 4..parts.len() / 2];
    let mean = |of: &dyn Fn(f64) -> f64, part: usize| {
        start.iter().skip(part).step_by(2).map(|&x| of(x)).sum::<f64>() * 2.0 / start.len() as f64
    };
    10.0 * [0, 1].map(|part| mean(&|x| x * x, part) - mean(&|x| x, part).powi(2)).iter().sum::<f64>().log10()
}

fn with_recorder(bench: &Bench, flowgraph: &str) {
    let text = bench.stdout(&format!("show {flowgraph}")).replace("\"rx ->", "\"rx -> tap\", \"rx ->");
    bench.write("mine.toml", text + "[tap]\ntype='recorder'\npath='take'");
}

#[test]
fn the_gain_finds_the_level_before_any_frame_counts() {
    for (loss_db, is_hackrf) in [(60, false), (5, false), (45, true), (0, true)] {
        let (air, gain_db) = (&format!("AIR_LOSS_DB={loss_db}"), if is_hackrf { 47.0 } else { 89.0 });
        let bench = if is_hackrf { hackrfs(air) } else { usrps(air) };
        with_recorder(&bench, if is_hackrf { "hackrf" } else { "usrp" });
        let radios = if is_hackrf {
            format!("{HACKRF} link.sample_rate=8M tx.timeout_s=300 rx.timeout_s=300 rx.backlog_ms=1e9")
        } else {
            format!("{LINK} {TX} {RX}")
        };
        let summary = bench.start(&format!("run mine.toml --frames 500 {radios} tx.gains={gain_db}")).summary();
        assert_eq!(counts(&summary)[..3], [500.0, 500.0, 0.0], "{summary}");
        assert!(
            number(&summary, "ber") < 1e-5 && (recorded_level(&bench) + 15.0).abs() < 2.5,
            "{} {summary}",
            recorded_level(&bench)
        );
        assert!(
            (1.0..=5.0).contains(&number(&summary, "gain_changes"))
                && number(&summary, "gain_changes_after_settling") == 0.0,
            "{summary}"
        );
        assert!(
            number(&summary, "samples_while_gain_settled") > 0.0
                && summary["diagnosis"].as_str().is_none_or(|note| !note.contains("Clipping"))
        );
        let transmit_gains = logged(&bench, if is_hackrf { "txvga" } else { "loudest" });
        assert!(
            transmit_gains.iter().all(|&db| db <= gain_db)
                && transmit_gains.contains(&gain_db)
                && !logged(&bench, "amplifier").contains(&1.0)
        );
    }
}

#[test]
fn the_gain_moves_again_only_for_clipping_or_a_lasting_change() {
    // The step comes after half a second, and the run lasts three.
    for (step_db, changes) in [(4, 0.0..=0.0), (-10, 1.0..=1.0), (18, 1.0..=3.0)] {
        let bench = usrps(&format!("AIR_STEP_AT=1e6 AIR_STEP_DB={step_db} AIR_SNR_DB=40"));
        let summary = bench.start(&format!("run usrp --frames 1200 {LINK} {TX} {RX}")).summary();
        assert!(changes.contains(&number(&summary, "gain_changes_after_settling")), "{step_db}: {summary}");
        // What the change spoils is lost and counted, and at most the frame that the step itself hit is wrong.
        assert!(
            number(&summary, "frame_errors") <= 1.0 && (number(&summary, "frames_lost") > 0.0) == (step_db != 4),
            "{step_db}: {summary}"
        );
        assert!(number(&summary, "frames_received") > 1000.0, "{summary}");
    }
}

#[test]
fn a_receiver_that_waits_at_full_gain_takes_a_transmitter_that_starts() {
    let bench = usrps("");
    let (tx, rx) = two_ends("usrp", &format!("{LINK} {TX} tx.gains=25"), &format!("{LINK} {RX}"));
    let clock = Clock::holding(&bench, 600_000);
    let receiver = bench.start(&format!("{rx} --frames 100"));
    clock.wait_until_held();
    let _transmitter = bench.start(&tx);
    let summary = receiver.summary();
    assert_eq!(counts(&summary)[..4], [100.0, 100.0, 0.0, 0.0], "{summary}");
    assert!(number(&summary, "gain_changes_after_settling") >= 1.0, "{summary}");
}

#[test]
fn no_signal_is_written_before_the_transmit_gain_is_confirmed() {
    let bench = usrps("");
    bench.start(&format!("run usrp --frames 20 {LINK} {TX},gain_resets=1 {RX} tx.gains=PGA=7")).summary();
    assert_eq!(logged(&bench, "loudest"), [7.0]);
    let bench = usrps("");
    bench.fails(1, &format!("run usrp {LINK} {TX},gain_resets=2 {RX}"), &["kept PGA at 89.75 dB", "when set to 0 dB"]);
    assert!(!bench.text("air.log").contains("transmit gain"));
}

#[test]
fn wrong_gains_are_refused() {
    let bench = usrps("");
    for (setting, cause) in [
        ("tx.gains=auto", "never raises"),
        ("tx.gains=20 tx.max_gain_db=15", "more than max_gain_db"),
        ("rx.gains=90", "range of 0 to 76"),
        ("rx.gains=12,5", "decimal point"),
        ("rx.gains=PGA=12,5", "decimal point"),
        ("rx.gains=loud", "not auto, a number"),
    ] {
        bench.fails(2, &format!("run usrp {LINK} {TX} {RX} {setting}"), &[cause]);
    }
    assert_eq!(Clock::of(&bench).now(), 0);
}

#[test]
fn the_gain_that_is_advised_for_a_weak_signal_makes_the_link_work() {
    let cases = [("usrp", 35, 0), ("usrp", 35, 20), ("usrp", 35, 36), ("hackrf", 30, 0)];
    for (flowgraph, loss_db, gain_db) in cases {
        let run = |gain: &str| {
            let bench = hackrfs(&format!("BOARDS=B210:1,B210:2 AIR_LOSS_DB={loss_db}"));
            bench.start(&format!("run {flowgraph} --frames 100 {} tx.gains={gain}", crate::boards::PATIENT)).summary()
        };
        let said = run(&gain_db.to_string())["diagnosis"].to_string();
        let advised = said.split_once("tx.gains=").and_then(|(_, rest)| rest.split(' ').next()).expect(&said);
        let summary = run(advised);
        assert!((22.0..31.0).contains(&number(&summary, "snr_db")) && bad_frames(&summary) == 0.0, "{said} {summary}");
    }
    let broken = usrps("BOARDS=B210:1,B210:2 AIR_LOSS_DB=120");
    let said =
        broken.start(&format!("run usrp --frames 50 {} tx.gains=65", crate::boards::PATIENT)).summary()["diagnosis"]
            .to_string();
    assert!(said.contains("extra loss of 34 dB or more") && !said.contains("tx.gains"), "{said}");
}

#[test]
fn a_run_that_hears_nothing_says_what_to_try_in_order() {
    let advice = |air: &str, line: &str| {
        let summary = usrps(air).start(&format!("run {line} --seconds 0.3 {LINK}")).summary();
        summary["diagnosis"].as_str().unwrap().to_owned()
    };
    let in_order = |text: String, parts: &[&str]| {
        let places: Vec<Option<usize>> = parts.iter().map(|part| text.find(part)).collect();
        assert!(places.is_sorted() && places[0].is_some(), "{text}");
    };
    let (both, faint) = (format!("usrp {TX} {RX}"), "AIR_LOSS_DB=35");
    in_order(
        advice(faint, &both),
        &[
            "76 dB of gain, the most",
            "(1) The signal is at least 27 dB too weak",
            "tx.gains=27 ",
            "(2)",
            "tx's port TX/RX to rx's port RX2",
        ],
    );
    in_order(advice("AIR_SNR_DB=-20", &both), &["(1) Something else is strong at 2.45 GHz", "(2) The signal"]);
    let alone = format!("usrp-rx {RX} reports.bind=0 reports.peer={}", free_port());
    in_order(
        advice("", &format!("{alone} rx.gains=0")),
        &[
            "0 dB of gain.",
            "(1) Set rx.gains=auto",
            "(2) Check that the transmitter runs",
            "(3) Check the cable",
            "(4) The signal is at least 27 dB",
        ],
    );
}

#[test]
fn the_signal_on_which_the_gain_is_found_has_passed_before_the_receiver_listens() {
    let bench = hackrfs("AIR_LOSS_DB=30");
    with_recorder(&bench, "hackrf");
    bench.start(&format!("run mine.toml --frames 20 {} tx.gains=40", crate::boards::PATIENT)).summary();
    let meta: Value = serde_json::from_str(&bench.text("take.sigmf-meta")).unwrap();
    let start = number(&meta["annotations"][0], "core:sample_start") as usize;
    let in_phase: Vec<f32> =
        bench.read("take.sigmf-data").as_chunks().0.iter().step_by(2).map(|&bytes| f32::from_le_bytes(bytes)).collect();
    // Differences leave the DC out.
    let power = |part: &[f32]| part.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f32>();
    let loudest = in_phase[..start - 100].chunks_exact(1000).map(power).reduce(f32::max).unwrap();
    assert!(loudest < 0.01 * power(&in_phase[start..][..1000]), "{loudest} before sample {start}");
}
