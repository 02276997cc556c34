//! The radio blocks through the real libSoapySDR: Debian's HackRF driver over a stand-in libhackrf, and a virtual USRP.

use std::sync::LazyLock;

use crate::air::Clock;
use crate::*;

static RADIOS: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("radios");
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/radios/build");
    assert!(Command::new(script).arg(&folder).status().unwrap().success());
    folder
});

/// `air` is settings of the virtual channel, such as `AIR_PPM=40`. Without `AIR_LOSS_DB` the SNR is 30 dB on any board.
fn radios(module: &Path, air: &str) -> Bench {
    let air = if air.contains("LOSS_DB") { air.into() } else { format!("AIR_SNR_DB=30 {air}") };
    let mut bench = Bench::new();
    let paths = [
        ("SOAPY_SDR_ROOT", RADIOS.join("empty")),
        ("SOAPY_SDR_PLUGIN_PATH", module.into()),
        ("LD_LIBRARY_PATH", RADIOS.clone()),
        ("GCMB_AIR", bench.path("air")),
    ];
    bench.environment.extend(paths.map(|(name, path)| (name.into(), path.display().to_string())));
    bench.environment.extend(
        air.split_whitespace()
            .filter_map(|pair| pair.split_once('='))
            .map(|(name, value)| (format!("GCMB_{name}"), value.replace(',', " "))),
    );
    bench
}

pub fn usrps(air: &str) -> Bench {
    radios(&RADIOS.join("module.so"), air)
}

/// And the boards of `BOARDS` beside them.
pub fn hackrfs(air: &str) -> Bench {
    let libraries = Command::new("pkg-config").args(["--variable=libdir", "SoapySDR"]).output().unwrap().stdout;
    let driver =
        Path::new(String::from_utf8(libraries).unwrap().trim()).join("SoapySDR/modules0.8/libHackRFSupport.so");
    radios(std::env::join_paths([driver, RADIOS.join("module.so")]).unwrap().as_ref(), air)
}

pub const LINK: &str = "--json link.frequency_hz=2.45G link.sample_rate=1.92M";
pub const TX: &str = "tx.timeout_s=300 tx.args=driver=virtual_usrp,serial=A";
pub const RX: &str = "rx.timeout_s=300 rx.backlog_ms=1e9 rx.args=driver=virtual_usrp,serial=B";
pub const HACKRF: &str = "--json link.frequency_hz=2.45G link.sample_rate=2M";

pub fn logged(bench: &Bench, name: &str) -> Vec<f64> {
    bench.text("air.log").lines().filter_map(|line| line.strip_prefix(name)?.trim().parse().ok()).collect()
}

fn wait_for_closed_loop(bench: &Bench, log: &str) {
    wait_for_line(bench, log, |line| number(line, "closed_loop_share") * number(line, "frames_sent") > 50.0);
}

pub fn bad_frames(summary: &Value) -> f64 {
    number(summary, "frames_lost") + number(summary, "frame_errors")
}

#[test]
fn two_usrps_close_the_loop_safely() {
    let bench = usrps("AIR_PPM=4");
    let settings = "link.sample_rate=2M rx.gains=pga=30 rx.antennas=tx/rx rx.clock_source=External rx.time_source=external tx.lo_offset_hz=3M";
    let (summary, notes) = bench.start(&format!("run usrp --frames 400 {LINK} {TX} {RX} {settings}")).end(0);
    let summary: Value = serde_json::from_str(&summary).unwrap();
    assert_eq!(counts(&summary)[..4], [400.0, 400.0, 0.0, 0.0], "{summary}");
    assert!(
        number(&summary, "closed_loop_share") > 0.5 && (number(&summary, "carrier_offset_hz") - 9800.0).abs() < 50.0,
        "{summary}"
    );
    assert!(number(&summary, "sample_rate") == 2.048e6 && notes.contains("coerced"));
    assert!(
        summary["radios"]
            .to_string()
            .contains("clock source external, time source external, channel 0: PGA=30 TX/RX 2450 MHz"),
        "{summary}"
    );

    let log = bench.text("air.log");
    assert!(
        log.contains("ended with zeros") && log.contains("transmit closed") && !log.contains("without a time"),
        "{log}"
    );
    assert_eq!(
        [logged(&bench, "transmit gain"), logged(&bench, "odd writes"), logged(&bench, "transmit offset")],
        [[0.0], [0.0], [3e6]]
    );
    assert!(logged(&bench, "lead")[0] < 0.012);
}

