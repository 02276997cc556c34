use serde_json::json;

use crate::*;

#[test]
fn a_replay_needs_only_the_path_and_gives_the_same_counts() {
    let links = [
        "channel.snr_db=18 channel.clock_ppm=20 link.fec=3/4 link.decisions=hard",
        "link.scheme=adaptive link.rate=auto link.fft_size=256 feedback.bits=6,4 feedback.loss=0.3",
        "link.scheme=pcmb link.antennas=3 link.constellation=hex16 channel.snr_db=20",
    ];
    for settings in links {
        let bench = Bench::new();
        let live = bench.run(&format!("record --frames 40 recorder.path=take.1 {settings}"));
        assert!(number(&live, "bits") > 0.0);
        for path in ["take.1", "take.1.sigmf-meta", "take.1.sigmf-data"] {
            assert_eq!(counts(&bench.run(&format!("replay player.path={path}"))), counts(&live), "{settings}");
        }
    }
}

/// Records ten clean frames, and returns their real and imaginary parts.
fn record(bench: &Bench, settings: &str) -> Vec<f32> {
    bench.run(&format!(
        "record --frames 10 recorder.path=take channel.model=awgn channel.snr_db=35 feedback.loss=1 {settings}"
    ));
    bench.read("take.sigmf-data").as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

#[track_caller]
fn assert_plays(bench: &Bench, settings: &str) {
    assert_eq!(counts(&bench.run(&format!("replay {settings}")))[..4], [10.0, 10.0, 0.0, 0.0], "{settings}");
}

#[test]
fn other_datatypes_headers_and_sparse_metadata_play() {
    let bench = Bench::new();
    let parts = record(&bench, "");
    type Encode = fn(f32) -> Vec<u8>;
    let formats: [(&str, Encode); 6] = [
        ("cf32_be", |x| x.to_be_bytes().into()),
        ("cf64_le", |x| f64::from(x).to_le_bytes().into()),
        ("ci16_le", |x| ((x * 32767.0) as i16).to_le_bytes().into()),
        ("ci16_be", |x| ((x * 32767.0) as i16).to_be_bytes().into()),
        ("ci8", |x| vec![(x * 127.0).round() as i8 as u8]),
        ("cu8", |x| vec![(x * 127.0 + 128.0) as u8]),
    ];
    for (datatype, encode) in formats {
        let data: Vec<u8> = parts.iter().copied().flat_map(encode).collect();
        bench.write("other.sigmf-data", &data);
        bench.write(
            "other.sigmf-meta",
            format!(
                "\u{feff}{}",
                json!({"global": {"core:datatype": datatype, "core:num_channels": 2, "lab:notes": {"a": 1}}})
            ),
        );
        assert_plays(&bench, "player.path=other");
        assert_plays(
            &bench,
            &format!("player.path=other.sigmf-data player.format={datatype} player.channels=2 player.sample_rate=20M"),
        );

        let middle = 20_000 * data.len() / parts.len() * 4;
        bench.write("framed.dat", [&[7; 5], &data[..middle], &[7; 3], &data[middle..], &[7; 9]].concat());
        let global = json!({"core:datatype": datatype, "core:num_channels": 2, "core:dataset": "framed.dat", "core:trailing_bytes": 9});
        let captures = json!([{"core:sample_start": 0, "core:header_bytes": 5}, {"core:sample_start": 20_000, "core:header_bytes": 3}]);
        bench.write("framed.sigmf-meta", json!({"global": global, "captures": captures}).to_string());
        assert_plays(&bench, "player.path=framed");
    }
}

#[test]
fn a_raw_hackrf_file_plays() {
    let bench = Bench::new();
    let parts = record(&bench, "link.layout=subbands link.fft_size=128 link.sample_rate=8M");
    bench.write("capture.iq", parts.iter().map(|x| (x * 127.0).round() as i8 as u8).collect::<Vec<_>>());
    assert_plays(&bench, "player.path=capture.iq player.format=ci8 player.sample_rate=8M");
    bench.fails(2, "run replay player.path=capture.iq", &["format and sample_rate"]);
}

#[test]
fn a_truncated_recording_plays_up_to_the_cut_with_a_warning() {
    let bench = Bench::new();
    record(&bench, "");
    bench.write("take.sigmf-data", &bench.read("take.sigmf-data")[..16 * 4800 * 13 / 2 + 5]);
    let (summary, warnings) = bench.start("run replay --unpaced --json player.path=take").end(0);
    assert!(
        warnings.contains("truncated") && counts(&serde_json::from_str(&summary).unwrap())[..4] == [6.0, 6.0, 0.0, 0.0]
    );
}

#[test]
fn stale_and_foreign_frames_disturb_neither_the_count_nor_a_file() {
    const FRAME: usize = 16 * 4800;
    let bench = Bench::new();
    bench.write("in", noise(30_000));
    let quiet = "record link.fec=1/2 channel.model=awgn channel.delay_samples=0 feedback.delay_frames=10";
    let live = bench.run(&format!(
        "{quiet} recorder.path=take source.type=file_source source.path=in sink.type=file_sink sink.path=live"
    ));
    bench.run(&format!("{quiet} recorder.path=other --seed 9 --frames 2"));
    let (take, other) = (bench.read("take.sigmf-data"), bench.read("other.sigmf-data"));
    // Frames leave the emulator 24 samples late.
    let at = |frame: usize| frame * FRAME + 16 * 24;
    bench.write("take.sigmf-data", [&take[..at(20)], &take[at(3)..at(5)], &take[at(20)..]].concat());
    let stale = bench.run("replay player.path=take");
    assert!(counts(&stale) == counts(&live) && number(&stale, "frames_repeated") == 2.0, "{stale}");
    bench.write("take.sigmf-data", [&take[..at(20)], &other[at(0)..at(1)], &take[at(20)..]].concat());
    bench.run("replay player.path=take sink.type=file_sink sink.path=out");
    assert!(bench.read("out") == noise(30_000));
}

#[test]
fn a_transmission_that_loops_is_counted_in_every_pass() {
    let bench = Bench::new();
    for frames in [1, 12, 130] {
        bench.run(&format!(
            "transmit --frames {frames} recorder.path=once recorder.overwrite=true link.frame_symbols=12"
        ));
        let (once, frame) = (bench.read("once.sigmf-data"), 16 * 12 * 80);
        let play = |samples: &[u8]| {
            bench.write("once.sigmf-data", [&[0; 1600], samples, &[0; 1600]].concat());
            counts(&bench.run("replay player.path=once"))[..3].iter().map(|&count| count as usize).collect::<Vec<_>>()
        };
        let mut looped = once.repeat(4);
        assert_eq!(play(&looped), [4 * frames, 4 * frames, 0]);
        if frames > 1 {
            assert_eq!(play(&looped[5 * frame..looped.len() - 9 * frame]), [4 * frames - 14, 4 * frames - 14, 0]);
            [frames, 2 * frames + 3, 3 * frames - 1].iter().for_each(|lost| looped[lost * frame..][..frame].fill(0));
            assert_eq!(play(&looped), [4 * frames, 4 * frames - 3, 3]);
        }
    }
}

#[test]
fn a_killed_recorder_leaves_a_recording_that_is_not_overwritten_unasked() {
    let bench = Bench::new();
    let process = bench.start("run record recorder.path=take link.sample_rate=1M");
    wait_until(|| size(&bench.path("take.sigmf-data")) > 1_000_000);
    drop(process);
    bench.fails(2, "run record recorder.path=take --frames 1", &["exists", "overwrite"]);
    assert!(number(&bench.run("replay player.path=take"), "frames_received") >= 12.0);
    bench.run("record recorder.path=take recorder.overwrite=true --frames 1");
    assert_eq!(number(&bench.run("replay player.path=take"), "frames_received"), 1.0);
}

#[test]
fn a_full_disk_keeps_what_was_recorded() {
    let bench = Bench::new();
    let script = format!(
        "ulimit -f 1000; exec {} run record --unpaced --frames 100 --set recorder.path=take",
        env!("CARGO_BIN_EXE_gcmb")
    );
    let output = Command::new("sh").arg("-c").arg(script).current_dir(bench.folder.path()).output().unwrap();
    assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("samples are kept"));
    assert!(number(&bench.run("replay player.path=take"), "frames_received") >= 5.0);
}

