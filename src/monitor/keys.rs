//! The keys that change a running link.

use gcmb_blocks::modulation::Constellation;

use crate::feedback::FEEDBACK_OFF;
use crate::flowgraph::Watched;

pub fn press(key: char, watched: &Watched) {
    let (code, fastest_hz) = (watched.link.mode.code, watched.link.sample_rate / 100.0);
    match key {
        '+' | '=' | '-' => {
            let step = if key == '-' { -1.0 } else { 1.0 };
            watched.adjust("snr_db", |db| (db + step).clamp(-200.0, 300.0));
            watched.adjust("tx_gain_db", |db| db + step);
        }
        'g' | 'G' => watched.adjust("rx_gain_db", |db| db + if key == 'g' { -2.0 } else { 2.0 }),
        'a' => watched.adjust("rx_gain_is_auto", |is_auto| f64::from(is_auto == 0.0)),
        'D' => watched.adjust("doppler_hz", |hz| (2.0 * hz).max(1.0).min(fastest_hz)),
        'd' => watched.adjust("doppler_hz", |hz| if hz > 1.0 { hz / 2.0 } else { 0.0 }),
        'c' => watched.adjust("constellation", |now| {
            let exists = |next: &&Constellation| code.with_constellation(**next).is_ok();
            let mut later = Constellation::WITH_PAIRS.iter().cycle().skip(now as usize + 1);
            later.find(exists).map_or(now, |&next| f64::from(next as u8))
        }),
        'f' => watched.adjust(FEEDBACK_OFF, |off| f64::from(off == 0.0)),
        _ => {}
    }
}

pub struct Key {
    /// The key, and what it has set.
    pub label: String,
    pub meaning: &'static str,
}

/// Those that work on this link.
pub fn of(watched: &Watched, has_others: bool, is_radio: bool) -> impl Iterator<Item = Key> {
    let value = |name: &str| watched.knobs(name).next().map(|knob| knob.get());
    let constellation = value("constellation").and_then(|place| Constellation::WITH_PAIRS.get(place as usize));
    let transmit_gain = watched.knobs("tx_gain_db").next();
    let keys = [
        (Some("q quit".into()), "Ends the run and prints its summary. So does Ctrl-C."),
        (Some("? help".into()), "Opens and closes this page."),
        (
            Some(if is_radio { "r link" } else { "r radio" }.into()),
            "Changes to the radio's page, with the spectrum and the impairments found, and back.",
        ),
        (
            has_others.then(|| "Tab link".into()),
            "Shows the next link, or the other direction. The keys act on the one shown.",
        ),
        (
            value("snr_db").map(|snr_db| format!("-/+ SNR {snr_db:.0} dB")),
            "Lowers or raises the emulator's SNR by 1 dB.",
        ),
        (
            value("doppler_hz").map(|hz| format!("d/D Doppler {} Hz", (hz * 10.0).round() / 10.0)),
            "Halves or doubles how fast the emulated channel changes.",
        ),
        (
            transmit_gain.map(|knob| format!("-/+ TX {:.0} of {:.0} dB", knob.get(), knob.range().1)),
            "Lowers or raises the transmit gain by 1 dB, up to the setting max_gain_db, or without it the gain at the start.",
        ),
        (
            value("rx_gain_db").map(|db| format!("g/G RX {db:.0} dB")),
            "Lowers or raises the receive gain by 2 dB, which ends auto.",
        ),
        (
            value("rx_gain_is_auto").map(|is_auto| format!("a {}", if is_auto == 0.0 { "manual" } else { "auto" })),
            "Turns the automatic receive gain on and off.",
        ),
        (
            constellation.map(|constellation| format!("c {constellation}")),
            "Sends the next constellation. The totals run on.",
        ),
        (
            value(FEEDBACK_OFF).map(|off| format!("f {}", if off == 0.0 { "feedback on" } else { "feedback off" })),
            "Stops the receiver's reports, so that the loop opens, and starts them again.",
        ),
    ];
    keys.into_iter().filter_map(|(label, meaning)| Some(Key { label: label?, meaning }))
}