#[test]
fn the_virtual_air_fades_as_fast_as_it_is_told_and_the_beams_are_predicted() {
    let bench = usrps("AIR_DOPPLER_HZ=5 AIR_PPM=2");
    let summary =
        bench.json(&format!("run usrp --frames 1500 {} {TX} {RX} link.constellation=qam4", LINK.replace("--json", "")));
    let (doppler_hz, said) = (number(&summary["impairments"], "doppler_hz"), &summary["prediction"]);
    assert!((3.5..7.0).contains(&doppler_hz) && number(&summary, "frames_lost") == 0.0, "{summary}");
    assert!(number(said, "beam_match") > number(said, "plain_beam_match"), "{summary}");
}

#[test]
fn more_channels_take_the_larger_codes() {
    for (antennas, constellation) in [(3, "hex16"), (4, "qam16"), (6, "qam4")] {
        let code = format!("link.scheme=pcmb link.antennas={antennas} link.constellation={constellation}");
        let summary = usrps("AIR_SNR_DB=35")
            .start(&format!("run usrp --frames 60 {LINK} {code} {TX},channels=6 {RX},channels=6"))
            .summary();
        assert_eq!(counts(&summary)[..4], [60.0, 60.0, 0.0, 0.0], "{summary}");
    }
}

#[test]
fn every_fault_is_counted_and_survived_within_ten_frames() {
    // The fault on each side, the frames that it takes off the air, and the counters that must show it.
    let faults: [(&str, &str, f64, &[&str]); 8] = [
        ("", ",overflow_at=4e5", 4.0, &["overflows", "timestamp_jumps"]),
        ("", ",jump_at=4e5", 1.5, &["overflows", "timestamp_jumps"]),
        ("", ",drop_at=4e5", 1.5, &[]),
        ("", ",corrupt_at=4e5", 0.5, &["corrupt_reads"]),
        ("", ",timeout_at=4e5,late_start=1,garbage_stamps=1", 0.0, &["stream_errors"]),
        (",partial_writes=1", "", 0.0, &[]),
        (",underflow_at=4e5", "", 0.6, &["underflows"]),
        (",underflow_at=4e5,late_burst=2", "", 2.0, &["underflows", "late_writes"]),
    ];
    for (tx, rx, off_air, counters) in faults {
        // With a set gain nothing is sent before the first frame, so a fault meets the same place in every run.
        let summary = usrps("").start(&format!("run usrp --frames 200 rx.gains=25 {LINK} {TX}{tx} {RX}{rx}")).summary();
        let allowed = if off_air > 0.0 { off_air..=off_air + 10.0 } else { 0.0..=0.0 };
        assert!(
            allowed.contains(&bad_frames(&summary)) && counters.iter().all(|name| number(&summary, name) == 1.0),
            "{tx}{rx}: {summary}"
        );
        assert!(
            !rx.contains("timeout")
                || (number(&summary, "read_timeouts") >= 1.0 && number(&summary, "overflows") == 0.0),
            "{summary}"
        );
    }
}

#[test]
fn a_radio_that_vanishes_ends_the_run_with_the_summary() {
    for (settings, words) in [
        (format!("{TX} {RX},vanish_at=3e5 rx.timeout_s=2"), "NO_DEVICE"),
        (format!("{TX},vanish_at=3e5 tx.timeout_s=2 {RX}"), "block \"tx\""),
        // UHD aborts the process in the next call.
        ("tx.timeout_s=300 rx.args=driver=uhd,vanish_at=6e5 rx.timeout_s=2".into(), "NO_DEVICE"),
        ("rx.timeout_s=300 tx.args=driver=uhd,vanish_at=6e5 tx.timeout_s=2".into(), "NO_DEVICE"),
    ] {
        let (summary, message) = usrps("BOARDS=B210:1,B210:2").start(&format!("run usrp {LINK} {settings}")).end(1);
        assert!(message.contains("vanished") && message.contains(words), "{message}");
        assert!(number(&serde_json::from_str(&summary).unwrap(), "frames_received") > 30.0);
    }
    hackrfs("HACKRF_VANISH_AT=3").fails(
        1,
        &format!("run hackrf-rx {HACKRF} reports.bind=0 reports.peer={} rx.timeout_s=1", free_port()),
        &["vanished"],
    );
}

