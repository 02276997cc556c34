//! The keys that change a running link.

use gcmb_blocks::code::Code;
use gcmb_blocks::modulation::Constellation;

use crate::flowgraph::Watched;
use crate::link::FEEDBACK_OFF;

pub fn press(key: char, watched: &Watched) {
    let (code, fastest_hz) = (watched.link.mode.code, watched.link.sample_rate / 100.0);
    match key {
        '+' | '=' | '-' => {
            let step = if key == '-' { -1.0 } else { 1.0 };
            watched.turn("snr_db", |db| (db + step).clamp(-200.0, 300.0));
            watched.turn("tx_gain_db", |db| db + step);
        }
        'g' | 'G' => watched.turn("rx_gain_db", |db| db + if key == 'g' { -2.0 } else { 2.0 }),
        'a' => watched.turn("rx_gain_is_auto", |is_auto| f64::from(is_auto == 0.0)),
        'D' => watched.turn("doppler_hz", |hz| (2.0 * hz).max(1.0).min(fastest_hz)),
        'd' => watched.turn("doppler_hz", |hz| if hz > 1.0 { hz / 2.0 } else { 0.0 }),
        'c' => watched.turn("constellation", |now| {
            let exists = |next: &&Constellation| Code::new(code.scheme(), code.antennas(), **next).is_ok();
            let mut later = Constellation::WITH_PAIRS.iter().cycle().skip(now as usize + 1);
            later.find(exists).map_or(now, |&next| f64::from(next as u8))
        }),
        'f' => watched.turn(FEEDBACK_OFF, |off| f64::from(off == 0.0)),
        _ => {}
    }
}

/// The keys that work on this link, with what they have set.
pub fn help(watched: &Watched, has_others: bool) -> String {
    let value = |name: &str| watched.knobs(name).next().map(|knob| knob.get());
    let constellation = value("constellation").and_then(|place| Constellation::WITH_PAIRS.get(place as usize));
    let transmit_gain = watched.knobs("tx_gain_db").next();
    let items = [
        Some("q quit".into()),
        has_others.then(|| "Tab link".into()),
        value("snr_db").map(|snr_db| format!("-/+ SNR {snr_db:.0} dB")),
        value("doppler_hz").map(|hz| format!("d/D Doppler {} Hz", (hz * 10.0).round() / 10.0)),
        transmit_gain.map(|knob| format!("-/+ TX {:.0} of {:.0} dB", knob.get(), knob.range().1)),
        value("rx_gain_db").map(|db| format!("g/G RX {db:.0} dB")),
        value("rx_gain_is_auto").map(|is_auto| format!("a {}", if is_auto == 0.0 { "manual" } else { "auto" })),
        constellation.map(|constellation| format!("c {constellation}")),
        value(FEEDBACK_OFF).map(|off| format!("f feedback {}", if off == 0.0 { "on" } else { "off" })),
    ];
    items.into_iter().flatten().collect::<Vec<String>>().join("  ")
}
