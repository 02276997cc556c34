//! The right cause, or none. `tests/faults.py` has the faults that the emulator cannot make.

use gcmb::blocks::Random;

use crate::impairments::{LAYOUTS, ber};
use crate::*;

#[test]
fn the_largest_cause_is_named_with_its_size_and_a_setting_that_helps() {
    let cases = [
        (
            "channel.delay_spread_ns=300",
            "Long echoes: at an RMS delay spread of 2",
            "link.cyclic_prefix=64 link.fft_size=256",
        ),
        ("channel.doppler_hz=2000", "Fast fading: the Doppler shift is", "link.frame_symbols=12"),
        ("channel.phase_noise_hz=3000", "Phase noise: the oscillators' linewidth is", "link.constellation=qam4"),
        ("channel.neighbour_db=-5", "Interference:", "link.fec=1/2"),
        ("channel.burst_db=-3", "Bursts of", "link.fec=1/2"),
        ("link.corrections=off channel.doppler_hz=200", "Fast fading", "link.corrections=on"),
        (
            "link.corrections=off channel.iq_gain_db=2 channel.iq_phase_deg=10",
            "receiver's image is at -17 dB",
            "link.corrections=on",
        ),
        ("link.corrections=off channel.spurs_hz=2.7M channel.spur_levels_db=-13", "at 2.70 MHz", "link.corrections=on"),
        ("link.corrections=off channel.swap_iq=true", "I and Q are exchanged", "link.corrections=on"),
        ("link.corrections=off channel.clock_ppm=100 channel.carrier_hz=20G", "2.00 MHz, 10 %", "link.corrections=on"),
    ];
    for (impairment, cause, remedy) in cases {
        let line = format!("--frames 200 channel.snr_db=35 {impairment}");
        let summary = Bench::new().run(&line);
        let diagnosis = summary["diagnosis"].as_str().unwrap_or_default();
        let is_advised = remedy.split(' ').all(|setting| diagnosis.contains(setting.split('=').next().unwrap()));
        assert!(diagnosis.contains(cause) && is_advised && !diagnosis.contains("SNR"), "{impairment}: {diagnosis}");
        assert!(ber(&format!("{line} {remedy}")) < 0.3 * ber(&line), "{impairment}: {remedy} does not help");
    }
}

#[test]
fn a_healthy_link_has_no_diagnosis_and_a_replay_is_advised_nothing_that_it_lacks() {
    let links = [
        "channel.snr_db=16",
        "channel.snr_db=40 link.constellation=qam256",
        "channel.preset=cheap-boards",
        "channel.doppler_hz=200",
        "link.rate=auto channel.spurs_hz=1M",
        "channel.rx_gains_db=0,-25",
    ];
    for link in LAYOUTS.into_iter().chain(links) {
        let summary = Bench::new().run(&format!("--frames 200 {link}"));
        assert!(summary["diagnosis"].is_null(), "{link}: {summary}");
    }
    let bench = Bench::new();
    bench.run("record --frames 150 recorder.path=open feedback.loss=1");
    assert!(bench.run("replay player.path=open")["diagnosis"].is_null());
    bench.write(
        "renamed.toml",
        bench.stdout("show loopback").replace("-> channel ->", "-> air ->").replace("[channel]", "[air]"),
    );
    assert!(bench.run("renamed.toml --frames 20 air.snr_db=-30")["diagnosis"].as_str().unwrap().contains("air.snr_db"));
}

#[test]
fn what_cannot_be_measured_is_not_blamed_on_something_else() {
    let bench = Bench::new();
    let blurred = bench.run("--frames 200 channel.snr_db=35 channel.doppler_hz=20k");
    let said = blurred["diagnosis"].as_str().unwrap();
    assert!(
        said.contains("cause is unknown") && said.contains("none accounts for it") && !said.contains("Distortion"),
        "{said}"
    );
    assert!(["doppler_hz", "phase_noise_hz"].iter().all(|key| blurred["impairments"][key].is_null()), "{blurred}");
    let lost = bench.run("--frames 200 channel.snr_db=35 channel.phase_noise_hz=50k");
    assert!(lost["diagnosis"].as_str().unwrap().contains("kHz or more"), "{lost}");
    // One receive chain has little gain, and the transmit antenna that only it hears is sound.
    assert!(bench.run("--frames 200 channel.model=awgn channel.rx_gains_db=0,-30")["diagnosis"].is_null());
    // Without a carrier offset or an echo, either end could have made this image.
    let found = &bench.run("--frames 300 channel.model=awgn channel.snr_db=34 channel.iq_phase_deg=3")["impairments"];
    assert!(found["rx_image_db"].is_null() && found["tx_image_db"].is_null(), "{found}");
}

