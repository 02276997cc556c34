//! Stored results know what made them, and tables and plots say what they show.

use crate::sweeps::points;
use crate::*;

const POINT: &str = "+channel.snr_db=15 --frames 10";

fn rows(bench: &Bench, line: &str) -> Vec<Value> {
    bench.json(line).as_array().unwrap().clone()
}

#[test]
fn an_input_that_changes_under_its_name_makes_another_point() {
    for (make, read) in [
        ("--save-channel h.npy", "channel.trace=h.npy +channel.snr_db=15"),
        ("record recorder.path=take recorder.overwrite=true", "replay player.path=take +link.detector=fast"),
    ] {
        let (bench, mut errors) = (Bench::new(), Vec::new());
        for seed in [1, 2, 1] {
            bench.run(&format!("{make} --frames 10 channel.snr_db=15 --seed {seed}"));
            let [resumed, fresh] =
                ["--out a.csv", ""].map(|out| counts(&points(&bench, &format!("{read} --frames 10 {out}"))[0]));
            assert_eq!(resumed, fresh);
            errors.push(fresh[5]);
        }
        assert!(errors[0] != errors[1] && rows(&bench, "merge a.csv --mix-releases").len() == 2);
        assert!(
            bench.stdout("merge a.csv --plot a.svg").contains("checksum") && bench.text("a.svg").contains("checksum")
        );
    }
}

#[test]
fn other_edges_and_other_releases_are_kept_apart() {
    let bench = Bench::new();
    bench.write("open.toml", bench.stdout("show loopback").replace("\"estimator.csi -> precoder.csi\",", ""));
    let [closed, open] =
        ["", "open.toml"].map(|graph| points(&bench, &format!("{graph} {POINT} --out a.json")).remove(0));
    assert_eq!((number(&closed, "closed_loop_share"), number(&open, "closed_loop_share")), (1.0, 0.0));
    assert!(bench.stdout("merge a.json").contains("edges checksum"));
    assert!(bench.stdout("--version").contains(closed["gcmb_version"].as_str().unwrap()));

    points(&bench, &format!("{POINT} --seed 2 --out sweep.json"));
    bench.stdout("ber --snr 5 --min-errors 10 --seed 2 --out ber.json");
    points(&bench, &format!("{POINT} --out new-sweep.json"));
    bench.stdout("ber --snr 5 --min-errors 10 --out new-ber.json");
    for kind in ["sweep", "ber"] {
        let mut older: Value = serde_json::from_slice(&bench.read(&format!("{kind}.json"))).unwrap();
        older[0].as_object_mut().unwrap().retain(|key, _| !["gcmb_version", "inputs"].contains(&key.as_str()));
        bench.write("older.json", older.to_string());
        let line = format!("merge older.json new-{kind}.json");
        bench.fails(0, &line, &["--mix-releases"]);
        let (apart, mixed) = (rows(&bench, &line), rows(&bench, &format!("{line} --mix-releases")));
        assert_eq!(number(&mixed[0], "bits"), number(&apart[0], "bits") + number(&apart[1], "bits"));
        assert!(
            mixed[0]["gcmb_version"].as_str().unwrap().starts_with("unknown and ")
                && bench.stdout(&line).contains("unknown")
        );
    }
    bench.fails(0, "ber --snr 5 --min-errors 10 --seed 2 --out older.json", &["another release"]);
    assert_eq!(rows(&bench, "merge older.json").len(), 2);
}

#[test]
fn a_recording_is_never_counted_twice() {
    let bench = Bench::new();
    bench.run("record --frames 5 recorder.path=take");
    for seed in [1, 2] {
        points(&bench, &format!("replay player.path=take +link.detector=fast --seed {seed} --out {seed}.csv"));
    }
    bench.fails(2, "merge 1.csv 2.csv", &["same frames"]);
    let sharded =
        bench.command("sweep replay player.path=take --shard 1/2").args(["--vary", "link.detector=fast"]).spawn();
    assert!(Process(sharded.ok()).end(2).1.contains("cannot divide a recording"));
}

