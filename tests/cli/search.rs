//! The bound on a frame's search: what it may cost, and that it never does so in silence.

use crate::*;

/// The flowgraph's receive antenna 1 is dead.
fn with_a_dead_antenna() -> Bench {
    let bench = Bench::new();
    let graph = bench.stdout("show loopback").replace("-> channel ->", "-> channel -> after ->");
    bench.write("dead.toml", graph + "[after]\ntype = 'gain'\nmute_antenna = 1\n");
    bench
}

#[test]
fn an_uncoded_run_without_useful_feedback_is_within_a_fifth_of_ml() {
    for link in [
        "--frames 300 channel.model=flat channel.snr_db=28",
        "--frames 100 channel.model=flat channel.snr_db=35 link.constellation=qam64",
        "--frames 20 channel.snr_db=22 link.scheme=pcmb link.antennas=3",
        "--frames 60 channel.snr_db=13 link.scheme=pcmb link.antennas=4 link.constellation=qam4",
        "--frames 20 channel.snr_db=21 link.scheme=pcmb link.antennas=4",
    ] {
        let errors = |detector: &str| {
            number(&Bench::new().run(&format!("{link} feedback.loss=1 channel.hold_frames=2 {detector}")), "bit_errors")
        };
        let (default, ml) = (errors(""), errors("link.detector=full"));
        assert!(ml > 100.0 && default < 1.2 * ml, "{link}: {default} against {ml}");
    }
}

#[test]
fn a_search_that_is_cut_short_shows_in_summaries_rows_and_plots() {
    let (bench, link) = (with_a_dead_antenna(), "dead.toml --frames 20 link.constellation=qam64");
    let summary = bench.run(link);
    let codewords = number(&summary, "bits") / 24.0;
    let share = number(&summary, "codewords_over_budget") / codewords;
    assert!(share > 0.1 && (number(&summary, "over_budget_share") / share - 1.0).abs() < 1e-6, "{summary}");
    assert!(bench.stdout(&format!("run --unpaced {link}")).contains(&format!("cut short for {:.0} %", 100.0 * share)));

    let table = bench.stdout(&format!("sweep {link} --vary=channel.snr_db=25,30 --plot a.svg --out a.csv"));
    assert!(table.contains("not ML") && bench.text("a.csv").contains("over_budget_share"), "{table}");
    assert!(["search", "codewords"].iter().all(|word| bench.text("a.svg").contains(word)));
    assert_eq!(number(&bench.run("--frames 20"), "over_budget_share"), 0.0);
}

#[test]
fn the_default_node_budget_may_be_set() {
    let line = "--frames 60 link.scheme=pcmb link.antennas=4 channel.snr_db=21";
    let [unset, set] = ["", "link.node_budget=2000"].map(|budget| Bench::new().run(&format!("{line} {budget}")));
    assert_eq!((counts(&unset), &unset["codewords_over_budget"]), (counts(&set), &set["codewords_over_budget"]));
}
