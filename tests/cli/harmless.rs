//! On a link without impairments, the corrections and the tracker add no errors and report nothing.
//!
//! `GCMB_LINKS=1000 cargo test --release --test cli harmless` tries that many random links.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::*;

const SHAPES: [&str; 17] = [
    "",
    "link.tx_antennas=4",
    "link.rx_antennas=4",
    "link.tx_antennas=3 link.rx_antennas=3",
    "link.tx_antennas=4 link.rx_antennas=4",
    "link.scheme=pcmb link.antennas=3",
    "link.scheme=pcmb link.antennas=4",
    "link.scheme=svd",
    "link.scheme=fpmb",
    "link.scheme=adaptive",
    "link.scheme=gc",
    "link.scheme=silver",
    "link.scheme=alamouti",
    "link.scheme=alamouti link.rx_antennas=1",
    "link.scheme=mrt link.tx_antennas=4 link.rx_antennas=1",
    "link.layout=subbands link.fft_size=128",
    "link.layout=mixed-subbands link.fft_size=128",
];

fn links() -> impl Strategy<Value = String> {
    let mode = (select(&SHAPES), select(&[4, 16, 64]), select(&["none", "none", "none", "ldpc-3/4", "1/2"]));
    let channel = (select(&["tdl-a", "tdl-c", "flat"]), 10..=60, select(&[0, 1, 5, 20, 60, 200]));
    (mode, channel, select(&[2, 8, 30, 80]), 0..10_000).prop_map(|(mode, channel, delay, seed)| {
        let ((shape, points, fec), (model, snr_db, doppler_hz)) = (mode, channel);
        format!(
            "--frames 130 --seed {seed} {shape} link.constellation=qam{points} link.fec={fec} channel.model={model} \
             channel.snr_db={snr_db} channel.doppler_hz={doppler_hz} feedback.delay_frames={delay}"
        )
    })
}

/// Without FEC the bit errors, with half the bits of each lost frame. With it the bad frames, as it is chance how wrong those are.
fn errors(summary: &Value) -> f64 {
    let frame_bits = number(summary, "bits") / number(summary, "frames_received").max(1.0);
    match summary["fec"] == "none" {
        true => number(summary, "bit_errors") + number(summary, "frames_lost") * frame_bits / 2.0,
        false => number(summary, "frame_errors") + number(summary, "frames_lost"),
    }
}

/// The impairments that a summary reports. An image is given as a figure if it is certain to be below −55 dB.
fn reported(summary: &Value) -> Vec<&'static str> {
    let found = &summary["impairments"];
    let exceeds = |value: &Value, limit: f64| value.as_f64().is_some_and(|value| value > limit);
    let shares = ["phase_noise_hz", "burst_share", "gain_step_share", "slip_share", "dropout_share"];
    let has_image =
        |key: &&str| found[*key].as_array().is_some_and(|chains| chains.iter().any(|db| exceeds(db, -55.0)));
    let mut keys: Vec<_> = shares.into_iter().filter(|key| exceeds(&found[*key], 0.0)).collect();
    keys.extend(["rx_image_db", "tx_image_db"].into_iter().filter(has_image));
    keys.extend((found["mirrored"] == true).then_some("mirrored"));
    keys.extend((!found["spurs"][0].is_null()).then_some("spurs"));
    keys
}

/// What is wrong with the corrections on a link, if anything.
fn harm(link: &str) -> Option<String> {
    let [on, off] = ["on", "off"].map(|state| Bench::new().run(&format!("{link} link.corrections={state}")));
    // Two sound receivers differ by chance, the more so as their reports lead to other beams.
    let chance = if on["fec"] == "none" { 50.0 } else { 1.0 };
    let (with, without, absent) = (errors(&on), errors(&off), reported(&on));
    (with > 1.5 * without + chance || !absent.is_empty())
        .then(|| format!("{link}: {with} errors against {without}, and it reports {absent:?}"))
}

#[test]
fn corrections_do_no_harm_on_random_links() {
    let count = std::env::var("GCMB_LINKS").map_or(40, |count| count.parse().unwrap());
    let mut runner = TestRunner::deterministic();
    let harmed: Vec<_> = (0..count).filter_map(|_| harm(&links().new_tree(&mut runner).unwrap().current())).collect();
    assert!(harmed.is_empty(), "{} of {count} links:\n{}", harmed.len(), harmed.join("\n"));
}

#[test]
fn corrections_do_no_harm_where_it_is_easy_to_do() {
    for link in [
        "--frames 600 link.tx_antennas=4 channel.doppler_hz=20 channel.snr_db=35 feedback.delay_frames=80",
        "--frames 400 link.scheme=alamouti link.rx_antennas=1 channel.snr_db=60 channel.model=flat",
        "--frames 600 --seed 4 link.layout=mixed-subbands link.fft_size=128 channel.snr_db=50",
        "--frames 130 --seed 1069 link.tx_antennas=4 link.constellation=qam4 channel.doppler_hz=200 channel.snr_db=35",
        "--frames 130 --seed 313 link.scheme=alamouti link.rx_antennas=1 link.constellation=qam64 channel.snr_db=50",
        "--frames 130 --seed 6359 link.scheme=silver link.constellation=qam64 channel.snr_db=38 channel.doppler_hz=20",
        "--frames 130 --seed 491 link.scheme=mrt link.tx_antennas=4 link.rx_antennas=1 link.fec=ldpc-3/4 channel.snr_db=51 \
         channel.doppler_hz=1 feedback.delay_frames=80",
    ] {
        assert_eq!(harm(link), None);
    }
}
