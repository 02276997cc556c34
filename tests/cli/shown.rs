//! What tables, plots, logs and the summary show besides the BER.

use crate::sweeps::points;
use crate::transfers::tunnel;
use crate::*;

/// The words of a figure, with its footnote's lines joined.
fn words(bench: &Bench, name: &str) -> String {
    let figure = bench.text(name);
    figure.lines().filter_map(|line| line.strip_suffix("</text>")?.split('>').next_back()).collect::<Vec<_>>().join(" ")
}

/// The figures in a table's column, counted from its right end.
fn column(table: &str, from_right: usize) -> Vec<f64> {
    table.lines().skip(1).map_while(|line| line.split_whitespace().nth_back(from_right)?.parse().ok()).collect()
}

#[test]
fn y_chooses_what_the_table_and_the_plot_show() {
    let bench = Bench::new();
    let swept =
        points(&bench, "+channel.snr_db=-4,20,30 link.fec=ldpc-3/4 channel.clock_ppm=7 --frames 60 --out a.csv");
    type Of = fn(&Value) -> f64;
    let cases: [(&str, &str, usize, Of); 3] = [
        ("fer", "Frame error rate", 1, |row| (number(row, "frame_errors") + number(row, "frames_lost")) / 60.0),
        ("goodput", "Goodput (Mbit/s)", 1, |row| number(row, "goodput_bit_s") / 1e6),
        ("cpu", "CPU time", 0, |row| number(row, "cpu_s") / number(row, "signal_s")),
    ];
    for (y, label, place, of) in cases {
        let shown = column(&bench.stdout(&format!("merge a.csv --y {y} --plot a.svg")), place);
        assert!(
            shown.len() == 3
                && shown.iter().zip(&swept).all(|(shown, row)| (shown - of(row)).abs() <= 0.01 * shown + 1e-3),
            "{shown:?}"
        );
        let words = words(&bench, "a.svg");
        assert!(
            [label, "Doppler shift 5 Hz", "clock offset 7 ppm", "sample rate 20.0 MS/s"]
                .iter()
                .all(|part| words.contains(part)),
            "{words}"
        );
    }
    let timed = points(&bench, "+link.scheme=gcmb,gc --frames 20 --y cpu");
    assert!(timed.iter().all(|row| row["interleaved"] == false && number(row, "samples") == 20.0 * 4800.0));
    bench.fails(2, "ber --y goodput", &["gcmb sweep"]);
    bench.fails(2, "ber --y fer", &["--fec"]);
    bench.fails(2, "merge a.csv --plot a.png", &["rsvg-convert -f png"]);
}

#[test]
fn axes_have_words_and_a_scheme_keeps_its_colour() {
    let bench = Bench::new();
    points(&bench, "+feedback.delay_frames=2,4 +channel.snr_db=8,9,10 link.scheme=svd --frames 5 --plot a.svg");
    assert!(["Feedback delay (frames)", "16-QAM, SNR 9 dB"].iter().all(|part| words(&bench, "a.svg").contains(part)));
    let figure = bench.text("a.svg");
    let attribute = |name: &str| -> std::collections::BTreeSet<&str> {
        let lines = figure.lines().filter(|line| line.contains("dasharray"));
        lines.filter_map(|line| line.split(name).nth(1)?.split('"').nth(1)).collect()
    };
    assert_eq!((attribute("stroke=").len(), attribute("dasharray=").len()), (1, 3));
}

#[test]
fn feedback_settings_come_in_lists_and_none_is_the_open_loop() {
    let bench = Bench::new();
    let rows = bench.json("ber --scheme svd --snr 20 --feedback-bits exact;4,2,none --feedback-correlation 1,0.9");
    let names: Vec<&str> = rows.as_array().unwrap().iter().map(|row| row["feedback"].as_str().unwrap()).collect();
    assert_eq!(
        names,
        ["ideal", "bits exact correlation 0.9", "bits 4,2 correlation 1", "bits 4,2 correlation 0.9", "none"]
    );
    let open = points(&bench, "+feedback.bits=none link.scheme=svd channel.snr_db=20 --frames 400").remove(0);
    assert_eq!([number(&open, "closed_loop_share"), number(&open, "feedback_bit_s")], [0.0; 2]);
    assert!(
        (1.0..1.4).contains(&(number(&open, "ber") / number(&rows[4], "ber"))) && open["diagnosis"].is_null(),
        "{open}"
    );
    let file = noise(300_000);
    bench.write("in", &file);
    bench.run("file source.path=in sink.path=out feedback.bits=none channel.snr_db=12");
    assert!(bench.read("out") == file);
}

