//! `gcmb sweep`, and what keeps a measurement from slipping.

use crate::*;

pub fn points(bench: &Bench, line: &str) -> Vec<Value> {
    let varied: Vec<&str> = line.split_whitespace().filter_map(|word| word.strip_prefix('+')).collect();
    let rest: Vec<&str> = line.split_whitespace().filter(|word| !word.starts_with('+')).collect();
    let mut command = bench.command(&format!("sweep --json {}", rest.join(" ")));
    varied.iter().for_each(|variation| _ = command.args(["--vary", variation]));
    Process(Some(command.spawn().unwrap())).summary().as_array().unwrap().clone()
}

#[test]
fn schemes_take_turns_on_independent_draws_and_agree_with_the_reference() {
    let bench = Bench::new();
    let swept =
        points(&bench, "+channel.snr_db=14,18 +link.scheme=gcmb,gc,svd,adaptive channel.model=flat --frames 600");
    assert_eq!(swept.len(), 8);
    for (point, (scheme, snr_db)) in
        swept.iter().zip(["gcmb", "gc", "svd", "adaptive"].iter().flat_map(|scheme| [(scheme, 14.0), (scheme, 18.0)]))
    {
        assert!(
            point["settings"]["link.scheme"] == *scheme
                && point["settings"]["channel.snr_db"] == snr_db
                && point["scheme"] == *scheme
        );
        assert_eq!(counts(point)[..3], [600.0, 600.0, 0.0]);
        assert_eq!(number(point, "closed_loop_share"), f64::from(*scheme != "gc"));
        assert!(
            (1.0..1.2).contains(&(number(point, "ber") / number(point, "theory_ber") + 0.05))
                && point["diagnosis"].is_null(),
            "{point}"
        );
    }
    let gcmb = &swept[1];
    assert!(
        (number(gcmb, "ber_low")..number(gcmb, "ber_high")).contains(&(1.05 * reference_ber("qam16", 18.0))),
        "{gcmb}"
    );
    // The reference table's ratios. GC's is smaller than either BER's uncertainty, and only the pairing shows it.
    let [gc, svd, adaptive] =
        [3, 5, 7].map(|index| ["ber_ratio_low", "ber_ratio_high"].map(|key| number(&swept[index], key)));
    assert!(
        (gc[0]..gc[1]).contains(&(2.538 / 2.281))
            && (svd[0]..svd[1]).contains(&(4.421 / 2.281))
            && gc[0] > 1.0
            && adaptive[1] < 1.0,
        "{gc:?} {svd:?} {adaptive:?}"
    );
    assert!(number(gcmb, "ber_high") / number(gcmb, "ber_low") > 1.2 * gc[1] / gc[0]);
}

#[test]
fn a_seed_gives_the_same_points_with_any_threads_and_a_summary_repeats_its_run() {
    let bench = Bench::new();
    let line =
        "+channel.snr_db=-4,16 +link.constellation=qpsk,64qam +link.fec=none,1/2 --min-errors 12 --frames 40 --seed 7";
    let figures = |threads: u32| -> Vec<_> {
        points(&bench, &format!("{line} --threads {threads}"))
            .iter()
            .map(|point| (counts(point), point["theory_ber"].clone()))
            .collect()
    };
    let one = figures(1);
    assert!(one == figures(3) && one[0].0[0] < 40.0 && one[0].0[2] > 0.0 && one[1].0[0] == 40.0, "{one:?}");

    let first = bench.run("--frames 30 --seed 5 link.fec=3/4 channel.snr_db=14 feedback.bits=4,2 --save-frames f.csv");
    bench.write("first.json", first.to_string());
    assert_eq!(counts(&bench.run("first.json")), counts(&first));
    let plain = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
    let all: String =
        first["settings"].as_object().unwrap().iter().map(|(key, value)| format!(" {key}={}", plain(value))).collect();
    assert_eq!(counts(&bench.run(&format!("--frames 30 --seed 5 {all}"))), counts(&first));
}