#[test]
fn bad_metadata_is_refused() {
    let bench = Bench::new();
    bench.write("bad.sigmf-data", []);
    for (global, cause) in [
        (json!({}), "core:datatype"),
        (json!({"core:datatype": "rf32_le"}), "real samples"),
        (json!({"core:datatype": "ci8", "core:num_channels": 1e18}), "core:num_channels"),
        (json!({"core:datatype": "ci8", "core:num_channels": 5}), "5 channels"),
        (json!({"core:datatype": "ci8", "core:sample_rate": -1}), "sample_rate"),
        (json!({"core:datatype": "ci8", "gcmb:format_version": 2}), "version 1"),
    ] {
        bench.write("bad.sigmf-meta", json!({"global": global}).to_string());
        bench.fails(2, "run replay player.path=bad", &[cause]);
    }
}

const COARSE: &str = "feedback.bits=4,2 channel.doppler_hz=20 channel.snr_db=26";

#[test]
fn a_closed_loop_recording_survives_rounding_to_8_bits_and_a_cut_at_its_start() {
    let bench = Bench::new();
    let live = bench.run(&format!("record --frames 150 recorder.path=take channel.rx_iq_phases_deg=4 {COARSE}"));
    assert_eq!(counts(&bench.run("replay player.path=take")), counts(&live));
    assert!(!bench.path("take.gcmb-reports").exists());
    let rounded = |&bytes: &[u8; 4]| ((f32::from_le_bytes(bytes) * 127.0).round() / 127.0).to_le_bytes();
    let data: Vec<u8> = bench.read("take.sigmf-data").as_chunks().0.iter().flat_map(rounded).collect();
    bench.write("take.sigmf-data", &data[16 * 4800 * 5..]);
    let replay = bench.run("replay player.path=take");
    assert!(
        number(&replay, "frames_received") == 145.0 && number(&replay, "ber") < 1.4 * number(&live, "ber"),
        "{replay}"
    );
}

