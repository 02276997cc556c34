//! Known boards as they come, and drivers that misbehave.

use crate::radios::*;
use crate::*;

pub const PATIENT: &str = "--json link.frequency_hz=2.45G tx.timeout_s=300 rx.timeout_s=300 rx.backlog_ms=1e9";

/// Runs 100 frames between two of the `boards`, and checks that all came whole and that nothing went wrong.
#[track_caller]
fn clean_run(boards: &str, line: &str) -> (Bench, Value) {
    clean_frames(boards, line, 100.0)
}

/// The same with more frames than all queues can hold, so that some must follow a report however the threads are timed.
#[track_caller]
fn closed_run(boards: &str, line: &str) -> (Bench, Value) {
    let (bench, summary) = clean_frames(boards, line, 800.0);
    assert!(number(&summary, "closed_loop_share") > 0.0, "{summary}");
    (bench, summary)
}

#[track_caller]
fn clean_frames(boards: &str, line: &str, frames: f64) -> (Bench, Value) {
    let bench = usrps(&format!("BOARDS={boards} AIR_PPM=2"));
    let summary = bench.start(&format!("run {line} --frames {frames} {PATIENT}")).summary();
    assert_eq!(counts(&summary)[..3], [frames, frames, 0.0], "{summary}");
    assert!(number(&summary, "ber") < 1e-5, "{summary}");
    let is_mute = boards.contains("bladeRF") || boards.contains("Pluto");
    let none =
        [is_mute, is_mute || boards.contains("Lime")].map(|is_mute| if is_mute { Value::Null } else { 0.into() });
    assert_eq!([&summary["overflows"], &summary["underflows"]], none.each_ref(), "{summary}");
    let log = bench.text("air.log");
    assert!(log.contains("ended with zeros") && !log.contains("as it came"), "{log}");
    (bench, summary)
}

fn radios_named(summary: &Value) -> Vec<String> {
    summary["radios"]
        .as_array()
        .unwrap()
        .iter()
        .map(|radio| radio.as_str().unwrap().split(',').next().unwrap().into())
        .collect()
}

#[test]
fn boards_with_unlike_channel_counts_make_an_array() {
    for (boards, tx, rx) in [("B210:A,B200:B", 2, 1), ("B200:A,B210:B", 1, 2)] {
        let bench = usrps(&format!("BOARDS={boards} AIR_PPM=2 AIR_TX_ANTENNAS={tx} AIR_DOPPLER_HZ=1"));
        // An automatic gain would follow the fades, and lose frames at each change.
        let array = format!("link.tx_antennas={tx} link.rx_antennas={rx} link.scheme=mrt link.fec=ldpc-1/2");
        let summary = bench.start(&format!("run usrp --frames 800 rx.gains=25 {array} {PATIENT}")).summary();
        assert!(
            counts(&summary)[..4] == [800.0, 800.0, 0.0, 0.0] && number(&summary, "closed_loop_share") > 0.0,
            "{summary}"
        );
    }
}

#[test]
fn two_b210s_run_as_they_come() {
    let (bench, summary) = closed_run("B210:31A,B210:31B", "usrp");
    assert_eq!(radios_named(&summary), ["tx: B210 31A", "rx: B210 31B"]);
    assert!(logged(&bench, "transmit queue")[0] > 0.02 && logged(&bench, "receive queue")[0] > 0.02);
    assert_eq!(logged(&bench, "loudest"), [0.0]);
}

#[test]
fn a_b210_keeps_its_rate_its_filter_and_its_offset() {
    let (bench, summary) =
        clean_run("B210:31A,B210:31B", "usrp link.sample_rate=20M tx.bandwidth_hz=18M rx.bandwidth_hz=18M");
    assert_eq!(number(&summary, "sample_rate"), 20e6);
    assert_eq!([logged(&bench, "transmit filter"), logged(&bench, "receive filter")], [[18e6]; 2]);
    let (bench, _) = clean_run("B210:31A,B210:31B", "usrp link.sample_rate=8M rx.lo_offset_hz=5M");
    assert_eq!([logged(&bench, "receive offset"), logged(&bench, "receive filter")], [[5e6], [18e6]]);
    for beyond in ["link.sample_rate=20M rx.lo_offset_hz=15M", "link.sample_rate=20M tx.lo_offset_hz=2M"] {
        bench.fails(1, &format!("run usrp {PATIENT} {beyond}"), &["no room for lo_offset_hz beyond 1.80 MHz"]);
    }
    // The driver echoes a filter that is wider than its clock.
    let (_, summary) = clean_run("B210:31A,B210:31B", "usrp rx.bandwidth_hz=50M");
    assert!(summary["radios"][1].as_str().unwrap().contains("filter 20.0 MHz"), "{summary}");
    // The transmitter opens the board, and the offset is the receiver's alone.
    let one = "tx.args=driver=uhd,serial=31A rx.args=driver=uhd,serial=31A";
    assert_eq!(
        logged(&clean_run("B210:31A", &format!("usrp {one} rx.lo_offset_hz=5.5M")).0, "receive offset"),
        [5.5e6]
    );
}

