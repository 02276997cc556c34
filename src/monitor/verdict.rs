//! The monitor's first line: whether the link works, how well, and what limits it.

use super::view::View;
use crate::text::{percent, si};

/// A link whose uncoded BER is above the first, or that loses more than the second share of its frames, works badly.
const POOR: (f64, f64) = (1e-2, 0.1);
const BROKEN: (f64, f64) = (0.1, 0.9);

/// Two sentences, of which the second may be left out where there is no room.
pub fn of(view: &View, is_auto: bool) -> [String; 2] {
    let now = view.now();
    // The diagnosis opens with its finding, and then gives the evidence.
    let finding = view.diagnosis.as_ref().map(|diagnosis| {
        let end = [": ", ". ", ", ", " ("].iter().filter_map(|mark| diagnosis.find(mark)).min();
        format!("{}.", diagnosis[..end.unwrap_or(diagnosis.len())].trim_end_matches('.'))
    });
    if !now.has_receiver {
        let state = if now.report_age > 0 { "the receiver answers" } else { "no receiver answers" };
        return [format!("Sending, and {state}."), finding.unwrap_or_default()];
    }
    let [spanned, received, wrong] = view.frames();
    if received == 0.0 {
        let is_starting = finding.is_none() && now.counted.frames_received == 0;
        return [
            if is_starting { "Waiting for frames." } else { "No frames arrive." }.into(),
            finding.unwrap_or_default(),
        ];
    }
    let uncoded_ber = view.ber().filter(|_| view.summary().fec == "none");
    let bad = (spanned - received + if uncoded_ber.is_some() { 0.0 } else { wrong }) / spanned.max(received);
    let is_worse = |(ber, share): (f64, f64)| uncoded_ber.is_some_and(|own| own > ber) || bad > share;
    let state = if is_worse(BROKEN) {
        "does not work"
    } else if is_worse(POOR) {
        "works badly"
    } else {
        "works"
    };
    let goodput = si(view.goodput(), "bit/s");
    let (how, limit) = match uncoded_ber.filter(|&ber| ber > 0.0 && bad <= POOR.1) {
        Some(ber) => (format!("1 bit in {:.0} is wrong", ber.recip()), "Noise limits it, and it has no FEC."),
        None if bad > 0.0 => (format!("{goodput}, {} of frames fail", percent(bad)), "Noise limits it."),
        None if is_auto => (format!("{goodput} without errors"), "The rate follows the SNR."),
        None => (format!("{goodput} without errors"), "Only its mode limits it."),
    };
    [format!("The link {state}: {how}."), finding.unwrap_or(limit.into())]
}