#[test]
fn a_sweep_resumes_and_its_shards_merge() {
    let bench = Bench::new();
    let line = "+channel.snr_db=12:4:16 +link.scheme=gcmb,svd +feedback.bits=9,7;4,2";
    for file in ["a.csv", "a.json"] {
        let first = points(&bench, &format!("{line} --frames 20 --out {file}"));
        let saved = bench.read(file);
        let again = points(&bench, &format!("{line} --frames 20 --out {file}"));
        assert!(
            bench.read(file) == saved
                && (0..8).all(|k| counts(&again[k]) == counts(&first[k]) && again[k]["wall_s"] == first[k]["wall_s"])
        );
        let more = points(&bench, &format!("{line} --frames 40 --out {file}"));
        assert!((0..8).all(|k| counts(&more[k])[0] == 40.0 && counts(&more[k])[5] != 2.0 * counts(&first[k])[5]));
    }
    let parts = [1, 2].map(|shard| points(&bench, &format!("{line} --frames 40 --shard {shard}/2 --out {shard}.csv")));
    let merged = bench.json("merge 1.csv 2.csv --out all.json --plot all.svg --theory");
    let merged: Vec<&Value> = parts[0]
        .iter()
        .filter_map(|part| merged.as_array()?.iter().find(|sum| sum["varied"] == part["varied"]))
        .collect();
    for k in 0..8 {
        assert_eq!(counts(merged[k]), std::array::from_fn(|key| counts(&parts[0][k])[key] + counts(&parts[1][k])[key]));
        assert!(
            counts(merged[k])[0] == 40.0
                && (k < 4 || number(merged[k], "ber_ratio_low") < number(merged[k], "ber_ratio"))
        );
    }
    assert!(
        ["SVD 2×2, 16-QAM, feedback bits 4,2", "theory", "Bars:"]
            .iter()
            .all(|text| bench.text("all.svg").contains(text))
    );
    bench.stdout("merge all.json --plot bare.svg --no-footnote");
    assert!(!bench.text("bare.svg").contains("Bars:") && !bench.text("bare.svg").contains("theory"));
    bench.fails(2, "merge all.json 2.csv", &["share draws"]);
    bench.fails(2, "ber --out 1.csv", &["left alone"]);
    bench.write("edited.csv", bench.text("1.csv").replace(",20,", ",twenty,"));
    bench.fails(2, "merge edited.csv", &["row 1", "column frames_sent"]);
}

#[test]
fn a_scheme_keeps_its_style_from_figure_to_figure() {
    let bench = Bench::new();
    let dashes = |schemes: &str| {
        bench.stdout(&format!("ber --scheme {schemes} --snr 5,8 --min-errors 10 --plot a.svg"));
        let styles = bench
            .text("a.svg")
            .lines()
            .filter(|line| line.contains("dasharray"))
            .map(|line| line.split_once("stroke=").unwrap().1.to_owned())
            .collect();
        let styles: std::collections::BTreeSet<String> = styles;
        styles
    };
    let all = dashes("gcmb,gc,fpmb,svd,adaptive,one-beam");
    let patterns: std::collections::BTreeSet<_> =
        all.iter().map(|style| style.split_once("dasharray").unwrap().1).collect();
    assert!(patterns.len() == 6 && dashes("svd,gc").is_subset(&all));
}

#[test]
fn a_bad_sweep_is_refused_before_it_runs() {
    let bench = Bench::new();
    bench.run("record --frames 2 recorder.path=take");
    for (flowgraph, variation, cause) in [
        ("", "snr", "TABLE.KEY=VALUES"),
        ("", "channel.snr=1,2", "did you mean \"snr_db\""),
        ("", "channel.snr_db=10,high", "\"high\" is not a number"),
        ("", "channel.snr_db=20:2:10", "start:step:stop"),
        ("", "link.constellation=qam16,hex4", "choose qam4"),
        ("transmit", "link.fec=1/2", "ber_counter"),
        ("replay player.path=take", "link.scheme=gc,svd", "without a transmitter"),
    ] {
        let mut command = bench.command(&format!("sweep {flowgraph}"));
        let (printed, message) = Process(Some(command.args(["--vary", variation]).spawn().unwrap())).end(2);
        assert!(printed.is_empty() && message.contains(cause), "{message}");
    }
    assert_eq!(
        points(&bench, "replay player.path=take +link.detector=fast,full")
            .iter()
            .map(|point| counts(point)[1])
            .sum::<f64>(),
        4.0
    );
}

#[test]
fn feedback_on_another_channel_is_called_useless() {
    let bench = Bench::new();
    for (settings, advice) in [
        ("channel.hold_frames=1", "draw_frames=1"),
        ("channel.doppler_hz=100 feedback.delay_frames=20", "delay_frames"),
    ] {
        let summary = bench.run(&format!("--frames 300 {settings}"));
        let diagnosis = summary["diagnosis"].as_str().unwrap();
        assert!(
            diagnosis.contains("mostly useless") && diagnosis.contains(advice) && number(&summary, "beam_match") < 0.2,
            "{summary}"
        );
    }
    let drawn = bench.run("--frames 100 channel.draw_frames=1");
    assert!(counts(&drawn)[..3] == [100.0, 100.0, 0.0] && number(&drawn, "frames_that_only_closed_the_loop") == 400.0);
    assert!(number(&drawn, "beam_match") > 0.95 && drawn["diagnosis"].is_null(), "{drawn}");
    assert!(bench.run("--frames 100 channel.model=awgn channel.snr_db=18")["beam_match"].is_null());
}