#[test]
fn a_ratio_is_over_the_mode_that_the_table_names() {
    let bench = Bench::new();
    points(&bench, &format!("{POINT} +link.scheme=gcmb,gc,svd --out a.csv"));
    let turned = "+channel.snr_db=15 +link.scheme=svd,gc --out a.csv --frames";
    assert!(points(&bench, &format!("{turned} 10")).iter().all(|point| point["ber_ratio"].is_null()));
    assert!(bench.stdout("merge a.csv").contains("over that of gcmb qam16 none"));
    let more = points(&bench, &format!("{turned} 20"));
    assert!(
        more[0]["pair"].is_null()
            && more[1]["pair"]["reference"] == "svd qam16 none"
            && number(&more[1], "ber_ratio") < 1.0
    );
}

#[test]
fn processes_that_share_a_file_lose_no_rows() {
    let bench = Bench::new();
    let line = |shard: u32| format!("ber --snr 0:1:9 --min-errors 8 --threads 1 --shard {shard}/4 --out a.csv");
    let processes = [1, 2, 3, 4].map(|shard| bench.start(&line(shard)));
    processes.into_iter().for_each(|process| _ = process.end(0));
    assert_eq!(bench.text("a.csv").lines().count(), 1 + 40);
}

#[test]
fn a_sweep_measures_the_link_that_is_varied_and_the_automatic_rate_as_a_run_does() {
    let bench = Bench::new();
    let bers = |flags: &str| -> Vec<f64> {
        points(&bench, &format!("duplex +back_channel.snr_db=10,30 --frames 40 {flags}"))
            .iter()
            .map(|point| number(point, "ber"))
            .collect()
    };
    let (back, forward) = (bers(""), bers("--link link"));
    assert!(back[0] > 0.03 && back[1] < 1e-3 && forward[0] < 0.02, "{back:?} {forward:?}");
    let link = "--frames 600 link.rate=auto channel.doppler_hz=20";
    let [swept, run] = [
        points(&bench, &format!("{link} +channel.snr_db=10")).remove(0),
        bench.run(&format!("{link} channel.snr_db=10")),
    ];
    assert!((number(&swept, "goodput_bit_s") / number(&run, "goodput_bit_s") - 1.0).abs() < 0.05);
}

#[test]
fn a_point_without_errors_is_drawn_below_every_measured_one() {
    let bench = Bench::new();
    points(&bench, "+channel.snr_db=20,60 --frames 20 --plot a.svg");
    let figure = bench.text("a.svg");
    // A marker of GCMB is the only line with 21 corners. The last one is the legend's.
    let corners =
        figure.lines().filter_map(|line| line.split('"').nth(1)).filter(|points| points.split(' ').count() == 21);
    let heights: Vec<f64> = corners.map(|points| points.split([',', ' ']).nth(1).unwrap().parse().unwrap()).collect();
    assert!(
        figure.contains(">no errors<") && heights.len() == 3 && heights[0] < 218.0 && heights[1] > 218.0,
        "{heights:?}"
    );
}

#[test]
fn a_sweep_that_an_editor_has_touched_reads_the_same_or_is_refused() {
    let bench = Bench::new();
    points(&bench, &format!("{POINT} +link.scheme=gcmb,svd --out a.csv"));
    let (table, text) = (bench.stdout("merge a.csv"), bench.text("a.csv"));
    let (header, rows) = text.split_once('\n').unwrap();
    bench.write("b.csv", format!("{}\n{}", header.to_uppercase(), rows.replace("gcmb qam16", "gcmb\u{a0}qam16")));
    assert_eq!(bench.stdout("merge b.csv"), table);
    bench.write("b.csv", text.replace("reference_bits", "\"\"reference_bits"));
    bench.fails(2, "merge b.csv", &["row 2", "column pair"]);
}
