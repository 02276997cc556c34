use crate::*;

const POINTS: [(&str, f64); 4] = [("qam4", 12.0), ("qam16", 21.0), ("qam64", 27.0), ("qam256", 33.0)];

#[test]
fn perfect_csi_gives_the_reference_ber() {
    for (constellation, snr_db) in POINTS {
        let line = format!(
            "--frames 6000 link.csi=perfect link.frame_symbols=16 channel.hold_frames=20 channel.delay_spread_ns=60 feedback.delay_frames=2 link.constellation={constellation} channel.snr_db={snr_db}"
        );
        let (summary, expected) = (Bench::new().run(&line), reference_ber(constellation, snr_db));
        assert!((number(&summary, "ber_low")..number(&summary, "ber_high")).contains(&expected), "{summary}");
        assert!((number(&summary, "ber") / expected - 1.0).abs() < 0.2 && summary["csi"] == "perfect", "{summary}");
    }
}

#[test]
fn estimated_csi_is_close_to_the_reference() {
    let channels = [("flat", 0, 1.0), ("tdl-a", 40, 1.5), ("tdl-b", -40, 1.5), ("tdl-c", 40, 1.5)];
    for ((constellation, snr_db), (model, ppm, allowed_db)) in POINTS.into_iter().zip(channels) {
        let line = format!(
            "--frames 2500 channel.hold_frames=1 channel.model={model} channel.clock_ppm={ppm} link.constellation={constellation} channel.snr_db={snr_db}"
        );
        let summary = Bench::new().run(&line);
        assert!(number(&summary, "ber") < reference_ber(constellation, snr_db - allowed_db), "{summary}");
        assert!(
            number(&summary, "frames_lost") < 25.0 && (number(&summary, "snr_db") - snr_db).abs() < 0.5,
            "{summary}"
        );
        assert!((number(&summary, "carrier_offset_hz") - f64::from(ppm) * 2450.0).abs() < 500.0, "{summary}");
    }
}

#[test]
fn a_clean_channel_loses_nothing_with_any_scheme() {
    let links = [
        "gcmb 2 qam256",
        "gc 2 qam64",
        "adaptive 2 qam16",
        "fpmb 2 qam16",
        "svd 2 qam4",
        "one-beam 2 qam64",
        "pcmb 3 hex16",
        "pcmb 3 qam64",
        "pc 3 hex4",
        "pcmb 4 qam16",
        "pc 4 qam4",
        "fpmb 4 qam16",
        "pcmb 6 hex64",
        "pcmb 6 qam16",
        "pc 6 hex4",
    ];
    for (link, fec) in links.into_iter().flat_map(|link| [(link, "none"), (link, "2/3")]) {
        let [scheme, antennas, constellation] = link.split(' ').collect::<Vec<_>>()[..] else { unreachable!() };
        let line = format!(
            "--frames 12 channel.model=awgn channel.snr_db=45 link.scheme={scheme} link.antennas={antennas} link.constellation={constellation} link.fec={fec}"
        );
        let summary = Bench::new().run(&line);
        assert_eq!(counts(&summary)[..4], [12.0, 12.0, 0.0, 0.0], "{line}");
        assert!(number(&summary, "ber") == 0.0 && number(&summary, "ber_high") > 0.0, "{summary}");
    }
}

#[test]
fn bad_feedback_costs_time_and_not_errors() {
    for (constellation, snr_db) in POINTS {
        let run = |less_db: f64, settings: &str| {
            let line = format!(
                "--frames 600 channel.hold_frames=20 link.constellation={constellation} channel.snr_db={} {settings}",
                snr_db + 3.0 - less_db
            );
            number(&Bench::new().run(&line), "ber")
        };
        let one_db_worse = run(1.0, "");
        assert!(
            run(0.0, "feedback.loss=1") < one_db_worse && run(0.0, "feedback.bits=4,2") < one_db_worse,
            "{constellation}"
        );
        assert!(run(0.0, "feedback.loss=1 link.detector=fast") > 10.0 * one_db_worse, "{constellation}");
    }
}

#[test]
fn the_default_link_forms_beams() {
    let [hybrid, fast, full] =
        ["hybrid", "fast", "full"].map(|detector| Bench::new().run(&format!("--frames 2000 link.detector={detector}")));
    assert!(number(&hybrid, "fast_path_share") > 0.95 && number(&hybrid, "closed_loop_share") == 0.998, "{hybrid}");
    assert!(number(&hybrid, "ber") < 1.03 * number(&full, "ber"));
    // The paper's receiver garbles the four open-loop frames at the start.
    assert!(number(&fast, "ber") < 1.5 * number(&full, "ber") + 0.002 * 0.4, "{fast} {full}");
    assert!(
        number(&hybrid, "bits") >= 4.0 * number(&hybrid, "samples") && number(&hybrid, "samples") == 2000.0 * 4800.0
    );
}

#[test]
fn a_seed_gives_the_same_counts_with_any_number_of_threads() {
    for settings in [
        "channel.snr_db=1 feedback.delay_frames=2",
        "link.rate=auto feedback.loss=0.3 channel.clock_ppm=-30 channel.doppler_hz=200",
        "link.fec=ldpc-3/4 link.constellation=qam64 channel.preset=cheap-boards channel.doppler_hz=200",
    ] {
        let run = |seed, threads| {
            counts(&Bench::new().run(&format!("--frames 300 --seed {seed} --threads {threads} {settings}")))
        };
        assert!(run(5, 1) == run(5, 2) && run(5, 1) == run(5, 7) && run(5, 1) != run(6, 1), "{settings}");
    }
}

