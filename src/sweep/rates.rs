//! The rates that follow from a point's totals, with their 95 % intervals. A field's name is its key in a row.

use serde::{Deserialize, Serialize};

use super::fades;
use super::totals::{SKIPPED_ROUNDS, Totals};
use crate::link::measurements::{HURRIED_FRAMES, LATE_GAIN_CHANGES};
use crate::results::{Counts, Quantity};
use crate::stats::{binomial_interval, interval, ratio_interval, unseen_burst, unseen_fade};
use crate::text::percent;

/// A ratio is to the same figure of the point that this one is compared with.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rates {
    pub ber: Option<f64>,
    pub ber_low: Option<f64>,
    pub ber_high: Option<f64>,
    pub ber_ratio: Option<f64>,
    pub ber_ratio_low: Option<f64>,
    pub ber_ratio_high: Option<f64>,
    pub fer: Option<f64>,
    pub fer_low: Option<f64>,
    pub fer_high: Option<f64>,
    pub fer_ratio: Option<f64>,
    pub fer_ratio_low: Option<f64>,
    pub fer_ratio_high: Option<f64>,
    pub goodput_low_bit_s: Option<f64>,
    pub goodput_high_bit_s: Option<f64>,
    pub goodput_ratio: Option<f64>,
    pub goodput_ratio_low: Option<f64>,
    pub goodput_ratio_high: Option<f64>,
    /// What a reader must know before trusting the row.
    pub caveat: Option<String>,
}

impl Rates {
    /// The intervals allow for a fade that was not met, unless the row `is_older` than that rule and was published without it.
    pub fn new(counts: &Counts, totals: &Totals, is_older: bool) -> Self {
        let Counts { bits, bit_errors, frames_received, frame_errors, .. } = *counts;
        let frame_bits = if is_older { None } else { Some(bits as f64 / frames_received.max(1) as f64) };
        let burst = match bit_errors {
            0 => unseen_burst(frames_received, bits),
            _ => totals.error_burst.0 + frame_bits.map_or(0.0, |bits| unseen_fade(frame_errors, bit_errors, bits)),
        };
        let (low, high) = interval(bit_errors as f64, totals.error_variance, burst, bits as f64);
        let pair = totals.pair.clone().unwrap_or_default();
        let ratio =
            pair.bit_errors as f64 / pair.bits as f64 / (pair.reference_bit_errors as f64 / pair.reference_bits as f64);
        let unseen = |wrong_frames: u64, bits: u64, errors: u64| {
            let in_frame = frame_bits.map(|own| own * bits as f64 / pair.bits as f64);
            in_frame.map_or(0.0, |in_frame| unseen_fade(wrong_frames, errors, in_frame) / errors as f64)
        };
        let own = unseen(pair.wrong_frames, pair.bits, pair.bit_errors);
        let other = unseen(pair.reference_wrong_frames, pair.reference_bits, pair.reference_bit_errors);
        let (ber, ber_ratio) =
            ((bits > 0).then(|| bit_errors as f64 / bits as f64), ratio.is_finite().then_some(ratio));
        let ends = ber_ratio.zip(pair.variance).map(|(ratio, variance)| ratio_interval(ratio, variance, own, other));
        let (ber_ratio_low, ber_ratio_high) = ends.unzip();
        Self {
            ber,
            ber_low: Some(low),
            ber_high: Some(high),
            ber_ratio,
            ber_ratio_low,
            ber_ratio_high,
            ..Self::default()
        }
    }