pub fn two_ends(flowgraph: &str, tx: &str, rx: &str) -> (String, String) {
    let (near, far) = (free_port(), free_port());
    (
        format!("run {flowgraph}-tx {tx} reports.bind={near} reports.peer={far}"),
        format!("run {flowgraph}-rx {rx} reports.bind={far} reports.peer={near}"),
    )
}

#[test]
fn two_processes_close_the_loop_and_outlive_a_killed_transmitter() {
    let bench = usrps("AIR_PPM=-3");
    let (tx, rx) = two_ends("usrp", &format!("{LINK} {TX}"), &format!("{LINK} {RX},overflow_at=6e5"));
    let clock = Clock::holding(&bench, 200_000);
    let receiver = bench.start(&rx);
    clock.wait_until_held();
    let first = bench.start(&format!("{tx} --log first"));
    wait_for_closed_loop(&bench, "first");
    drop(first);
    clock.wait_until_held();
    let second = bench.start(&format!("{tx} --frames 300")).summary();
    let summary = clock.stop(receiver, "TERM");
    assert!(
        number(&second, "closed_loop_share") > 0.5 && number(&summary, "transmitter_restarts") == 1.0,
        "{second} {summary}"
    );
    assert!(number(&summary, "frames_received") > 310.0 && bad_frames(&summary) <= 14.0, "{summary}");
}

#[test]
fn a_receiver_that_is_behind_spares_effort_and_says_so() {
    let run = |flags: &str| {
        let link = "link.scheme=gc link.constellation=qam64 rx.gains=25";
        let line = format!("run usrp --frames 150 {LINK} {TX} {RX} {link} {flags}");
        usrps("AIR_SNR_DB=25 AIR_DOPPLER_HZ=20").start(&line).summary()
    };
    for fec in ["", "link.fec=ldpc-3/4"] {
        let (patient, behind) = (run(fec), run(&format!("{fec} rx.backlog_ms=0")));
        assert!(patient["counters"]["frames_with_less_effort"].is_null(), "{patient}");
        assert!(number(&behind, "frames_with_less_effort") > 10.0 && number(&behind, "overflows") == 0.0, "{behind}");
        let searches = |run: &Value| {
            (1.0 - number(run, "fast_path_share")) * number(run, "frames_received") * 1248.0
                - number(run, "codewords_over_budget")
        };
        assert!(searches(&behind).abs() < 1.0 && searches(&patient) > 1000.0, "{behind} {patient}");
        assert!(behind["diagnosis"].as_str().unwrap().contains("less effort"), "{behind}");
    }
}

#[test]
fn a_receiver_may_start_late_and_restart() {
    let bench = usrps("");
    let (tx, rx) = two_ends("usrp", &format!("{LINK} {TX}"), &format!("{LINK} {RX}"));
    let clock = Clock::holding(&bench, 100_000);
    let transmitter = bench.start(&tx);
    clock.wait_until_held();
    let first = bench.start(&format!("{rx} --log first"));
    wait_for_closed_loop(&bench, "first");
    drop(first);
    clock.wait_until_held();
    let summary = bench.start(&format!("{rx} --frames 200")).summary();
    assert!(
        counts(&summary)[..4] == [200.0, 200.0, 0.0, 0.0] && number(&summary, "closed_loop_share") > 0.5,
        "{summary}"
    );
    assert!(summary["counters"]["frames_with_unknown_precoder"].as_u64().unwrap_or(0) <= 10, "{summary}");
    // With no transmitter of its own, a receiver counts a gap from the sequence numbers.
    clock.wait_until_held();
    let gapped = bench.start(&format!("{rx} --frames 200 {RX},overflow_at=4e5")).summary();
    assert!(
        (4.0..=6.0).contains(&number(&gapped, "frames_lost")) && number(&gapped, "frames_sent") == 200.0,
        "{gapped}"
    );
    assert!(
        number(&clock.stop(transmitter, "INT"), "reports_accepted") > 300.0
            && bench.text("air.log").contains("ended with zeros")
    );
}

