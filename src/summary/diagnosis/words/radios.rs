//! Advice on radios: what to try when one hears no frames, likeliest first, and how much gain to add.

use crate::link::measurements::Tuned;
use crate::summary::diagnosis::budget::{AUDIBLE_DB, Budget, above_noise_db};
use crate::text::si;

/// Below this a converter gives out nothing but zeros.
const DEAD_DBFS: f64 = -150.0;
/// Below this a signal may hide in the converter's own noise.
const LOW_DBFS: f64 = -40.0;
/// An input this far above a board's own noise holds a signal, however far the board is from its figures. Without figures, one
/// above this level does, if the gain is in the lower half of its range: the automatic gain raises bare noise as far.
const BUSY_DB: f64 = 20.0;
const BUSY_DBFS: f64 = -25.0;
/// A smaller step of the gain would hardly show.
const LEAST_STEP_DB: f64 = 6.0;

/// The steps for a `receiver` whose input is at `level_dbfs`, and the `transmitter` if that is in this flowgraph.
/// The link's mode works at an SNR of `needed_db`.
pub fn steps(
    receiver: &Tuned,
    transmitter: Option<&Tuned>,
    level_dbfs: f64,
    needed_db: f64,
    sample_rate: f64,
) -> String {
    let (rx, frequency) = (&receiver.name, si(receiver.frequency_hz, "Hz"));
    if level_dbfs < DEAD_DBFS {
        return format!(
            "No signal: {rx} delivers nothing but zeros, not even noise. Replug the board, and check it with `gcmb probe`."
        );
    }
    let has_more = !receiver.higher_gains.is_empty();
    let is_gain_low = 2.0 * receiver.gain_db < receiver.gain_range_db.0 + receiver.gain_range_db.1;
    let is_busy = level_dbfs > BUSY_DBFS
        && above_noise_db(receiver, level_dbfs, sample_rate).map_or(is_gain_low, |db| db > BUSY_DB);
    let ports = |radio: &Tuned| {
        if radio.ports.is_empty() { radio.name.clone() } else { format!("{}'s port {}", radio.name, radio.ports) }
    };
    let budget = transmitter.and_then(|transmitter| Budget::new(transmitter, receiver, sample_rate));
    let is_short = budget.map_or(transmitter.is_some(), |budget| budget.snr_db <= needed_db);
    let steps = [
        (level_dbfs < LOW_DBFS && has_more && !receiver.is_gain_auto).then(|| format!("Set {rx}.gains=auto")),
        is_busy.then(|| match transmitter {
            Some(_) => format!("Something else is strong at {frequency}: try another link.frequency_hz"),
            None => "Something is on the air: give both ends the same link.sample_rate, fft_size and layout".into(),
        }),
        transmitter.is_none().then(|| format!("Check that the transmitter runs at {frequency}")),
        // A budget that falls short explains it. Otherwise a loose cable is likelier than a weak signal.
        shortfall(receiver, transmitter, needed_db, sample_rate).filter(|_| is_short),
        Some(match transmitter {
            Some(transmitter) => {
                format!("Check the path from {} to {} for a loose cable", ports(transmitter), ports(receiver))
            }
            None => format!("Check the cable or antenna on {}", ports(receiver)),
        }),
        shortfall(receiver, transmitter, needed_db, sample_rate).filter(|_| !is_short),
    ];
    let steps: Vec<String> =
        (1..).zip(steps.into_iter().flatten()).map(|(number, step)| format!("({number}) {step}.")).collect();
    let gain = format!("{} dB of gain{}", receiver.gain_db, if has_more { "" } else { ", the most" });
    format!("No signal: no preamble in the input, which is at {level_dbfs:.0} dBFS with {gain}. {}", steps.join(" "))
}

/// `None` where more gain is not the answer.
fn shortfall(receiver: &Tuned, transmitter: Option<&Tuned>, needed_db: f64, sample_rate: f64) -> Option<String> {
    let least_db = needed_db - AUDIBLE_DB;
    match transmitter.and_then(|transmitter| Budget::new(transmitter, receiver, sample_rate)) {
        Some(Budget { attenuator_db, snr_db, .. }) if snr_db > needed_db => Some(format!(
            "Look for an extra loss of {:.0} dB or more: the transmit gain is enough for the {attenuator_db} dB attenuator that the manual prescribes",
            snr_db - AUDIBLE_DB
        )),
        Some(Budget { attenuator_db, arrives_dbm, snr_db }) => {
            let short_db = (needed_db - snr_db).max(least_db);
            Some(format!(
                "The transmit gain is about {short_db:.0} dB too low, as only {arrives_dbm:.0} dBm would arrive through the {attenuator_db} dB attenuator that the manual prescribes: {}",
                more_gain(transmitter, short_db)?
            ))
        }
        None => {
            Some(format!("The signal is at least {least_db:.0} dB too weak: {}", more_gain(transmitter, least_db)?))
        }
    }
}

/// The advice for a signal that is `short_db` too weak. `None` if the `transmitter`, where that is known, has no more.
pub fn more_gain(transmitter: Option<&Tuned>, short_db: f64) -> Option<String> {
    let Some(Tuned { name, gain_db, gain_range_db: (least, most), .. }) = transmitter else {
        return Some("if the attenuators are in, raise the transmitter's gain by that much".into());
    };
    (gain_db < most).then(|| {
        let wanted_db = (gain_db + short_db.max(LEAST_STEP_DB)).round().min(*most);
        format!("if the attenuators are in, set {name}.gains={wanted_db} (now {gain_db} dB, of {least} to {most})")
    })
}

/// The advice for a `receiver` that clips.
pub fn less_gain(receiver: Option<&Tuned>) -> String {
    match receiver {
        Some(radio) if radio.gain_db <= radio.gain_range_db.0 => {
            "The receive gain is at its least, so the board is at risk: lower the transmit gain or add attenuation"
                .into()
        }
        Some(radio) if !radio.is_gain_auto => format!("Set {}.gains=auto, or add attenuation", radio.name),
        _ => "Lower the gains or add attenuation".into(),
    }
}