    /// Adds the figures of whole frames. Those `are_independent` if each has met a channel of its own.
    pub fn add_frames(&mut self, counts: &Counts, totals: &Totals, goodput_bit_s: Option<f64>, are_independent: bool) {
        let (bad, frames) = (counts.bad_frames(), totals.frames_sent);
        let scatter = totals.scatter.as_ref().filter(|scatter| scatter.frames == frames && frames > 0);
        let fer_interval = match scatter {
            _ if are_independent => Some(binomial_interval(bad, frames)),
            // A fade that was not met would have spoilt about half of its frames.
            Some(scatter) => {
                let burst =
                    scatter.bad_burst.0.max(totals.fades.map_or(0.0, |fades| frames as f64 / fades.max(1.0) / 2.0));
                let (alone, (low, high)) =
                    (binomial_interval(bad, frames), interval(bad as f64, scatter.bad_variance, burst, frames as f64));
                Some((low.min(alone.0), high.max(alone.1)))
            }
            None => None,
        };
        (self.fer, (self.fer_low, self.fer_high)) = (counts.value(Quantity::Fer, 0.0), fer_interval.unzip());
        let reach = scatter
            .map(|scatter| 1.96 * scatter.good_variance.sqrt() / scatter.good_bits as f64)
            .filter(|reach| reach.is_finite());
        let ends = goodput_bit_s
            .zip(reach)
            .map(|(goodput, reach)| (goodput * (1.0 - reach).max(0.0), goodput * (1.0 + reach)));
        (self.goodput_low_bit_s, self.goodput_high_bit_s) = ends.unzip();
        let pair = totals.pair.clone().unwrap_or_default();
        [self.fer_ratio, self.fer_ratio_low, self.fer_ratio_high] =
            pair.bad_frames.map_or([None; 3], |bad| bad.ratio(true));
        [self.goodput_ratio, self.goodput_ratio_low, self.goodput_ratio_high] =
            pair.good_bits.map_or([None; 3], |good| good.ratio(false));
        let caveats: Vec<String> = caveats(counts, totals).map(|(_, words)| words).collect();
        self.caveat = (!caveats.is_empty()).then(|| caveats.join(" "));
    }

    /// A `quantity`'s ratio, and the ends of its interval.
    pub fn ratio(&self, quantity: Quantity) -> [Option<f64>; 3] {
        match quantity {
            Quantity::Ber => [self.ber_ratio, self.ber_ratio_low, self.ber_ratio_high],
            Quantity::Fer => [self.fer_ratio, self.fer_ratio_low, self.fer_ratio_high],
            Quantity::Goodput => [self.goodput_ratio, self.goodput_ratio_low, self.goodput_ratio_high],
            Quantity::Cpu => [None; 3],
        }
    }
}

pub const FEW_FADES: &str = "few-fades";

/// What a reader must know of a row: each caveat's name, and its words.
pub fn caveats(counts: &Counts, totals: &Totals) -> impl Iterator<Item = (&'static str, String)> + use<> {
    let skipped = totals.counter(SKIPPED_ROUNDS).map(|rounds| {
        let share = percent(rounds as f64 / (rounds + totals.frames_sent) as f64);
        format!(
            "{share} of the frames were left out, of all modes alike, because the receiver fell behind or lost samples."
        )
    });
    let hurried = totals.counter(HURRIED_FRAMES).map(|frames| {
        format!("To keep up with the radio, {frames} frames were hurried, which hurts some schemes more than others: do not compare it.")
    });
    let gain_moved = totals.counter(LATE_GAIN_CHANGES).map(|_| {
        "The level changed so far that the receive gain followed it, so its SNR may read low: set rx.gains to a number.".into()
    });
    let all = [
        (FEW_FADES, too_few_fades(totals)),
        ("fell-back", fallen_back(counts, totals)),
        ("skipped", skipped),
        ("hurried", hurried),
        ("gain-moved", gain_moved),
    ];
    all.into_iter().filter_map(|(name, words)| Some((name, words?)))
}

pub fn too_few_fades(totals: &Totals) -> Option<String> {
    let fades = totals.fades.filter(|&fades| fades < fades::ENOUGH)?;
    Some(format!(
        "Too few fades: it met about {fades:.0}, and needs {} for its error rates to be typical.",
        fades::ENOUGH
    ))
}

/// Says so if most frames were not sent in the scheme that the row names.
fn fallen_back(counts: &Counts, totals: &Totals) -> Option<String> {
    let fallbacks = totals.fallbacks.as_ref()?;
    let share = fallbacks.values().map(|&frames| frames as f64).sum::<f64>() / counts.frames_received.max(1) as f64;
    let (commonest, _) = fallbacks.iter().max_by_key(|fallback| fallback.1).filter(|_| share > 0.5)?;
    Some(format!("It fell back in {} of its frames, mostly to {commonest}.", percent(share)))
}