#[test]
fn slips_that_ran_before_still_run_and_are_named() {
    let bench = Bench::new();
    for (line, warning) in [
        ("ber --snr 0:30:2 --min-errors 1", "did you mean 0:2:30"),
        ("ber --snr 0 --min-errors 1 --channel tdl-a --delay-spread-ns 50e-9", "did you mean 50?"),
        ("run --frames 1 channel.delay_spread_ns=50e-9", "did you mean 50?"),
        ("run --frames 1 channel.carrier_hz=1G link.frequency_hz=5G", "not by link.frequency_hz"),
        ("check usrp tx.type=recorder", "tx.args was for a soapy_sink"),
    ] {
        bench.fails(0, line, &[warning]);
    }
    bench.fails(2, "check usrp tx.type=recorder tx.args=x", &["unknown key \"args\""]);
    let offset_hz = number(&bench.run("--frames 10 link.frequency_hz=915M channel.clock_ppm=10"), "carrier_offset_hz");
    assert!((offset_hz - 9150.0).abs() < 200.0, "{offset_hz}");
}

#[test]
fn a_run_ends_when_its_pipe_closes_unless_it_has_a_file_to_finish() {
    let bench = Bench::new();
    for line in ["run", "run record recorder.path=take --frames 50 link.sample_rate=1M"] {
        let mut process = bench.start(line);
        let child = process.0.as_mut().unwrap();
        child.stdout.take();
        wait_until(|| child.try_wait().unwrap().is_some());
        process.end(0);
    }
    assert_eq!(number(&bench.run("replay player.path=take"), "frames_received"), 50.0);
}

#[cfg(feature = "soapy")]
#[test]
fn radios_are_opened_once_and_plotted_against_the_measured_snr() {
    use crate::radios::*;
    for (bench, flowgraph, rate) in
        [(usrps("BOARDS=B210:A,B210:B AIR_SNR_DB=12"), "usrp", "2M"), (hackrfs("AIR_SNR_DB=12"), "hackrf", "8M")]
    {
        // On a busy computer the receiver can fall so far behind that its feedback would time out.
        let patient =
            "link.frequency_hz=2.45G tx.timeout_s=300 rx.timeout_s=300 rx.backlog_ms=1e9 feedback.timeout_frames=1000";
        let line = format!(
            "{flowgraph} {patient} link.sample_rate={rate} +tx.gains=0:3:6 +link.scheme=gcmb,gc --frames 60 --plot a.svg"
        );
        let swept = points(&bench, &line);
        for pair in swept[..3].windows(2) {
            assert!((number(&pair[1], "snr_db") - number(&pair[0], "snr_db") - 3.0).abs() < 1.0, "{}", pair[1]);
            assert!(
                number(&pair[1], "ber") < number(&pair[0], "ber") && number(&pair[1], "closed_loop_share") == 1.0,
                "{}",
                pair[1]
            );
        }
        assert!(
            swept.iter().all(|point| counts(point)[..3] == [60.0, 60.0, 0.0])
                && bench.text("a.svg").contains("Measured SNR")
        );
        assert_eq!(bench.text("air.log").matches("opened").count(), 2);
    }
}

#[test]
fn the_automatic_rate_keeps_to_the_schemes_that_are_compared() {
    let rows = points(&Bench::new(), "+link.scheme=gcmb,fpmb link.rate=auto channel.snr_db=12 --frames 300");
    for (row, scheme) in rows.iter().zip(["gcmb", "fpmb"]) {
        let others = row["fallbacks"].as_object().unwrap().keys().filter(|name| !name.ends_with(scheme));
        assert!(row["scheme"] == scheme && others.count() == 0, "{row}");
    }
}

#[test]
fn a_row_of_units_is_passed_over_and_a_hurried_row_is_marked() {
    let bench = Bench::new();
    points(&bench, "+channel.snr_db=10,20 --frames 20 --out a.csv");
    let (table, text) = (bench.stdout("merge a.csv"), bench.text("a.csv"));
    bench.write("units.csv", text.replacen('\n', "\ndB,,,bit/s\n", 1));
    assert_eq!(bench.stdout("merge units.csv"), table);
    bench.write("total.csv", text.clone() + "total,,\n");
    bench.fails(2, "merge total.csv", &["row 3"]);
    bench.write("hurried.csv", text.replace("frames_that_only_closed_the_loop", "frames_with_less_effort"));
    assert!(
        bench.stdout("merge hurried.csv --plot a.svg").contains("hurried") && bench.text("a.svg").contains("hurried")
    );
}
