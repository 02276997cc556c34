//! Received symbols as points of their constellation: equalised, and with the rotation undone.

use super::equaliser::Equaliser;
use crate::code::{Code, Scheme};
use crate::{Complex32, LANES, MAX_ANTENNAS};

pub(in crate::detect) fn first_layers(code: &Code, equaliser: &Equaliser, ratios: &[u8], points: &mut Vec<Complex32>) {
    points.clear();
    for carrier in 0..equaliser.streams.carriers() {
        points.extend(
            layer(code, equaliser, ratios, carrier, 0)[..code.streams()].iter().filter(|point| point.is_finite()),
        );
    }
}

pub(in crate::detect) fn all_layers(code: &Code, equaliser: &Equaliser, ratios: &[u8], points: &mut Vec<Complex32>) {
    points.clear();
    let finite = |point: &Complex32| if point.is_finite() { *point } else { Complex32::ZERO };
    for first in (0..equaliser.streams.carriers()).step_by(LANES) {
        for column in 0..equaliser.streams.columns() {
            for carrier in first..first + LANES {
                points.extend(layer(code, equaliser, ratios, carrier, column)[..code.streams()].iter().map(finite));
            }
        }
    }
}

/// The symbols that the encoder took from this `column`.
#[inline]
fn layer(
    code: &Code,
    equaliser: &Equaliser,
    ratios: &[u8],
    carrier: usize,
    column: usize,
) -> [Complex32; MAX_ANTENNAS] {
    let (Equaliser { streams, gains, .. }, size) = (equaliser, code.size());
    let layer = if code.streams() == 1 { 0 } else { column % code.uses() };
    let (mut entries, mut symbols) = ([Complex32::ZERO; MAX_ANTENNAS], [Complex32::ZERO; MAX_ANTENNAS]);
    for stream in 0..code.streams() {
        let (slot, factor) = code.thread(layer, stream);
        entries[stream] = streams.get(carrier, stream, column - layer + slot) * factor.conj()
            / gains[carrier / LANES * size + stream][carrier % LANES];
    }
    match code.scheme() {
        Scheme::OneBeam | Scheme::Alamouti => symbols[0] = entries[0] / code.boost(),
        Scheme::Adaptive => {
            let [[a, b], [c, d]] = code.pair_rotation_at(ratios, carrier);
            symbols[0] = (entries[0] * d - entries[1] * b) / (a * d - b * c);
            symbols[1] = (entries[1] * a - entries[0] * c) / (a * d - b * c);
        }
        _ => (0..size)
            .for_each(|k| symbols[k] = (0..size).map(|stream| code.unrotation(k, stream) * entries[stream]).sum()),
    }
    symbols
}