#[test]
fn each_line_of_a_log_is_dated_and_speaks_of_its_own_second() {
    let bench = Bench::new();
    let line = "run --seconds 3.2 --log a.jsonl --short-log link.sample_rate=1M channel.snr_db=-4 link.constellation=qam4 link.fec=ldpc-1/2";
    let summary = bench.json(line);
    let lines: Vec<Value> = bench.text("a.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let sum = |key: &str| lines.iter().map(|line| number(line, key)).sum::<f64>();
    assert_eq!([sum("frames_lost_now"), sum("frame_errors_now")], counts(&summary)[2..4]);
    let (mut signal_s, mut good_bits) = (0.0, 0.0);
    for (k, line) in lines.iter().enumerate() {
        let time = line["time"].as_str().unwrap();
        assert!(
            time.len() == 24
                && &time[10..11] == "T"
                && time.ends_with('Z')
                && line["gcmb_version"] == summary["gcmb_version"]
        );
        assert_eq!(line["settings"].is_object(), k == 0 || k == lines.len() - 1);
        good_bits += number(line, "goodput_bit_s_now") * (number(line, "signal_s") - signal_s);
        signal_s = number(line, "signal_s");
    }
    assert!(
        (good_bits / signal_s / number(&summary, "goodput_bit_s") - 1.0).abs() < 0.01 && sum("frames_lost_now") > 0.0
    );
}

#[test]
fn merge_plots_a_log_against_time() {
    let bench = Bench::new();
    // Two hours at 8 Mbit/s, of which the second half hour is lost. The last line is cut short.
    let line = |second: u32| {
        let lost = second.clamp(1800, 3600) - 1800;
        let (time, came) =
            (format!("2026-01-01T{:02}:{:02}:{:02}.000Z", second / 3600, second / 60 % 60, second % 60), second - lost);
        let goodput = 8e6 * f64::from(came) / f64::from(second);
        let keys = serde_json::json!({"time": time, "wall_s": second, "signal_s": second, "cpu_s": 1, "frames_received": came,
            "frames_lost": lost, "frame_errors": 0, "bits": came, "bit_errors": 0, "goodput_bit_s": goodput, "ber_now": 0});
        format!("{keys}\r\n")
    };
    bench.write("night.jsonl", (1..=7200).map(line).collect::<String>() + "{\"time\":");
    let (table, notes) = bench.start("merge night.jsonl --y goodput --plot a.svg").end(0);
    let right: Vec<f64> = (0..60).map(|span| if (15..30).contains(&span) { 0.0 } else { 8.0 }).collect();
    assert_eq!((column(&table, 0), notes.contains("1 lines that are cut short")), (right, true));
    assert!(
        ["Time (min)", "Frames lost", "2026-01-01T00:00:00Z"].iter().all(|part| words(&bench, "a.svg").contains(part))
    );
    bench.fails(2, "merge night.jsonl --out a.csv", &["logs"]);
}

#[test]
fn the_summary_lists_outages() {
    let bench = Bench::new();
    bench.run("transmit --frames 200 link.sample_rate=1M recorder.path=take");
    assert_eq!(number(&bench.run("replay player.path=take"), "outage_count"), 0.0);
    let (mut samples, frame) = (bench.read("take.sigmf-data"), 4800 * 16);
    [50..80, 100..105, 160..200].into_iter().for_each(|lost| samples[lost.start * frame..lost.end * frame].fill(0));
    bench.write("take.sigmf-data", samples);
    let outages = bench.run("replay player.path=take")["outages"].clone();
    let in_frames = |outage: &Value| ["start_s", "duration_s"].map(|key| (number(outage, key) / 4.8e-3).round());
    assert_eq!(outages.as_array().unwrap().iter().map(in_frames).collect::<Vec<_>>(), [[50.0, 30.0], [160.0, 40.0]]);
    assert!(
        bench
            .stdout("run --unpaced --frames 500 channel.snr_db=-30")
            .contains("outages   1, of 0.12 s in all: 0.12 s at 0.00 s")
    );
}

#[test]
fn a_datagrams_delay_includes_its_queue() {
    let bench = Bench::new();
    let (process, near, far) = tunnel(
        &bench,
        "udp --unpaced --json link.sample_rate=200k link.rate=fixed link.fec=1/2 source.max_delay_s=1000",
    );
    for _ in 0..9 {
        near.send(&[7; 60_000]).unwrap();
        while far.recv(&mut [0; 65_536]).unwrap() != 60_000 {}
    }
    process.signal("INT");
    // A frame of 24 ms holds under 1,248 bytes.
    assert!(number(&process.summary(), "latency_p99_s") > 48.0 * 0.024);
}

/// Its first run was logged before lines had dates.
#[test]
fn a_log_of_an_earlier_release_opens() {
    let bench = Bench::new();
    bench.write("a.jsonl", include_str!("../data/log.jsonl"));
    let spans = bench.json("merge a.jsonl");
    let sum = |key: &str| spans.as_array().unwrap().iter().map(|span| number(span, key)).sum::<f64>();
    assert_eq!([sum("frames_received"), sum("frames_lost")], [30.0 + 50.0, 0.0]);
}
