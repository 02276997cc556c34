//! Two stations, each a process with one virtual USRP, and nothing between them but the two airs.

use crate::air::Clock;
use crate::radios::{hackrfs, usrps};
use crate::stations::{Namespace, links};
use crate::*;

const RATE: i64 = 1_920_000;
const AIR: &str = "AIR_BACK_HZ=2.47e9 AIR_PPM=2 AIR_LEAK_DB=-30 AIR_SNR_DB=25 BOARDS=B210:31A,B210:31B";

fn station(is_first: bool) -> String {
    let (serial, [sends, hears]) = if is_first { ("31A", ["2.41G", "2.47G"]) } else { ("31B", ["2.47G", "2.41G"]) };
    format!(
        "run usrp-duplex --json link.sample_rate={RATE} tx.args=driver=uhd,serial={serial} tx.frequency_hz={sends} \
         rx.frequency_hz={hears} tx.timeout_s=300 rx.timeout_s=300 rx.backlog_ms=1e9"
    )
}

#[test]
fn two_stations_close_both_loops_and_one_alone_says_what_it_hears() {
    let bench = usrps(AIR);
    let clock = Clock::holding(&bench, RATE / 4);
    let first = bench.start(&station(true));
    clock.wait_until_held();
    let second = bench.start(&format!("{} --frames 3000", station(false))).summary();
    let ([heard, sent], first) = (links(&second), clock.stop(first, "INT"));
    assert!(number(heard, "closed_loop_share") > 0.95 && number(sent, "closed_loop_share") > 0.9, "{second}");
    assert!(number(&first, "closed_loop_share") > 0.9 && number(heard, "ber") < 1e-3, "{first}");
    assert!(number(sent, "feedback_air_share") < 0.03 && number(heard, "frames_received") > 2500.0, "{second}");
    // Each receiver went to the board of its transmitter.
    assert!(links(&second).iter().all(|link| link["radios"][0].as_str().unwrap().contains("31B")), "{second}");

    let alone = usrps(&format!("{AIR} AIR_LEAK_DB=-5")).start(&format!("{} --frames 600", station(true))).summary();
    assert!(number(&alone, "frames_received") == 0.0 && number(&alone, "own_frames_ignored") > 300.0, "{alone}");
    assert!(alone["diagnosis"].as_str().unwrap().contains("hears its own transmitter"), "{alone}");
}

#[test]
fn ip_crosses_two_stations_and_returns_after_either_is_killed() {
    let Some(spaces) = Namespace::new().and_then(|a| Some([a, Namespace::new()?])) else { return };
    let bench = usrps(AIR);
    let start = |side: usize| {
        let (own, peer, space) = (1 + side, 2 - side, spaces[side].path());
        bench.start(&format!(
            "{} link.rate=auto source.type=tun_source sink.type=tun_sink source.address=10.77.0.{own} \
             source.peer=10.77.0.{peer} source.namespace={space}",
            station(side == 0)
        ))
    };
    let clock = Clock::holding(&bench, RATE / 10);
    let mut stations = [Some(start(0)), Some(start(1))];
    wait_until(|| spaces[0].reaches("10.77.0.2"));
    spaces[0].pings("10.77.0.2", 1000);
    spaces[0].transfers(&spaces[1], "10.77.0.2", 5_000_000);
    for side in [1, 0] {
        stations[side] = None;
        clock.wait_until_held();
        stations[side] = Some(start(side));
        wait_until(|| spaces[0].reaches("10.77.0.2"));
        spaces[1].pings("10.77.0.1", 50);
    }
    stations.iter().flatten().for_each(|station| station.signal("INT"));
    clock.release();
    stations.into_iter().flatten().for_each(|station| assert!(number(&station.summary(), "packets_out") >= 50.0));
}

#[test]
fn a_half_duplex_board_is_refused_with_the_alternative() {
    let line =
        "run usrp-duplex tx.args=driver=hackrf rx.args=driver=hackrf tx.frequency_hz=2.41G rx.frequency_hz=2.47G";
    hackrfs("").fails(2, line, &["half-duplex", "hackrf-tx and hackrf-rx"]);
    usrps(AIR).fails(2, "run usrp-duplex rx.frequency_hz=2.47G", &["--set tx.frequency_hz="]);
}
