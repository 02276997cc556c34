//! Received symbols of a threaded code as points of their constellation: equalised, and with the rotation undone.

use super::equaliser::Equaliser;
use crate::code::Code;
use crate::{Complex32, LANES, MAX_ANTENNAS};

/// The symbols that the encoder took from this `column`.
#[inline]
pub(in crate::detect) fn layer(
    code: &Code,
    equaliser: &Equaliser,
    ratios: &[u8],
    carrier: usize,
    column: usize,
) -> [Complex32; MAX_ANTENNAS] {
    let (Equaliser { streams, gains, .. }, size, layer) = (equaliser, code.size(), column % code.uses());
    let (mut entries, mut symbols) = ([Complex32::ZERO; MAX_ANTENNAS], [Complex32::ZERO; MAX_ANTENNAS]);
    for stream in 0..size {
        let (slot, factor) = code.thread(layer, stream);
        entries[stream] = streams.get(carrier, stream, column - layer + slot) * factor.conj()
            / gains[carrier / LANES * size + stream][carrier % LANES];
    }
    if code.is_adaptive() {
        let [[a, b], [c, d]] = code.pair_rotation_at(ratios, carrier);
        symbols[0] = (entries[0] * d - entries[1] * b) / (a * d - b * c);
        symbols[1] = (entries[1] * a - entries[0] * c) / (a * d - b * c);
    } else {
        (0..size).for_each(|k| symbols[k] = (0..size).map(|stream| code.unrotation(k, stream) * entries[stream]).sum());
    }
    symbols
}
