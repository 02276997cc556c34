//! More or fewer antennas than streams, from the simulator to stations and files.

use crate::sweeps::points;
use crate::*;

fn array(tx: usize, rx: usize) -> String {
    format!("link.tx_antennas={tx} link.rx_antennas={rx}{}", if tx.min(rx) == 1 { " link.scheme=mrt" } else { "" })
}

#[test]
fn the_simulator_meets_every_row_of_the_table_of_arrays() {
    let mut scores = Vec::new();
    for line in include_str!("../data/ber_arrays.csv").lines().skip(1) {
        let [scheme, tx, rx, qam, snr_db, ber, deviation] = line.split(',').collect::<Vec<_>>()[..] else {
            unreachable!()
        };
        let scheme = scheme.replace("sm-", "sm --detector ");
        let flags =
            format!("--scheme {scheme} --tx-antennas {tx} --rx-antennas {rx} --constellation {qam} --snr {snr_db}");
        let (row, ber) = (
            &Bench::new().json(&format!("ber {flags} --min-errors 600 --max-seconds 1e6"))[0],
            ber.parse::<f64>().unwrap(),
        );
        let own = (number(row, "ber_high") - number(row, "ber_low")) / 3.92;
        scores.push((number(row, "ber") - ber) / own.hypot(ber * deviation.parse::<f64>().unwrap()));
        assert!(scores[scores.len() - 1].abs() < 3.5, "{line}: {row}");
        assert!(row["union_bound"].as_f64().is_none_or(|bound| (1.0..4.0).contains(&(bound / ber))), "{row}");
    }
    assert!(scores.len() == 39 && scores.iter().map(|score| score * score).sum::<f64>() < 1.6 * 39.0, "{scores:?}");
}

#[test]
fn the_largest_arrays_take_coarse_feedback_and_every_channel() {
    let ber =
        |flags: &str| number(&Bench::new().json(&format!("ber --min-errors 300 --max-seconds 1e6 {flags}"))[0], "ber");
    let [ideal, mirrored, coarse, none] = [
        "--tx-antennas 64",
        "--rx-antennas 64",
        "--tx-antennas 64 --feedback-bits 6,4",
        "--tx-antennas 64 --feedback-bits none",
    ]
    .map(|flags| ber(&format!("{flags} --snr -3")));
    assert!(
        (ideal / mirrored - 1.0).abs() < 0.2 && coarse < 2.0 * ideal && none > 4.0 * ideal,
        "{ideal} {mirrored} {coarse} {none}"
    );
    assert!(ber("--tx-antennas 8 --rx-antennas 3 --channel tdl-d --fec ldpc-1/2 --snr -2") > 0.0);
}

#[test]
fn the_link_is_within_a_decibel_of_the_simulator() {
    for (tx, rx, snr_db) in [(4, 2, 14.0), (2, 4, 14.0), (3, 2, 16.0), (4, 4, 10.0), (2, 1, 14.0), (1, 2, 14.0)] {
        let (bench, scheme) = (Bench::new(), if tx.min(rx) == 1 { "mrt" } else { "gcmb" });
        let point = &points(&bench, &format!("+channel.snr_db={snr_db} {} --frames 500", array(tx, rx)))[0];
        let flags =
            format!("--scheme {scheme} --tx-antennas {tx} --rx-antennas {rx} --min-errors 5000 --max-seconds 1e6");
        let [best, worst] =
            [snr_db, snr_db - 1.0].map(|snr_db| number(&bench.json(&format!("ber {flags} --snr {snr_db}"))[0], "ber"));
        assert!((0.85 * best..worst).contains(&number(point, "ber")), "{best} {worst} {point}");
        assert!(
            (number(point, "theory_ber") / best - 1.0).abs() < 0.25 && (number(point, "snr_db") - snr_db).abs() < 0.5,
            "{best} {point}"
        );
        assert!(number(point, "frames_lost") <= 2.0 && point["diagnosis"].is_null(), "{point}");
    }
}

#[test]
fn every_array_decodes_with_feedback_and_without() {
    for (streams, tx, rx) in [(2, 5, 2), (2, 2, 6), (2, 6, 6), (2, 6, 1), (2, 1, 1), (3, 4, 5), (4, 6, 4)] {
        let code = if streams > 2 { format!("link.antennas={streams} link.scheme=pcmb") } else { String::new() };
        for more in [
            "",
            "feedback.loss=1",
            "link.csi=perfect",
            "channel.model=awgn",
            "channel.preset=cheap-boards channel.doppler_hz=100",
        ] {
            let summary = Bench::new()
                .run(&format!("--frames 20 {} {code} {more} link.fec=ldpc-1/2 channel.snr_db=30", array(tx, rx)));
            assert_eq!(counts(&summary)[..4], [20.0, 20.0, 0.0, 0.0], "{summary}");
        }
    }
}

