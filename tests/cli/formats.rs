//! Files of each released format version. They are never regenerated: every later release must read them.

use gcmb::blocks::beamform::{Precoder, ReportHeader};
use gcmb::blocks::ofdm::Header;

use crate::*;

fn version_1() -> Bench {
    samples_in("tests/data/v1")
}

fn samples_in(folder: &str) -> Bench {
    let bench = Bench::new();
    for entry in std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap().map(Result::unwrap) {
        std::fs::copy(entry.path(), bench.folder.path().join(entry.file_name())).unwrap();
    }
    bench
}

#[test]
fn a_flowgraph_with_every_key_runs() {
    assert_eq!(counts(&version_1().run("flowgraph.toml --frames 5"))[..3], [5.0, 5.0, 0.0]);
}

#[test]
fn recordings_decode() {
    let bench = version_1();
    let summary = bench.run("replay player.path=prbs");
    assert!(counts(&summary) == [5.0, 5.0, 0.0, 0.0, 7680.0, 0.0] && number(&summary, "closed_loop_share") == 0.6);
    bench.run("replay player.path=file sink.type=file_sink sink.path=out");
    assert_eq!(bench.text("out"), "Golden Coded Multiple Beamforming\n".repeat(12));
}

/// Version 1 counted 1,243 errors as it recorded the first.
#[test]
fn open_loop_frames_of_the_first_transmitter_decode() {
    let [plain, coded] =
        ["open-loop", "open-loop-coded"].map(|name| version_1().run(&format!("replay player.path={name}")));
    assert!(number(&plain, "bits") == 36_864.0 && (number(&plain, "bit_errors") - 1243.0).abs() <= 5.0, "{plain}");
    assert_eq!(counts(&coded), [8.0, 8.0, 0.0, 0.0, 27_328.0, 0.0]);
}

#[test]
fn frames_of_version_2_give_their_payload_and_their_feedback() {
    let bench = samples_in("tests/data/v2");
    let header = Header::parse(&bench.read("frame.header")).unwrap();
    assert_eq!((header.sequence, header.feedback_symbols, header.data_symbols), (70_000, 22, 4));
    let listener = bench.stdout("show replay").replace("edges = [", "edges = [\"ofdm_rx -> reports\",");
    bench.write("listen.toml", listener + "[reports]\ntype = 'air_feedback'");
    let summary = bench.run("listen.toml player.path=station");
    assert!(
        counts(&summary)[..4] == [12.0, 12.0, 0.0, 0.0] && number(&summary, "closed_loop_share") > 0.0,
        "{summary}"
    );
    assert!(number(&summary, "feedback_received") > 0.0 && number(&summary, "feedback_air_share") > 0.0, "{summary}");
}

#[test]
fn frames_with_a_users_code_or_with_precoded_training_decode() {
    let bench = samples_in("tests/data/v3");
    for name in ["own-code", "trained"] {
        let summary = bench.run(&format!("replay player.path={name}"));
        assert!(
            counts(&summary) == [5.0, 5.0, 0.0, 0.0, 3840.0, 0.0] && number(&summary, "closed_loop_share") == 0.6,
            "{summary}"
        );
    }
}

/// The counts are those that version 1 gave as it recorded. Their IQ imbalance makes today's estimator disagree with it.
#[test]
fn closed_loop_recordings_follow_the_reports_of_version_1() {
    let bench = version_1();
    for (name, frames, bit_errors) in [("coarse", 24.0, 347.0), ("coarse-adaptive", 16.0, 1424.0)] {
        let replay = |settings: &str| bench.run(&format!("replay player.path={name} {settings}"));
        let (plain, corrected) = (replay("link.corrections=off"), replay(""));
        // SIMD paths round differently.
        assert!((number(&plain, "bit_errors") - bit_errors).abs() <= 2.0, "{plain}");
        assert!(number(&corrected, "bit_errors") < 0.8 * bit_errors, "{corrected}");
        assert!([&plain, &corrected].iter().all(|summary| number(summary, "frames_received") == frames));

        let meta = format!("{name}.sigmf-meta");
        bench.write(&meta, bench.text(&meta).replacen("\"gcmb:", "\"gcmb:reports\": \"\", \"gcmb:", 1));
        assert!(number(&replay(""), "bit_errors") > 2.0 * number(&corrected, "bit_errors"), "own reports would do");
    }
}

#[test]
fn sweep_results_open_whole() {
    let bench = version_1();
    let stored: Value = serde_json::from_slice(&bench.read("sweep.json")).unwrap();
    bench.write(
        "saved.csv",
        format!("\u{feff}sep=;\r\n{};;\r\n", bench.text("sweep.csv").replace(',', ";").replace('\n', "\r\n")),
    );
    for file in ["sweep.json", "sweep.csv", "saved.csv"] {
        let merged = bench.json(&format!("merge {file}"));
        for (row, key) in (0..2).flat_map(|row| stored[row].as_object().unwrap().keys().map(move |key| (row, key))) {
            let (a, b) = (&merged[row][key], &stored[row][key]);
            assert!(a == b || (a.as_f64().unwrap() / b.as_f64().unwrap() - 1.0).abs() < 1e-9, "{file} {key}");
        }
    }
}

#[test]
fn a_live_sweep_opens_whole_and_a_saved_channel_plays() {
    let bench = version_1();
    let stored: Value = serde_json::from_slice(&bench.read("live.json")).unwrap();
    assert_eq!(bench.json("merge live.json"), stored);
    let sheet = bench.json("merge live.csv");
    for (row, key) in (0..2).flat_map(|row| stored[row].as_object().unwrap().keys().map(move |key| (row, key))) {
        assert!(sheet[row][key] == stored[row][key] || key == "blocks", "{key}");
    }
    bench.fails(0, "run --unpaced --frames 5 channel.trace=channel.npy", &["3 snapshots, 312 kHz and 0.240 ms"]);
}

#[test]
fn a_frame_header_and_a_datagram_parse() {
    let bench = version_1();
    let header = Header::parse(&bench.read("frame.header")).unwrap();
    assert_eq!(
        (header.run_id, header.sequence, header.report_age, header.data_symbols, header.carries_data),
        (0x1234, 70_000, 4, 52, true)
    );
    assert_eq!(
        [header.mode.code.scheme().name(), header.mode.code.constellation().name(), header.mode.rate.name()],
        ["adaptive", "qam64", "3/4"]
    );

    // Every φ is in cell 4 of 16, and every ψ in cell 1 of 4.
    let datagram = bench.read("csi.datagram");
    let (report, mut precoder) = (&datagram[6..datagram.len() - 4], Precoder::new(48, 2));
    precoder.load(report).unwrap();
    let expected =
        gcmb::blocks::Complex32::from_polar((0.1875 * std::f32::consts::PI).cos(), 0.5625 * std::f32::consts::PI);
    assert!(
        (precoder.v().get(47, 0, 0) - expected).norm() < 1e-6
            && ReportHeader::parse(report).unwrap().sequence == 70_000
    );
}