#[test]
fn reports_are_stored_by_a_killed_recorder_and_by_one_that_records_a_replay() {
    let bench = Bench::new();
    let impairments = "channel.preset=cheap-boards link.constellation=qam4 channel.snr_db=40";
    let process = bench.start(&format!("run record recorder.path=take link.sample_rate=1M {COARSE} {impairments}"));
    wait_until(|| size(&bench.path("take.sigmf-data")) > 3_000_000);
    drop(process);
    bench.write(
        "again.toml",
        bench.stdout("show replay").replace("\"player ->", "\"player -> tap\", \"player ->") + "[tap]\ntype='recorder'",
    );
    let first = bench.run("again.toml player.path=take tap.path=copy");
    assert!(number(&first, "closed_loop_share") > 0.8 && number(&first, "bit_errors") == 0.0, "{first}");
    assert_eq!(counts(&bench.run("replay player.path=copy")), counts(&first));

    let warnings = || bench.start("run replay --unpaced player.path=take").end(0).1;
    bench.write("take.gcmb-reports", &bench.read("take.gcmb-reports")[..1001]);
    assert!(warnings().contains("cut short"));
    std::fs::remove_file(bench.path("take.gcmb-reports")).unwrap();
    assert!(warnings().contains("take.gcmb-reports is missing"));
    bench.write(
        "copy.sigmf-meta",
        bench.text("copy.sigmf-meta").replace("\"gcmb:reports\": \"", "\"gcmb:reports\": \"?"),
    );
    bench.fails(2, "run replay player.path=copy", &["gcmb:reports", "base64"]);
}

#[test]
fn a_recording_keeps_its_last_report_however_the_threads_run() {
    let bench = Bench::new();
    let takes: Vec<_> = (0..40)
        .map(|k| bench.start(&format!("run --unpaced record --frames 3 --threads 4 recorder.path={k}")))
        .collect();
    takes.into_iter().for_each(|take| _ = take.end(0));
    assert!((1..40).all(|k| bench.text(&format!("{k}.sigmf-meta")) == bench.text("0.sigmf-meta")));
}
