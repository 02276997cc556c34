//! What to try when a radio hears no frames, likeliest first.

use crate::link::measurements::Tuned;
use crate::text::si;

/// Below this a converter gives out nothing but zeros.
const DEAD_DBFS: f64 = -150.0;
/// Below this a signal may hide in the converter's own noise.
const LOW_DBFS: f64 = -40.0;
/// Above this the input is not just a receiver's noise, unless the gain is at its top.
const BUSY_DBFS: f64 = -25.0;

/// The steps for a `receiver` whose input is at `level_dbfs`, and the `transmitter` if that is in this flowgraph.
pub fn steps(receiver: &Tuned, transmitter: Option<&Tuned>, level_dbfs: f64) -> String {
    let (rx, frequency) = (&receiver.name, si(receiver.frequency_hz, "Hz"));
    if level_dbfs < DEAD_DBFS {
        return format!(
            "No signal: {rx} delivers nothing but zeros, not even noise. Replug the board, and check it with `gcmb probe`."
        );
    }
    let has_more = !receiver.higher_gains.is_empty();
    let is_busy = level_dbfs > BUSY_DBFS && has_more;
    let ports = |radio: &Tuned| {
        if radio.ports.is_empty() { radio.name.clone() } else { format!("{}'s port {}", radio.name, radio.ports) }
    };
    let steps = [
        (level_dbfs < LOW_DBFS && has_more && !receiver.is_gain_auto).then(|| format!("Set {rx}.gains=auto")),
        is_busy.then(|| match transmitter {
            Some(_) => format!("Something else is strong at {frequency}: try another link.frequency_hz"),
            None => "Something is on the air: give both ends the same link.sample_rate, fft_size and layout".into(),
        }),
        match transmitter {
            Some(Tuned { higher_gains, .. }) if higher_gains.is_empty() => None,
            Some(Tuned { name, gain_db, gain_range_db: (least, most), higher_gains, .. }) => Some(format!(
                "If the attenuators are in, set {name}.gains={higher_gains} (now {gain_db} dB, of {least} to {most})"
            )),
            None => Some(format!("Check that the transmitter runs at {frequency}, and raise its gain by 10 dB")),
        },
        Some(match transmitter {
            Some(transmitter) => format!("Check the path from {} to {}", ports(transmitter), ports(receiver)),
            None => format!("Check the cable or antenna on {}", ports(receiver)),
        }),
    ];
    let steps: Vec<String> =
        (1..).zip(steps.into_iter().flatten()).map(|(number, step)| format!("({number}) {step}.")).collect();
    let gain = format!("{} dB of gain{}", receiver.gain_db, if has_more { "" } else { ", the most" });
    format!("No signal: no preamble in the input, which is at {level_dbfs:.0} dBFS with {gain}. {}", steps.join(" "))
}