#[test]
fn a_sweep_gives_a_b210_each_rate_that_it_names() {
    for (boards, opened) in [("", 8), ("tx.args=driver=uhd,serial=1 rx.args=driver=uhd,serial=1", 4)] {
        let bench = usrps("BOARDS=B210:1,B210:2");
        let rows = bench
            .start(&format!("sweep usrp --frames 20 {PATIENT} {boards} --vary=link.sample_rate=20M,25M,10M,7M"))
            .summary();
        let mut rates: Vec<f64> = rows
            .as_array()
            .unwrap()
            .iter()
            .map(|row| (number(row, "samples") / number(row, "signal_s")).round())
            .collect();
        rates.sort_by(f64::total_cmp);
        assert_eq!((rates, bench.text("air.log").matches("opened").count()), (vec![7e6, 10e6, 20e6, 25e6], opened));
    }
}

#[test]
fn the_two_ends_get_two_boards_unless_the_user_names_one() {
    for (named, expected) in
        [("tx.args=driver=uhd,serial=31B", "31B 31A"), ("rx.args=driver=uhd,serial=31A", "31B 31A")]
    {
        let (_, summary) = clean_run("B210:31A,B210:31B", &format!("usrp {named}"));
        assert_eq!(radios_named(&summary).join(" ").replace("tx: B210 ", "").replace("rx: B210 ", ""), expected);
    }
    let alone = usrps("BOARDS=B210:31A");
    for named in ["", "tx.args=driver=uhd,serial=31A", "rx.args=driver=uhd,serial=31A"] {
        alone.fails(2, &format!("run usrp {PATIENT} {named}"), &["only one board", "add serial=31A"]);
    }
    let both = "tx.args=driver=uhd,serial=31A rx.args=driver=uhd,serial=31A tx.bandwidth_hz=9M";
    let (bench, summary) = clean_run("B210:31A,B210:31B", &format!("usrp {both}"));
    assert_eq!(radios_named(&summary), ["tx: B210 31A", "rx: B210 31A"]);
    assert_eq!(logged(&bench, "transmit filter"), [9e6]);
    assert!(bench.stdout("probe driver=uhd").contains("  serial=31A\n  serial=31B\n"));
}

#[test]
fn networked_usrps_run_as_they_come() {
    let (_, summary) = closed_run("X310:X1,X310:X2", "usrp");
    assert_eq!(radios_named(&summary), ["tx: X310 X1", "rx: X310 X2"]);
    let four = "link.scheme=pcmb link.antennas=4 link.constellation=qam4";
    let combined = format!("usrp {four} tx.args=driver=uhd,addr0=X1,addr1=a rx.args=driver=uhd,addr0=X2,addr1=b");
    let sources = "tx.clock_source=external tx.time_source=External rx.clock_source=external rx.time_source=external";
    let (bench, _) = clean_run("X310:X1,X310:X2", &format!("{combined} {sources}"));
    bench.fails(2, &format!("run {combined} {PATIENT}"), &["shared 10 MHz and PPS"]);
    assert!(bench.stdout("probe driver=uhd,addr0=X1,addr1=a").contains("4 channel(s)"));

    let (bench, summary) = closed_run("n310:N1,n310:N2", &format!("usrp {four} tx.gains=12.5"));
    assert_eq!((logged(&bench, "loudest"), number(&summary, "sample_rate")), (vec![12.5], 125e6 / 13.0));
    assert!(summary["radios"][0].as_str().unwrap().contains("channel 3: gain=12.5 TX/RX"), "{summary}");
    bench.fails(2, &format!("run usrp {PATIENT} tx.gains=dsa=3"), &["no named gains", "from 0 to 65"]);
}

#[test]
fn a_missing_reference_is_named() {
    let line = format!("run usrp {LINK} {TX} {RX},no_reference=1 rx.clock_source=external rx.timeout_s=0.2");
    usrps("").fails(1, &line, &["does not lock to its external reference"]);
}

#[test]
fn two_limesdrs_run_as_they_come() {
    let lime = "usrp tx.args=driver=lime rx.args=driver=lime tx.lo_offset_hz=-7M rx.lo_offset_hz=6M";
    let (bench, summary) = closed_run("LimeSDR:0009060B0047,LimeSDR:0009070C0011", lime);
    assert_eq!(radios_named(&summary), ["tx: LimeSDR-USB 0009060B0047", "rx: LimeSDR-USB 0009070C0011"]);
    assert_eq!([logged(&bench, "transmit offset"), logged(&bench, "receive offset")], [[-7e6], [6e6]]);
    assert!(logged(&bench, "lead")[0] < 0.02 && summary["counters"].get("clocks_abandoned").is_none());
}