#[test]
fn the_snr_is_right_or_null_when_frames_are_lost_in_fades() {
    let snrs = [-2, -3, -4, -5, -6].map(|snr_db| {
        let summary = Bench::new().run(&format!("--frames 1000 channel.snr_db={snr_db} channel.doppler_hz=100"));
        assert!(
            number(&summary, "frames_received") > 0.0 && summary["snr_db"].is_null() == summary["evm_db"].is_null()
        );
        summary["snr_db"].as_f64().inspect(|measured| assert!((measured - f64::from(snr_db)).abs() < 0.5, "{summary}"))
    });
    assert!(matches!(snrs, [Some(_), .., None]), "{snrs:?}");
}

#[test]
fn no_healthy_link_has_a_diagnosis_or_an_impairment() {
    let choices = [
        "link.scheme=gcmb|link.scheme=gc|link.scheme=fpmb|link.scheme=alamouti|link.layout=subbands|link.layout=mixed-subbands|link.tx_antennas=4|\
         link.rx_antennas=3|link.rx_antennas=1 link.scheme=mrt|link.scheme=pcmb link.antennas=3|link.scheme=pcmb link.antennas=4",
        "link.fft_size=64|link.fft_size=128 link.cyclic_prefix=32|link.fft_size=256 link.cyclic_prefix=32",
        "link.frame_symbols=24|link.frame_symbols=60|link.frame_symbols=100",
        "link.sample_rate=10M|link.sample_rate=20M",
        "link.constellation=qam4|link.constellation=qam16",
        "link.fec=none|link.fec=1/2|link.fec=ldpc-3/4",
        "channel.model=awgn|channel.model=flat|channel.model=tdl-a|channel.model=tdl-b|channel.model=tdl-c",
        "channel.snr_db=24|channel.snr_db=30|channel.snr_db=37|channel.snr_db=45",
        "channel.doppler_hz=0|channel.doppler_hz=1|channel.doppler_hz=3",
        "channel.clock_ppm=0|channel.clock_ppm=2|channel.clock_ppm=-15",
        "channel.delay_spread_ns=10|channel.delay_spread_ns=40",
    ];
    let (bench, mut random) = (Bench::new(), Random::new(1));
    for seed in 0..120 {
        let mut pick = |choices: &'static str| {
            choices.split('|').nth((random.uniform() * choices.split('|').count() as f64) as usize)
        };
        let mut link = choices.map(|choices| pick(choices).unwrap()).join(" ");
        if link.contains("subbands") {
            link = link.replace("fft_size=64", "fft_size=128");
        }
        let summary = bench.run(&format!("--frames 80 --seed {seed} {link}"));
        let found = &summary["impairments"];
        let is_below = |value: &Value, limit: f64| value.as_f64().is_none_or(|value| value < limit);
        let mut images = ["rx_image_db", "tx_image_db"].into_iter().flat_map(|key| found[key].as_array()).flatten();
        let shares = ["burst_share", "gain_step_share", "slip_share", "dropout_share"];
        let is_clean = images.all(|image| is_below(image, -50.0))
            && shares.iter().all(|key| found[key] == 0.0)
            && found["spurs"][0].is_null()
            && found["compression_db"].is_null()
            && found["mirrored"] == false
            && is_below(&found["phase_noise_hz"], 0.5)
            && is_below(&found["uneven_noise_db"], 0.5);
        assert!(is_clean && summary["diagnosis"].is_null(), "--seed {seed} {link}: {} {found}", summary["diagnosis"]);
    }
}
