//! Whole modes beside each other, the intervals of their frame error rates, and what a row says of itself.

use crate::*;

/// The words of `line` are the arguments as they stand.
fn start(bench: &Bench, line: &str) -> Process {
    Process(Some(bench.command("").args(line.split_whitespace()).spawn().unwrap()))
}

fn rows(bench: &Bench, line: &str) -> Vec<Value> {
    start(bench, &format!("{line} --json")).summary().as_array().unwrap().clone()
}

#[test]
fn whole_modes_are_interleaved_and_resume() {
    let (bench, modes) = (Bench::new(), "--modes gcmb/qam16,svd/qam64+4,mrt/256qam/3/4");
    let line = format!("sweep --vary channel.snr_db=15 --set link.fec=ldpc-3/4 {modes} --out rows.csv");
    let first = rows(&bench, &format!("{line} --frames 40"));
    let mode = |row: &Value| ["scheme", "constellation", "fec"].map(|key| row[key].as_str().unwrap()).join(" ");
    let expected = ["gcmb qam16 ldpc-3/4", "svd qam64+4 ldpc-3/4", "one-beam qam256 3/4"];
    assert_eq!(first.iter().map(mode).collect::<Vec<_>>(), expected);
    for row in &rows(&bench, &format!("{line} --frames 90"))[1..] {
        assert!(row["interleaved"] == true && row["fades"] == 90.0 && row["pair"]["reference"] == expected[0], "{row}");
        let good_bits = number(&row["pair"]["good_bits"], "own");
        assert!((good_bits / number(row, "signal_s") / number(row, "goodput_bit_s") - 1.0).abs() < 1e-9, "{row}");
        assert!(number(row, "fer_ratio_low") < number(row, "fer_ratio") && row["caveat"].is_null(), "{row}");
    }
    let simulated = rows(&bench, &format!("ber --snr 12 --fec ldpc-3/4 --min-errors 3 {modes}"));
    assert_eq!(simulated.iter().map(mode).collect::<Vec<_>>(), expected);
    assert!(
        simulated.iter().all(|row| (number(row, "fer_low")..=number(row, "fer_high")).contains(&number(row, "fer")))
    );

    bench.fails(2, "sweep --modes gcmb", &["SCHEME/CONSTELLATION"]);
    bench.fails(2, "sweep --modes gcmb/qam64+4", &["qam64+4", "svd"]);
    bench.fails(2, "sweep --modes gcmb/qam16 link.rate=auto", &["link.rate=auto"]);
    assert!(start(&bench, "sweep --modes gc/qam4 --vary link.scheme=svd").end(2).1.contains("varied twice"));
}

/// The truth is the mean of all runs, each of which meets about a dozen fades.
#[test]
fn the_interval_of_a_frame_error_rate_covers_it_with_late_feedback() {
    let settings = "--set link.fec=ldpc-3/4 --set channel.doppler_hz=80 --set feedback.delay_frames=30";
    let run = |seed: u64| {
        rows(&Bench::new(), &format!("sweep --vary channel.snr_db=17 {settings} --frames 250 --seed {seed}")).remove(0)
    };
    let runs: Vec<Value> = (0..30).map(run).collect();
    let truth = runs.iter().map(|row| number(row, "fer")).sum::<f64>() / 30.0;
    let covered = runs.iter().filter(|row| (number(row, "fer_low")..number(row, "fer_high")).contains(&truth)).count();
    let narrow = runs.iter().filter(|row| number(row, "fer_high") < 4.0 * truth).count();
    assert!(covered >= 27 && narrow >= 27 && (0.05..0.5).contains(&truth), "{covered} and {narrow} of 30, at {truth}");
    assert!(runs.iter().all(|row| row["fades"] == 12.0 && row["caveat"].as_str().unwrap().contains("Too few fades")));
}

#[test]
fn a_row_says_when_its_scheme_mostly_fell_back() {
    let (bench, late) = (Bench::new(), "--set channel.doppler_hz=100 --set feedback.delay_frames=40 --frames 400");
    let (table, _) =
        start(&bench, &format!("sweep --vary channel.snr_db=25 --modes gcmb/qam16,adaptive/qam16 {late} --plot a.svg"))
            .end(0);
    assert!(table.matches("fell-back").count() == 1 && table.contains("mostly to gcmb"), "{table}");
    assert!(bench.text("a.svg").contains("fell back"));
    let unheard = rows(&bench, "sweep --vary feedback.loss=1 --frames 40");
    assert_eq!(unheard[0]["fallbacks"]["open-loop gcmb"], 40);
}

#[test]
fn one_plot_holds_the_links_and_the_simulators_rows_under_the_users_labels() {
    let bench = Bench::new();
    rows(&bench, "sweep --vary channel.snr_db=10,14 --frames 30 --out link.csv");
    rows(&bench, "ber --snr 10,14 --min-errors 50 --out simulator.csv");
    assert_eq!(rows(&bench, "merge link.csv simulator.csv --plot both.svg --label <mine>&").len(), 4);
    let svg = bench.text("both.svg");
    assert!(svg.contains("&lt;mine&gt;&amp;") && svg.contains(", simulator") && !svg.contains(", link"), "{svg}");
    bench.fails(2, "merge link.csv simulator.csv --out all.csv", &["one file cannot hold"]);
    bench.fails(2, "merge link.csv --plot a.svg --label a --label b", &["2 labels", "GCMB"]);
    bench.fails(2, "merge simulator.csv --plot a.svg --x feedback-rate", &["no feedback rate"]);
}

#[test]
fn a_link_takes_eight_antennas_on_either_side() {
    for (array, more) in [
        ("link.tx_antennas=8", "channel.model=clustered channel.clusters=8 channel.snr_db=27 link.fec=ldpc-3/4"),
        ("link.rx_antennas=8", "channel.preset=cheap-boards channel.snr_db=22 channel.doppler_hz=100"),
        ("link.tx_antennas=8 link.rx_antennas=8", "channel.snr_db=16 channel.spurs_hz=2M channel.neighbour_db=-20"),
        (
            "link.tx_antennas=7 link.rx_antennas=8",
            "link.scheme=pcmb link.antennas=4 channel.snr_db=24 channel.clock_ppm=20",
        ),
    ] {
        let summary = Bench::new().run(&format!("--frames 80 {array} {more}"));
        assert!(number(&summary, "frames_lost") == 0.0 && number(&summary, "ber") < 2e-3, "{summary}");
        assert!(number(&summary, "beam_match") > 0.8, "{summary}");
    }
    let images =
        Bench::new().run("--frames 200 link.rx_antennas=8 channel.snr_db=35 channel.rx_iq_gains_db=0,0,0,0,0,0,0,1");
    // A gain imbalance g leaves an image of ((g − 1) / (g + 1))².
    assert!((images["impairments"]["rx_image_db"][7].as_f64().unwrap() + 24.8).abs() < 1.0, "{images}");
}
