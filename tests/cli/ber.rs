use crate::*;

fn check_reference(rows: impl Iterator<Item = Vec<&'static str>>, limits: &str) {
    let (mut squares, mut count) = (0.0, 0.0);
    for row in rows {
        let [scheme, antennas, constellation, snr_db, ber, ser, deviation] = row[..] else { unreachable!() };
        let point = &Bench::new().json(&format!(
            "ber --scheme {scheme} --antennas {antennas} --constellation {constellation} --snr {snr_db} {limits}"
        ))[0];
        for (key, expected) in [("ber", ber), ("ser", ser)].into_iter().filter(|pair| !pair.1.is_empty()) {
            let (measured, expected): (f64, f64) = (number(point, key), expected.parse().unwrap());
            let own = (number(point, &format!("{key}_high")) - number(point, &format!("{key}_low"))) / 3.92;
            let score = (measured - expected) / own.hypot(expected * deviation.parse::<f64>().unwrap());
            println!("{} {key} {measured:.3e} {score:+.1} sigma, {} over budget", row.join(" "), point["over_budget"]);
            assert!(score.abs() < 4.0, "{row:?}: {point}");
            (squares, count) = (squares + score * score, count + 1.0);
        }
    }
    println!("{count} figures, RMS {:.2} sigma", (squares / count).sqrt());
    assert!(count > 20.0 && squares / count < 2.0);
}

#[test]
fn a_subset_of_the_reference_table_is_met() {
    let is_quick = |row: &Vec<&str>| {
        row[5].parse::<f64>().unwrap() > 5e-3 && (row[0] != "pc" || row[1] == "3" || row[2..4] == ["qam4", "10"])
    };
    check_reference(reference().filter(is_quick).step_by(2), "--min-errors 400 --max-seconds 1e6");
}

#[test]
#[ignore = "takes minutes: run it with --release"]
fn the_whole_reference_table_is_met() {
    check_reference(reference(), "--min-errors 3000 --max-seconds 12");
}

fn bers(line: &str) -> Vec<f64> {
    Bench::new()
        .json(&format!("ber --max-seconds 1e6 {line}"))
        .as_array()
        .unwrap()
        .iter()
        .map(|row| number(row, "ber"))
        .collect()
}

#[test]
fn adaptive_beats_gcmb_at_one_error_in_a_thousand() {
    for (constellation, snr_db, gain_db) in [("qam4", 16.2, 1.8), ("qam16", 25.0, 1.4), ("qam64", 32.1, 0.8)] {
        let ber = |scheme, snr_db: f64| {
            bers(&format!("--scheme {scheme} --constellation {constellation} --snr {snr_db} --min-errors 30000"))[0]
        };
        let golden = ber("gcmb", snr_db);
        assert!((0.9e-3..1.15e-3).contains(&golden) && ber("adaptive", snr_db - gain_db) < golden, "{constellation}");
    }
}

#[test]
fn the_union_bound_lies_above_the_simulation_and_closes_in() {
    let rows = Bench::new().json("ber --constellation qpsk --snr 6,12,18 --min-errors 10000 --max-seconds 1e6");
    let ratios: Vec<f64> =
        rows.as_array().unwrap().iter().map(|row| number(row, "union_bound") / number(row, "ber")).collect();
    assert!(ratios[0] > ratios[2] && (1.0..1.3).contains(&ratios[2]), "{ratios:?}");
}

#[test]
fn imperfect_feedback_hurts_only_the_papers_receiver() {
    for (feedback, fast) in [("--feedback-bits 4,2", 2.3e-2), ("--feedback-correlation 0.99", 1.8e-2)] {
        let ber = |detector| bers(&format!("--snr 24 --min-errors 5000 --detector {detector} {feedback}"))[0];
        assert!(
            (ber("fast") / fast - 1.0).abs() < 0.2 && ber("hybrid") < 1.85e-3 && ber("full") < 1.8e-3,
            "{feedback}"
        );
    }
}

#[test]
fn fec_gives_frame_error_rates() {
    let rows = Bench::new().json("ber --fec 1/2,5/6 --channel tdl-a --snr 16 --min-errors 40 --max-seconds 1e6");
    assert!(
        number(&rows[0], "fer") < number(&rows[1], "fer") / 2.0 && number(&rows[0], "ber") < number(&rows[1], "ber"),
        "{rows}"
    );
}