#[test]
fn a_file_crosses_between_two_processes() {
    let bench = usrps("AIR_SNR_DB=18");
    bench.write("in", noise(400_000));
    let (tx, rx) = two_ends("usrp", &format!("{LINK} {TX}"), &format!("{LINK} {RX},overflow_at=4e5"));
    let receiver = bench.start(&format!("{rx} sink.type=file_sink sink.path=out sink.timeout_s=1000"));
    let sender = bench.start(
        &format!("{tx} source.type=file_source source.path=in source.timeout_s=1000 link.rate=auto")
            .replace("--json", ""),
    );
    let text = sender.end(0).0;
    assert!(text.contains("file      all ") && !text.contains("0 received"), "{text}");
    receiver.summary();
    assert!(bench.read("out") == noise(400_000));
}

#[test]
fn datagrams_cross_the_radios() {
    let (bench, mut buffer) = (usrps("AIR_SNR_DB=18"), vec![0; 30_000]);
    let line = format!(
        "usrp {LINK} {TX} {RX} source.type=udp_source source.max_delay_s=100 sink.type=udp_sink link.rate=auto"
    );
    let (process, near, far) = transfers::tunnel(&bench, &line);
    near.send(&noise(30_000)).unwrap();
    while far.recv(&mut buffer).unwrap() == 1 {}
    assert!(buffer == noise(30_000));
    process.signal("INT");
    assert_eq!(number(&process.summary(), "datagrams_lost"), 0.0);
}

#[test]
fn samples_are_limited_and_bring_up_faults_are_named() {
    let bench = usrps("");
    bench.write(
        "loud.toml",
        bench.stdout("show usrp").replace("-> tx", "-> gain -> tx") + "[gain]\ntype='gain'\ngain_db=15",
    );
    let summary = bench.start(&format!("run loud.toml --frames 30 {LINK} {TX} {RX}")).summary();
    assert!(number(&summary, "samples_limited") > 1000.0 && (0.999..0.9996).contains(&logged(&bench, "peak")[0]));
    for (air, cause) in [
        ("AIR_DEAD=1 AIR_SNR_DB=40", "Receive antenna 1 is dead"),
        ("AIR_DEAD=0 AIR_SNR_DB=20", "Receive antenna 0 is dead"),
        ("AIR_LOSS_DB=100", "No signal"),
    ] {
        let summary = usrps(air).start(&format!("run usrp --frames 60 {LINK} {TX} {RX}")).summary();
        assert!(summary["diagnosis"].to_string().contains(cause), "{summary}");
    }
    let clipped = hackrfs("AIR_LOSS_DB=10")
        .start(&format!(
            "run hackrf --frames 60 {HACKRF} tx.timeout_s=300 rx.timeout_s=300 rx.backlog_ms=1e9 rx.gains=LNA=16,VGA=16 tx.gains=47"
        ))
        .summary();
    assert!(clipped["diagnosis"].to_string().contains("Clipping"), "{clipped}");
}

