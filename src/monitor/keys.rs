//! The keys that change a running link.

use gcmb_blocks::code::Scheme;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;
use gcmb_blocks::rate::Mcs;

use crate::feedback::FEEDBACK_OFF;
use crate::flowgraph::Watched;
use crate::link::measurements::Compared;
use crate::transmitter::controls::{MODE_KNOBS, mode_at};

const FIXED_MODE: &str = "Only a transmitter of the test pattern at link.rate=fixed can change its mode.";

pub fn value(watched: &Watched, name: &str) -> Option<f64> {
    watched.knobs(name).next().map(|knob| knob.get())
}

fn places(watched: &Watched) -> Option<[f64; 3]> {
    let [scheme, constellation, fec] = MODE_KNOBS.map(|name| value(watched, name));
    Some([scheme?, constellation?, fec?])
}

/// The mode that the keys have chosen, if they can.
pub fn mode(watched: &Watched) -> Option<Mcs> {
    mode_at(places(watched)?, &watched.link)
}

pub fn is_comparing(watched: &Watched) -> bool {
    value(watched, Compared::KNOB).is_some_and(|is| is != 0.0)
}

pub fn reset_counts(watched: &Watched) {
    watched.knobs(Compared::RESET).for_each(|knob| knob.set(knob.get() + 1.0));
}

/// Starts or ends the comparison, or says why this link has none.
pub fn compare(watched: &Watched) -> Result<(), &'static str> {
    let link = &watched.link;
    match mode(watched) {
        _ if is_comparing(watched) => {}
        None if link.wiring.own_run_id.is_some() || link.is_replay() => return Err(FIXED_MODE),
        Some(mode) if Compared::codes(&mode.code, link.format.ports()).is_none() => {
            return Err("Not all of the compared schemes fit this array and this constellation.");
        }
        _ => {}
    }
    watched.adjust(Compared::KNOB, |is| f64::from(is == 0.0));
    Ok(())
}

/// Moves one of the [`MODE_KNOBS`] on to the next of its `count` places that the link can send.
fn cycle(watched: &Watched, knob: usize, count: usize) -> Result<(), &'static str> {
    let mut places = places(watched).ok_or(FIXED_MODE)?;
    let now = places[knob] as usize;
    let fits = |&next: &f64| {
        places[knob] = next;
        let has_rivals = |mode: Mcs| Compared::codes(&mode.code, watched.link.format.ports()).is_some();
        mode_at(places, &watched.link).is_some_and(|mode| !is_comparing(watched) || has_rivals(mode))
    };
    let next = (1..count).map(|step| ((now + step) % count) as f64).find(fits);
    next.map(|next| _ = watched.adjust(MODE_KNOBS[knob], |_| next)).ok_or("This link has no other.")
}

/// The error says why the key has changed nothing.
pub fn press(key: char, watched: &Watched) -> Result<(), &'static str> {
    let turn = |name: &str, change: &dyn Fn(f64) -> f64, at_limit: &'static str| match value(watched, name) {
        None => Err("That key does nothing on this link."),
        Some(_) => watched.adjust(name, change).then_some(()).ok_or(at_limit),
    };
    let (step, fastest_hz) = (if "-gd".contains(key) { -1.0 } else { 1.0 }, watched.link.sample_rate / 100.0);
    let toggle = |name: &str| turn(name, &|is| f64::from(is == 0.0), "");
    match key {
        '+' | '=' | '-' if value(watched, "snr_db").is_some() => {
            turn("snr_db", &|db| (db + step).clamp(-200.0, 300.0), "The SNR is at its limit.")
        }
        '+' | '=' => turn("tx_gain_db", &|db| db + step, "The transmit gain is at its limit, which max_gain_db sets."),
        '-' => turn("tx_gain_db", &|db| db + step, "The transmit gain is at its least."),
        'g' | 'G' => turn("rx_gain_db", &|db| db + 2.0 * step, "The receive gain is at its limit."),
        'a' => toggle("rx_gain_is_auto"),
        'D' => turn("doppler_hz", &|hz| (2.0 * hz).max(1.0).min(fastest_hz), "The Doppler shift is at its limit."),
        'd' => turn("doppler_hz", &|hz| if hz > 1.0 { hz / 2.0 } else { 0.0 }, "The channel stands still already."),
        's' if is_comparing(watched) => Err("The comparison chooses the schemes: v ends it."),
        's' => cycle(watched, 0, Scheme::ALL.len()),
        'c' => cycle(watched, 1, Constellation::WITH_PAIRS.len()),
        'e' => cycle(watched, 2, CodeRate::ALL.len()),
        'f' => toggle(FEEDBACK_OFF),
        _ => Err("That key does nothing: ? lists those that do."),
    }
}