#[test]
fn feedback_is_exactly_as_late_as_it_is_set_to_be() {
    for (delay, closed) in [(2, 0.99), (50, 0.75), (10_000, 0.0)] {
        assert_eq!(
            number(&Bench::new().run(&format!("--frames 200 feedback.delay_frames={delay}")), "closed_loop_share"),
            closed
        );
    }
}

#[test]
fn sequence_numbers_wrap_without_a_fault() {
    let summary = Bench::new().run("--frames 100 source.first_sequence=4294967246 channel.snr_db=40");
    assert_eq!((&counts(&summary)[..4], number(&summary, "closed_loop_share")), (&[100.0, 100.0, 0.0, 0.0][..], 0.96));
}

#[test]
fn a_link_that_fails_says_why() {
    let bench = Bench::new();
    bench.write(
        "muted.toml",
        bench.stdout("show loopback").replace("-> channel ->", "-> before -> channel -> after ->")
            + "[before]\ntype='gain'\n[after]\ntype='gain'",
    );
    let cases = [
        ("channel.snr_db=-30", "No signal"),
        ("channel.model=awgn channel.snr_db=-3 link.corrections=off", "Preamble but no header"),
        ("channel.clip_level=0.1", "Clipping"),
        ("after.mute_antenna=1", "Receive antenna 1 is dead"),
        ("before.mute_antenna=0", "Transmit antenna 0 is dead"),
        ("channel.snr_db=10 link.constellation=qam64", "payloads do not"),
        ("feedback.loss=1", "No feedback"),
    ];
    for (settings, cause) in cases {
        let summary = bench.run(&format!("muted.toml --frames 150 {settings}"));
        assert!(
            summary["diagnosis"].as_str().is_some_and(|diagnosis| diagnosis.contains(cause)),
            "{settings}: {summary}"
        );
        assert_eq!(number(&summary, "frames_lost") + number(&summary, "frames_received"), 150.0);
    }
    assert!(bench.run("muted.toml --frames 150")["diagnosis"].is_null());
}

#[test]
fn soft_decisions_beat_hard_ones_by_a_decibel_and_a_half() {
    let run = |settings| {
        number(&Bench::new().run(&format!("--frames 500 link.fec=1/2 channel.hold_frames=25 {settings}")), "ber")
    };
    assert!(run("channel.snr_db=14") < run("channel.snr_db=15.5 link.decisions=hard"));
}

#[test]
fn the_automatic_rate_keeps_up_with_the_best_fixed_one() {
    for (snr_db, constellation, fec) in [(8, "qam4", "1/2"), (20, "qam16", "3/4"), (35, "qam256", "5/6")] {
        let run = |settings: &str| {
            number(
                &Bench::new().run(&format!("--frames 1200 channel.doppler_hz=20 channel.snr_db={snr_db} {settings}")),
                "goodput_bit_s",
            )
        };
        assert!(
            run("link.rate=auto") > 0.9 * run(&format!("link.constellation={constellation} link.fec={fec}")),
            "{snr_db}"
        );
    }
    let blind = Bench::new().run("--frames 50 link.rate=auto feedback.loss=1");
    assert!(blind["constellation"] == "qam4" && blind["fec"] == "1/2");
    let rank_one = Bench::new().run("--frames 50 link.rate=auto channel.tx_correlation=1");
    assert_eq!(rank_one["scheme"], "one-beam");
}

#[test]
fn ctrl_c_and_sigterm_drain_and_give_the_summary() {
    for signal in ["INT", "TERM"] {
        let bench = Bench::new();
        let process = bench.start("run --json --log log.jsonl link.sample_rate=1M channel.snr_db=40");
        wait_until(|| size(&bench.path("log.jsonl")) > 0);
        process.signal(signal);
        let summary = process.summary();
        assert!(number(&summary, "frames_sent") > 0.0 && number(&summary, "frames_lost") == 0.0, "{summary}");
        let last: Value = serde_json::from_str(bench.text("log.jsonl").lines().last().unwrap()).unwrap();
        assert_eq!(counts(&last), counts(&summary));
    }
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_not() {
    let bench = Bench::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(Process(Some(bench.command("list").stdout(writer).spawn().unwrap())).end(0).1, "");
    if let Ok(full) = std::fs::File::options().write(true).open("/dev/full") {
        assert!(
            Process(Some(bench.command("run --frames 1").stdout(full).spawn().unwrap())).end(1).1.contains("No space")
        );
        bench.fails(1, "run --frames 1 --log /dev/full", &["cannot write /dev/full"]);
    }
}

#[test]
fn the_last_frame_comes_although_the_queues_of_long_frames_are_short() {
    let link = "--frames 2 link.frame_symbols=1000 channel.clock_ppm=40 channel.doppler_hz=0";
    for threads in 1..6 {
        assert_eq!(number(&Bench::new().run(&format!("{link} --threads {threads}")), "frames_received"), 2.0);
    }
}