#[test]
fn a_bladerf_transmits_at_the_gain_that_is_shown() {
    let cases = [
        ("", 0.0, "gain=-23.75 dsa=-89.75 "),
        ("tx.gains=dsa=-80", 9.75, ": dsa=-80 "),
        ("tx.gains=-10", 13.75, "gain=-10 dsa=-76 "),
    ];
    for (gains, above_least, shown) in cases {
        let line = format!("usrp tx.args=driver=bladerf,starts_dry=1 rx.args=driver=bladerf {gains}");
        let (bench, summary) = closed_run("bladeRF:a1,bladeRF:b2", &line);
        assert_eq!(logged(&bench, "loudest"), [above_least]);
        assert!(summary["radios"][0].as_str().unwrap().contains(shown), "{summary}");
    }
}

#[test]
fn boards_with_one_channel_run_in_the_subband_layouts() {
    let pluto = "tx.args=driver=plutosdr rx.args=driver=plutosdr link.sample_rate=2.5M";
    let (bench, summary) = closed_run("Pluto:usb:1.4,Pluto:usb:2.7", &format!("hackrf {pluto}"));
    assert_eq!(radios_named(&summary), ["tx: ADALM-PLUTO 10441.4", "rx: ADALM-PLUTO 10442.7"]);
    bench.fails(2, &format!("run usrp {PATIENT} {pluto}"), &["hackrf flowgraphs", "driver=plutosdr"]);
    let shared = pluto.replace("plutosdr", "plutosdr,one_context=1");
    bench.fails(2, &format!("run hackrf {PATIENT} {shared}"), &["to both ends", "a process of its own"]);
    clean_run("B200:1,B200:2", "hackrf tx.args=driver=uhd rx.args=driver=uhd");
}

#[test]
fn two_hackrfs_are_told_apart_and_the_amplifier_really_comes_on() {
    let bench = hackrfs("AIR_SNR_DB=16");
    let summary = bench
        .start(&format!("run hackrf --frames 60 {PATIENT} link.sample_rate=4M tx.gains=AMP=14 rx.gains=LNA=20,VGA=3"))
        .summary();
    let names = radios_named(&summary);
    assert!(
        names[0].ends_with("aaa1") && names[1].ends_with("bbb2") && logged(&bench, "amplifier").contains(&1.0),
        "{summary}"
    );
    // The driver would echo 20 and 3.
    assert!(summary["radios"][1].as_str().unwrap().contains("LNA=16 AMP=0 VGA=2 "), "{summary}");
    assert!((number(&summary, "snr_db") - 30.0).abs() < 6.0 && number(&summary, "frames_lost") == 0.0, "{summary}");
}

#[test]
fn an_unknown_driver_with_those_boards_habits_works_too() {
    for (like, abandoned) in [("bladeRF", 2), ("LimeSDR", 1), ("n310", 0), ("B210", 0)] {
        let args = |end: &str| format!("{end}.args=driver=virtual_usrp,like={like},serial={end}");
        let ports = if like == "LimeSDR" { "tx.antennas=BAND2 rx.antennas=LNAH" } else { "" };
        let (bench, summary) = closed_run("", &format!("usrp {} {} {ports}", args("tx"), args("rx")));
        assert_eq!(logged(&bench, "loudest"), [0.0], "{like}");
        assert_eq!(summary["counters"]["clocks_abandoned"].as_u64().unwrap_or(0), abandoned, "{like}");
    }
}

#[test]
fn a_clock_that_stops_midway_gives_way_to_back_pressure() {
    let summary = usrps("").start(&format!("run usrp --frames 300 {LINK} {TX},freeze_at=6e5 {RX}")).summary();
    assert!(bad_frames(&summary) <= 2.0 && number(&summary, "clocks_abandoned") == 1.0, "{summary}");
}

#[test]
fn a_wild_or_jittery_timestamp_is_no_overflow() {
    for (fault, wild) in [("wild_at=4e5", 1), ("jitter=5", 0), ("jitter=900", 0)] {
        let summary = usrps("").start(&format!("run usrp --frames 200 {LINK} {TX} {RX},{fault}")).summary();
        assert_eq!((bad_frames(&summary), number(&summary, "overflows")), (0.0, 0.0), "{summary}");
        assert!(summary["counters"].get("samples_dropped").is_none(), "{summary}");
        assert_eq!(summary["counters"]["wild_timestamps"].as_u64().unwrap_or(0), wild);
    }
}