pub struct Key {
    /// The key, and what it has set.
    pub label: String,
    pub meaning: &'static str,
}

/// Those that work on this link.
pub fn of(watched: &Watched, has_others: bool) -> impl Iterator<Item = Key> {
    let (value, mode) = (|name: &str| value(watched, name), mode(watched));
    let can_compare = mode.is_some() || (watched.link.wiring.own_run_id.is_none() && !watched.link.is_replay());
    let transmit_gain = watched.knobs("tx_gain_db").next();
    let keys = [
        (Some("q quit".into()), "Ends the run and prints its summary. So does Ctrl-C."),
        (Some("? help".into()), "Opens and closes this page."),
        (
            can_compare.then(|| if is_comparing(watched) { "v end comparison" } else { "v compare" }.into()),
            "Sends three schemes in turn, on the same fades, and shows them side by side. On two computers, press it at both ends.",
        ),
        (Some("b beams".into()), "Shows the beams over time, and goes back."),
        (Some("r radio".into()), "Shows the spectrum and the impairments found, and goes back."),
        (
            has_others.then(|| "Tab link".into()),
            "Shows the next link, or the other direction. The keys act on the one shown.",
        ),
        (
            value("snr_db").map(|snr_db| format!("-/+ SNR {snr_db:.0} dB")),
            "Lowers or raises the emulator's SNR by 1 dB.",
        ),
        (
            transmit_gain.map(|knob| format!("-/+ TX {:.0} of {:.0} dB", knob.get(), knob.range().1)),
            "Lowers or raises the transmit gain by 1 dB, up to the setting max_gain_db, or without it the gain at the start.",
        ),
        (
            value(Compared::RESET).map(|_| "0 reset".into()),
            "Starts the screen's totals afresh. The final summary keeps all.",
        ),
        (
            value("doppler_hz").map(|hz| format!("d/D Doppler {} Hz", (hz * 10.0).round() / 10.0)),
            "Halves or doubles how fast the emulated channel changes.",
        ),
        (
            value("rx_gain_db").map(|db| format!("g/G RX {db:.0} dB")),
            "Lowers or raises the receive gain by 2 dB, which ends auto.",
        ),
        (
            value("rx_gain_is_auto").map(|is_auto| format!("a {}", if is_auto == 0.0 { "manual" } else { "auto" })),
            "Turns the automatic receive gain on and off.",
        ),
        (mode.map(|mode| format!("s {}", mode.code.scheme())), "Sends the next scheme."),
        (mode.map(|mode| format!("c {}", mode.code.constellation())), "Sends the next constellation."),
        (mode.map(|mode| format!("e FEC {}", mode.rate)), "Sends the next error-correcting code."),
        (
            value(FEEDBACK_OFF).map(|off| format!("f {}", if off == 0.0 { "feedback on" } else { "feedback off" })),
            "Stops the receiver's reports, so that the loop opens, and starts them again.",
        ),
    ];
    keys.into_iter().filter_map(|(label, meaning)| Some(Key { label: label?, meaning }))
}