const SWEEP: &str = "ber --scheme gcmb,fpmb --snr 14:4:22 --min-errors 3000 --max-seconds 1e6";

fn totals(rows: &Value) -> Vec<[f64; 3]> {
    rows.as_array()
        .unwrap()
        .iter()
        .map(|row| ["codewords", "bit_errors", "ber_high"].map(|key| number(row, key)))
        .collect()
}

#[test]
fn a_seed_gives_the_same_counts_with_any_number_of_threads() {
    let [one, five, other] = ["--threads 1", "--threads 5", "--seed 2"]
        .map(|option| totals(&Bench::new().json(&format!("{SWEEP} {option}"))));
    assert!(one == five && one != other);
}

#[test]
fn an_interrupted_sweep_keeps_its_points_and_resumes() {
    for file in ["results.csv", "results.json"] {
        let bench = Bench::new();
        // The last point would take days.
        let process = bench.start(&format!("ber --snr 14,18,80 --min-errors 500 --max-seconds 1e6 --out {file}"));
        wait_until(|| bench.path(file).exists() && bench.text(file).matches("qam16").count() == 2);
        process.signal("INT");
        assert!(process.end(1).1.contains("interrupted after 2 of 3 points"));
        let saved = bench.read(file);
        bench.json(&format!("ber --snr 14,18 --min-errors 500 --out {file}"));
        assert_eq!(bench.read(file), saved);
        assert_eq!(totals(&bench.json(&format!("{SWEEP} --out {file}"))), totals(&bench.json(SWEEP)));
    }
}

#[test]
fn shards_add_up_and_are_not_counted_twice() {
    let bench = Bench::new();
    let parts = [1, 2, 3].map(|shard| totals(&bench.json(&format!("{SWEEP} --shard {shard}/3 --out {shard}.csv"))));
    let merged = totals(&bench.json("merge 1.csv 2.csv 3.csv --out all.json --plot all.svg"));
    for (point, merged) in merged.iter().enumerate() {
        assert_eq!(merged[..2], [0, 1].map(|column| parts.iter().map(|part| part[point][column]).sum::<f64>()));
    }
    assert!(parts[0] != parts[1] && bench.text("all.svg").contains("FPMB 2×2, 16-QAM"));
    bench.write("dated.csv", bench.text("1.csv").replace(",none,", ",2-Jan,"));
    bench.fails(2, "merge dated.csv", &["dated.csv, row 1", "unknown fec"]);
    bench.fails(2, "merge all.json 2.csv", &["share draws"]);
    bench.fails(2, &format!("{SWEEP} --out all.json"), &["share draws", "another --seed"]);
}

#[test]
fn a_users_text_stays_text() {
    let bench = Bench::new();
    bench.write(
        "=a<b>&\"\u{1b}.npy",
        flowgraphs::npy("<c8", false, [2, 4, 2, 2], |[_, k, rx, tx]| ((k + rx * tx) as f32).sin_cos()),
    );
    let table = bench.stdout("ber --channel =a<b>&\"\u{1b}.npy --snr 5 --out out.csv --plot out.svg");
    assert!(table.contains("SNR = S / N0") && table.contains("=a<b>&\"\\u{1b}.npy"));
    assert!(
        bench.text("out.svg").contains("=a&lt;b&gt;&amp;&quot;\\u{1b}.npy")
            && bench.text("out.csv").contains(",\"trace =a<b>&\"\"")
    );
}

#[test]
fn what_does_not_exist_is_refused_with_the_choices() {
    let bench = Bench::new();
    bench.write("notes.csv", "my,own\n");
    for (line, cause) in [
        ("--constellation hex16", "choose qam4, qam16, qam64, qam256"),
        ("--antennas 5", "choose 2, 3, 4 or 6"),
        ("--scheme adaptive --antennas 4", "choose pcmb"),
        ("--scheme pc --antennas 3", "choose hex4, hex16, hex64"),
        ("--scheme gcbm", "did you mean \"gcmb\""),
        ("--snr 10:0:20", "start:step:stop"),
        ("--snr 0:1e-9:20", "limit of 10000"),
        ("--shard 4/3", "such as 3/8"),
        ("--out results.txt", ".csv or .json"),
        ("--out notes.csv", "left alone"),
        ("--plot nowhere/a.svg", "no folder"),
    ] {
        bench.fails(2, &format!("ber {line}"), &[cause]);
    }
    assert_eq!(bench.text("notes.csv"), "my,own\n");
}
