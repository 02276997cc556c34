//! Alamouti's code, spatial multiplexing, MRT, the linear detectors, and a user's own precoder.

use crate::sweeps::points;
use crate::*;

/// QPSK with maximum-ratio combining of so many Rayleigh `branches`, each at this SNR for a bit (Proakis).
fn combined_ber(branches: i32, snr: f64) -> f64 {
    let mu = (snr / (1.0 + snr)).sqrt();
    let binomial = |k: i32| (1..=k).map(|j| f64::from(branches - 1 + j) / f64::from(j)).product::<f64>();
    ((1.0 - mu) / 2.0).powi(branches) * (0..branches).map(|k| binomial(k) * ((1.0 + mu) / 2.0).powi(k)).sum::<f64>()
}

fn npy(kind: &str, order: &str, shape: &str, values: &[u8]) -> Vec<u8> {
    let header = format!("{:117}\n", format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({shape}), }}"));
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), values].concat()
}

fn doubles(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

#[test]
fn alamouti_mrt_and_zero_forcing_meet_their_closed_forms() {
    for (flags, branches, share) in [
        ("alamouti --rx-antennas 1", 2, 0.5),
        ("alamouti --rx-antennas 2", 4, 0.5),
        ("mrt --tx-antennas 3 --rx-antennas 1", 3, 1.0),
        ("mrt --antennas 1", 1, 1.0),
        ("mrt --antennas 1 --rx-antennas 2", 2, 1.0),
        ("sm --detector zf", 1, 0.5),
        ("sm --detector zf --rx-antennas 4", 3, 0.5),
        ("sm --detector zf --antennas 4 --rx-antennas 5", 2, 0.25),
    ] {
        let row = &Bench::new()
            .json(&format!("ber --scheme {flags} --constellation qpsk --snr 7 --min-errors 20000 --max-seconds 1e6"))
            [0];
        let exact = combined_ber(branches, share * 10f64.powf(0.7) / 2.0);
        assert!((number(row, "ber") / exact - 1.0).abs() < 0.03, "{exact} {row}");
    }
}

#[test]
fn the_baselines_are_interleaved_in_a_sweep_which_says_what_each_carries() {
    let (bench, line) = (
        Bench::new(),
        "+channel.snr_db=14 +link.scheme=gcmb,alamouti,sm,mrt,custom link.precoder=[3,2;-2,3] --frames 300",
    );
    for detector in ["hybrid", "mmse"] {
        for point in points(&bench, &format!("{line} link.detector={detector} --out {detector}.csv")) {
            assert!((0.85..1.45).contains(&(number(&point, "ber") / number(&point, "theory_ber"))), "{point}");
        }
    }
    let table = bench.stdout("merge hybrid.csv --plot sweep.svg");
    assert!(
        table.contains("bits/use") && bench.text("sweep.svg").contains("Alamouti 2×2, 16-QAM, 4 bits/use"),
        "{table}"
    );
    let table = bench.stdout("ber --scheme gcmb,alamouti --snr 10 --plot ber.svg");
    assert!(table.contains("bits/use") && bench.text("ber.svg").contains("GCMB 2×2, 16-QAM, 8 bits/use"), "{table}");
    assert!(!bench.stdout("ber --scheme gcmb,svd --snr 10").contains("bits/use"));
}

#[test]
fn the_baselines_carry_coded_frames_at_a_fixed_rate_and_an_automatic_one() {
    for scheme in [
        "alamouti",
        "alamouti link.rx_antennas=1",
        "sm",
        "sm link.detector=zf",
        "gc link.tx_antennas=3",
        "custom link.precoder=[3,2;-2,3]",
    ] {
        for fec in ["1/2", "ldpc-1/2"] {
            let summary =
                Bench::new().run(&format!("--frames 30 link.scheme={scheme} link.fec={fec} channel.snr_db=28"));
            assert_eq!(counts(&summary)[..4], [30.0, 30.0, 0.0, 0.0], "{summary}");
        }
        let summary =
            Bench::new().run(&format!("--frames 400 link.scheme={scheme} link.rate=auto channel.doppler_hz=20"));
        assert!(number(&summary, "goodput_bit_s") > 4.5e7 && number(&summary, "frame_errors") < 60.0, "{summary}");
    }
}

#[test]
fn a_precoder_reads_the_same_however_it_is_saved_and_is_kept_as_a_matrix() {
    let bench = Bench::new();
    bench.write("real.npy", npy("<f8", "False", "2, 2", &doubles(&[3.0, 2.0, -2.0, 3.0])));
    bench.write("columns.npy", npy("<f8", "True", "2, 2", &doubles(&[30.0, -20.0, 20.0, 30.0])));
    bench.write("complex.npy", npy("<c16", "False", "2, 2", &doubles(&[3.0, 0.0, 2.0, 0.0, -2.0, 0.0, 3.0, 0.0])));
    bench.write("whole.npy", npy("|i1", "False", "2, 2", &[3, 2, 254, 3]));
    let rows = ["real.npy", "columns.npy", "complex.npy", "whole.npy", "[[3,2],[-2,3]]"].map(|source| {
        let (rows, notes) = bench.start(&format!("ber --scheme custom --precoder {source} --snr 15 --json")).end(0);
        assert!(
            notes.contains("product distance of 0.0000 at qam16, and no full diversity; it gets the O(√M)"),
            "{notes}"
        );
        serde_json::from_str::<Value>(&rows).unwrap()[0].take()
    });
    assert!(
        rows.iter().all(|row| row["bit_errors"] == rows[0]["bit_errors"]
            && row["precoder"] == "[0.8320503 0.5547002; -0.5547002 0.8320503]"),
        "{rows:?}"
    );

    let live =
        bench.run("record --frames 20 link.scheme=custom link.precoder=real.npy channel.snr_db=18 recorder.path=air");
    bench.write("summary.json", live.to_string());
    std::fs::remove_file(bench.path("real.npy")).unwrap();
    assert!(live["settings"]["link.precoder"] == rows[0]["precoder"] && counts(&live)[5] > 0.0, "{live}");
    assert_eq!(counts(&bench.run("replay player.path=air")), counts(&live));
    assert_eq!(counts(&bench.run("summary.json recorder.overwrite=true")), counts(&live));
    bench.fails(2, "run replay player.path=air link.scheme=gcmb link.precoder=", &["custom", "set link.precoder"]);

    // Another matrix is another curve.
    for source in ["whole.npy", "[1,0;0,1]"] {
        bench.stdout(&format!("ber --precoder {source} --snr 15 --out both.csv"));
    }
    assert_eq!(bench.text("both.csv").lines().count(), 3);
}

#[test]
fn a_precoder_that_cannot_work_is_refused_with_the_cause() {
    let bench = Bench::new();
    for (shape, values, cause) in [
        ("2, 3", &[1.0; 6][..], "shape is 2x3"),
        ("4,", &[1.0; 4], "shape is [4]"),
        ("2, 2", &[1.0, 2.0, 2.0, 4.0], "singular"),
        ("2, 2", &[1.0, f64::NAN, 0.0, 1.0], "NaN"),
    ] {
        bench.write("bad.npy", npy("<f8", "False", shape, &doubles(values)));
        bench.fails(2, "ber --scheme custom --precoder bad.npy", &["bad.npy", cause]);
        bench.fails(2, "run link.scheme=custom link.precoder=bad.npy", &["bad.npy", cause]);
    }
    bench.fails(2, "run link.scheme=custom", &["set link.precoder"]);
    bench.fails(2, "ber --precoder [1,2;3,x]", &["\"x\" is not a number"]);
    bench.fails(2, "ber --precoder []", &["0 entries"]);
}