#[test]
fn wrong_radio_settings_are_refused_before_anything_is_sent() {
    let bench = usrps("");
    bench.fails(2, &format!("run usrp {TX} {RX}"), &["no frequency", "link.frequency_hz"]);
    for (status, setting, cause) in [
        (2, "tx.gains=VGA=3", "PGA"),
        (2, "tx.gains=PGA=100", "0 to 89.75"),
        (2, "rx.antennas=RX1", "did you mean \"RX2\""),
        (2, "link.frequency_hz=10M", "70.0 MHz to 6.00 GHz"),
        (2, "link.scheme=pcmb link.antennas=4", "the radio has 2"),
        (1, "rx.clock_source=gpsdo", "kept its clock source"),
        (1, "rx.args=driver=nothing", "cannot open the radio"),
    ] {
        bench.fails(status, &format!("run usrp {LINK} {TX} {RX} {setting}"), &[cause]);
    }
    assert_eq!(Clock::of(&bench).now(), 0);
    hackrfs("").fails(
        2,
        &format!("run hackrf {HACKRF} tx.args=driver=hackrf,serial=AAA1 rx.args=driver=hackrf,serial=aaa1"),
        &["half-duplex"],
    );
    hackrfs("").fails(2, &format!("run hackrf {HACKRF} tx.lo_offset_hz=1M"), &["no digital tuner"]);
}

#[test]
fn probe_says_which_flowgraphs_fit() {
    assert!(
        usrps("")
            .stdout("probe driver=virtual_usrp,channels=4")
            .contains("usrp-tx and usrp: MIMO with link.antennas = 2, 3, 4")
    );
    let b210 = usrps("BOARDS=B210:31A").stdout("probe driver=uhd");
    assert!(b210.starts_with("B210 (driver=uhd)") && b210.contains("up to 61.44 MS/s"), "{b210}");
    let hackrf = hackrfs("").stdout("probe driver=hackrf");
    assert!(
        hackrf.contains("half duplex")
            && hackrf.contains("gain LNA: 0 dB to 40 dB")
            && hackrf.contains("not spatial MIMO"),
        "{hackrf}"
    );
}

#[test]
fn both_hackrf_modes_are_within_two_decibels_of_loopback() {
    for (layout, snr_db, ppm) in [("subbands", 15, 40), ("mixed-subbands", 20, -40)] {
        // Half of the noise lies outside the link's band.
        let bench = hackrfs(&format!("AIR_SNR_DB={} AIR_PPM={ppm}", snr_db - 3));
        let radio = bench
            .start(&format!("run hackrf --frames 300 {HACKRF} link.layout={layout} tx.timeout_s=300 rx.timeout_s=300 rx.backlog_ms=1e9"))
            .summary();
        let loopback = |snr_db: i32| {
            number(&bench.run(&format!("--frames 300 link.sample_rate=2M link.fft_size=128 link.layout={layout} channel.model=awgn channel.snr_db={snr_db}")), "ber")
        };
        let (same, worse) = (loopback(snr_db), loopback(snr_db - 2));
        println!("{layout}: {:.2} dB behind loopback", 2.0 * (number(&radio, "ber") / same).ln() / (worse / same).ln());
        assert!(number(&radio, "ber") < worse && number(&radio, "frames_lost") == 0.0, "{radio} {worse}");
        assert!(
            number(&radio, "closed_loop_share") > 0.0 && radio["topology"].as_str().unwrap().starts_with("1x1 radio"),
            "{radio}"
        );
        assert!(bench.text("air.log").contains("ended with zeros") && !logged(&bench, "amplifier").contains(&1.0));
        assert!(
            logged(&bench, "txvga").iter().all(|&db| db == 0.0) && *logged(&bench, "filter").last().unwrap() >= 2e6
        );
    }
}

#[test]
fn hackrfs_in_two_processes_survive_a_silent_drop() {
    let bench = hackrfs("AIR_PPM=40 HACKRF_DROP_AT=10");
    let (tx, rx) = two_ends(
        "hackrf",
        &format!("{HACKRF} tx.timeout_s=300 tx.args=driver=hackrf,serial=aaa1"),
        &format!("{HACKRF} rx.timeout_s=300 rx.backlog_ms=1e9 rx.args=driver=hackrf,serial=bbb2"),
    );
    let clock = Clock::holding(&bench, 1);
    let transmitter = bench.start(&tx);
    clock.wait_until_held();
    let summary = bench.start(&format!("{rx} --frames 300")).summary();
    assert!((3.0..=13.0).contains(&bad_frames(&summary)) && number(&summary, "closed_loop_share") > 0.0, "{summary}");
    assert!(number(&clock.stop(transmitter, "INT"), "reports_accepted") > 100.0);
}
