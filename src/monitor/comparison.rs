//! The figures of the live comparison, and what can be said of them.

use std::collections::BTreeMap;

use gcmb_blocks::code::Code;

use super::keys;
use crate::feedback::FEEDBACK_OFF;
use crate::flowgraph::Watched;
use crate::link::comparison::{RIVALS, Rival};
use crate::link::measurements::Compared;
use crate::stats::{ratio_interval, unseen_fade};
use crate::text::percent;
use crate::transmitter::controls::MODE_KNOBS;

/// Error rates that are surely within this factor count as equal. It is about 0.3 dB.
const EQUAL: f64 = 1.25;

/// The measured SNR, and each scheme's BER.
pub type Point = (f64, [Option<f64>; RIVALS]);

#[derive(Default)]
pub struct Comparison {
    pub counts: Compared,
    /// By the SNR or the gains that were set, in quarters of a decibel.
    pub points: BTreeMap<[Option<i64>; 3], Point>,
    /// All else that the points depend on.
    conditions: Vec<Option<f64>>,
}

/// A `rival`'s BER over that of the `first`, with its 95 % interval.
pub fn ratio(rival: &Rival, first: &Rival) -> Option<(f64, (f64, f64))> {
    let (own, other) = (&rival.errors, &first.errors);
    let ratio = Some(own.rate()? / other.rate()?).filter(|ratio| ratio.is_finite() && *ratio > 0.0)?;
    let [above, below] = [own, other]
        .map(|one| unseen_fade(one.wrong_frames, one.errors, one.bits as f64 / one.frames as f64) / one.errors as f64);
    Some((ratio, ratio_interval(ratio, own.variance_of_ratio(other)?, above, below)))
}

impl Comparison {
    pub fn update(&mut self, watched: &Watched) {
        let value = |name: &str| keys::value(watched, name);
        let knobs = (value(Compared::KNOB).unwrap_or(0.0), value(Compared::RESET).unwrap_or(0.0));
        self.counts = watched.measurement().filter(|counts: &Compared| counts.knobs == knobs).unwrap_or_default();
        let conditions = [MODE_KNOBS[1], MODE_KNOBS[2], "doppler_hz", FEEDBACK_OFF].map(value).to_vec();
        if std::mem::replace(&mut self.conditions, conditions) != self.conditions {
            self.points.clear();
        }
        let Some(snr_db) = self.snr_db() else { return };
        let by_hand = value("rx_gain_db").filter(|_| value("rx_gain_is_auto") == Some(0.0));
        let setting = [value("snr_db"), value("tx_gain_db"), by_hand].map(|db| db.map(|db| (4.0 * db) as i64));
        self.points.insert(setting, (snr_db, self.counts.rivals.each_ref().map(|rival| rival.errors.rate())));
    }

    pub fn snr_db(&self) -> Option<f64> {
        Some(10.0 * (self.counts.powers.0 / self.counts.powers.1).log10()).filter(|db| db.is_finite())
    }

    /// What can be said so far of the first of the `codes`, against the last and against the second.
    pub fn verdict(&self, codes: &[Code; RIVALS]) -> [String; 2] {
        let (rivals, names) = (&self.counts.rivals, codes.map(|code| code.scheme().name()));
        let standing = |other: usize| {
            let ([own, others], name) = ([0, other].map(|place| &rivals[place].errors), names[other]);
            match ratio(&rivals[other], &rivals[0]) {
                Some((_, (low, high))) if low > EQUAL.recip() && high < EQUAL => format!("equals {name}"),
                Some((ratio, (low, _))) if low > 1.0 => format!("beats {name} {ratio:.1} to 1"),
                Some((ratio, (_, high))) if high < 1.0 => format!("trails {name} 1 to {:.1}", ratio.recip()),
                None if own.errors == 0 && others.wrong_frames > 10 => format!("beats {name}"),
                None if others.errors == 0 && own.wrong_frames > 10 => format!("trails {name}"),
                _ => format!("cannot be told from {name} yet"),
            }
        };
        let share = Some(rivals[0].cpu_s / rivals[1].cpu_s).filter(|share| share.is_finite());
        let cost = share.map_or(String::new(), |share| format!(", in {} of its CPU time", percent(share)));
        [format!("In BER, {} {}.", names[0], standing(2)), format!("It {}{cost}.", standing(1))]
    }
}