#[test]
fn a_call_that_never_returns_ends_the_run_with_the_summary() {
    let faults = [
        ("rx", "hang=find", "search", 0.0),
        ("tx", "hang=open", "opening", 0.0),
        ("rx", "hang=open", "opening", 0.0),
        ("rx", "hang_at=6e5", "a read", 30.0),
        ("tx", "hang_at=6e5", "a write", 30.0),
        ("tx", "hang=stop", "stopping", 200.0),
        ("tx", "hang=close", "closing", 200.0),
        ("rx", "hang=close", "closing", 200.0),
    ];
    let start = |(end, fault, ..): (&str, &str, &str, f64)| {
        let (bench, args) = (usrps(""), format!("{},{fault} {end}.timeout_s=3", if end == "tx" { TX } else { RX }));
        // A receiver that hangs would keep the virtual air from moving for a patient transmitter.
        let process = bench.start(&format!("run usrp --frames 200 {LINK} {TX} {RX} tx.timeout_s=10 {args}"));
        (bench, process)
    };
    for ((end, fault, words, frames), (_bench, process)) in faults.into_iter().zip(faults.map(start)) {
        let (summary, message) = process.end(1);
        let line = message.lines().last().unwrap();
        assert!(
            line.contains(&format!("block \"{end}\"")) && line.contains(words) && line.contains("has not returned"),
            "{fault}: {message}"
        );
        assert!(number(&serde_json::from_str(&summary).unwrap(), "frames_received") >= frames, "{fault}: {summary}");
    }
}

#[test]
fn a_narrow_link_runs_on_hackrfs_at_their_best_rate_and_off_their_centre() {
    let bench = hackrfs("AIR_LOSS_DB=30 AIR_PPM=40");
    let narrow = "link.frequency_hz=915M link.sample_rate=1M tx.oversampling=8 rx.oversampling=8 tx.gains=30";
    let (summary, notes) = bench.start(&format!("run hackrf --frames 100 {PATIENT} {narrow}")).end(0);
    let summary: Value = serde_json::from_str(&summary).unwrap();
    assert_eq!(counts(&summary)[..4], [100.0, 100.0, 0.0, 0.0], "{summary}");
    assert!(number(&summary, "sample_rate") == 1e6, "{summary}");
    assert!(notes.lines().all(|note| !note.contains("warning") || note.contains("on a bare cable")), "{notes}");
    assert!(
        logged(&bench, "frequency").contains(&914_333_333.0) && summary["impairments"]["spurs"][0].is_null(),
        "{summary}"
    );
    assert!(
        summary["radios"][1].as_str().unwrap().contains("8.00 MS/s, oversampled by 8 at an IF of 667 kHz"),
        "{summary}"
    );

    // A rate that leaves no room is kept, and one that is too low gets advice.
    for (rate, said) in [(20e6, "can oversample only by 1"), (1e6, "set rx.oversampling=8")] {
        let (summary, notes) =
            bench.start(&format!("run hackrf --frames 10 {PATIENT} link.sample_rate={rate} tx.gains=40")).end(0);
        assert!(
            number(&serde_json::from_str(&summary).unwrap(), "sample_rate") == rate && notes.contains(said),
            "{notes}"
        );
    }
    bench.fails(2, &format!("run hackrf {PATIENT} tx.if_hz=5M"), &["if_hz", "4.00 MHz"]);
}

#[test]
fn a_hackrf_pros_filter_passes_the_oversampled_link_and_is_named_when_it_does_not() {
    let run = |more: &str| {
        let (summary, notes) =
            hackrfs("HACKRF_PRO=1").start(&format!("run hackrf --frames 60 {PATIENT} {more}")).end(0);
        (number(&serde_json::from_str(&summary).unwrap(), "ber"), notes.contains("raise rx.oversampling"))
    };
    assert!(matches!([run(""), run("tx.oversampling=1 rx.oversampling=1")], [(0.0, false), (1e-6.., true)]));
}

#[test]
fn a_dongles_gain_runs_the_right_way_and_it_takes_no_lo_offset() {
    for (board, driver) in [("RTL", "rtlsdr"), ("RSP1A", "sdrplay")] {
        let bench = hackrfs(&format!("BOARDS={board}:1 AIR_LOSS_DB=45 AIR_TX_RATE=8e6"));
        let line = format!(
            "run hackrf --frames 40 {PATIENT} link.sample_rate=1M tx.oversampling=8 tx.gains=40 rx.args=driver={driver}"
        );
        let summary = bench.start(&line).summary();
        assert_eq!(counts(&summary)[..4], [40.0, 40.0, 0.0, 0.0], "{summary}");
        assert!(
            logged(&bench, "receive gain").len() == 1 && summary["counters"]["stream_errors"].is_null(),
            "{summary}"
        );
        assert!(board == "RTL" || summary["radios"][1].as_str().unwrap().contains("IFGR=3"), "{summary}");
        bench.fails(2, &format!("{line} rx.lo_offset_hz=500k"), &["no digital tuner"]);
    }
}