#[test]
fn fresh_beams_on_four_antennas_keep_the_fast_path_and_late_ones_are_predicted() {
    let run = |more: &str| Bench::new().run(&format!("{} {more}", array(4, 2)));
    let fresh = run("--frames 300 channel.snr_db=17");
    assert!(number(&fresh, "fast_path_share") > 0.95 && number(&fresh, "beam_match") > 0.97, "{fresh}");
    let late = "--frames 1500 feedback.delay_frames=20 channel.doppler_hz=30 link.rate=auto channel.snr_db=15";
    let (predicted, plain) = (run(late), run(&format!("{late} feedback.prediction=off")));
    assert!(number(&predicted, "beam_match") > number(&plain, "beam_match") + 0.1, "{predicted} {plain}");
    assert!(
        number(&predicted, "goodput_bit_s") > number(&plain, "goodput_bit_s")
            && number(&predicted, "frame_errors") < 225.0,
        "{predicted} {plain}"
    );
}

#[test]
fn the_way_back_between_stations_has_the_antennas_mirrored() {
    for (tx, rx, back) in [(4, 2, "2x4 MIMO"), (2, 1, "1x2 SIMO")] {
        let summary =
            Bench::new().run(&format!("duplex --frames 100 {} link.rate=auto channel.leak_db=-30", array(tx, rx)));
        let links = summary["links"].as_array().unwrap();
        assert_eq!(links[1]["topology"], back);
        for link in links {
            assert!(
                number(link, "frames_lost") == 0.0
                    && number(link, "closed_loop_share") > 0.8
                    && number(link, "goodput_bit_s") > 4e7,
                "{link}"
            );
        }
    }
}

#[test]
fn recordings_and_saved_channels_keep_both_sides() {
    let bench = Bench::new();
    let live = bench
        .run(&format!("record --frames 40 {} channel.snr_db=14 recorder.path=air --save-channel h.npy", array(3, 2)));
    assert!(counts(&live)[5] > 0.0 && counts(&bench.run("replay player.path=air")) == counts(&live), "{live}");
    assert!(String::from_utf8_lossy(&bench.read("h.npy")[..128]).replace(' ', "").contains("40,48,2,3"));
    let again = bench.run(&format!("--frames 40 {} channel.snr_db=14 channel.trace=h.npy", array(3, 2)));
    let simulated = &bench.json("ber --tx-antennas 3 --channel h.npy --snr 14 --max-seconds 1e6")[0];
    assert!((0.8..2.5).contains(&(number(&again, "ber") / number(simulated, "ber"))), "{again} {simulated}");
    bench.fails(2, &format!("run {} channel.trace=h.npy", array(2, 3)), &["2 receive and 3 transmit", "needs 3 and 2"]);

    bench.run(&format!("transmit --frames 5 {} recorder.path=sent", array(4, 1)));
    assert_eq!(size(&bench.path("sent.sigmf-data")), 5 * 4800 * 4 * 8);
    assert_eq!(counts(&bench.run("replay player.path=sent"))[1..4], [5.0, 0.0, 0.0]);
}

#[test]
fn a_dead_antenna_is_named_on_the_larger_side() {
    let bench = Bench::new();
    let graph = bench.stdout("show loopback").replace("-> channel ->", "-> before -> channel -> after ->");
    bench.write("dead.toml", graph + "[before]\ntype = 'gain'\n[after]\ntype = 'gain'\n");
    for (settings, cause) in [
        (array(4, 2) + " before.mute_antenna=3", "Transmit antenna 3"),
        (array(2, 4) + " after.mute_antenna=3", "Receive antenna 3"),
    ] {
        let summary = bench.run(&format!("dead.toml --frames 100 {settings}"));
        assert!(summary["diagnosis"].as_str().is_some_and(|text| text.contains(cause)), "{summary}");
    }
    bench.fails(2, &format!("run dead.toml --frames 9 {} after.mute_antenna=3", array(4, 2)), &["below 2"]);
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    for (line, words) in [
        ("run link.rx_antennas=1", &["2 streams", "2 receive antennas", "one-beam"][..]),
        ("run link.tx_antennas=3 link.antennas=4 link.scheme=pcmb", &["4 transmit antennas", "3x4"]),
        ("run link.tx_antennas=1 link.scheme=alamouti", &["2 transmit antennas"]),
        ("run link.tx_antennas=9", &["from 1 to 8"]),
        ("run link.tx_antennas=4 link.layout=subbands link.fft_size=128", &["subbands", "4x2"]),
        ("run link.tx_antennas=4 channel.rx_gains_db=0,1,2", &["3 values for 2"]),
        ("ber --scheme sm --rx-antennas 1", &["2 receive antennas"]),
        ("ber --tx-antennas 65", &["range 1 to 64"]),
    ] {
        Bench::new().fails(2, line, words);
    }
}
