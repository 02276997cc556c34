//! Received symbols as points of their constellation: equalised, and with the rotation undone.

use super::equaliser::Equaliser;
use super::{Decoder, Observation, checked_bits};
use crate::code::{Code, Scheme};
use crate::{Complex32, LANES, MAX_ANTENNAS};

impl Decoder {
    /// Replaces `points` with the first layer of each subcarrier: what a constellation display shows.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn scatter(&mut self, code: &Code, observation: &Observation, points: &mut Vec<Complex32>) {
        self.equalise(code, observation);
        points.clear();
        for carrier in 0..observation.received.carriers() {
            let layer = self.layer(code, observation.ratios, carrier, 0);
            points.extend(layer[..code.streams()].iter().filter(|point| point.is_finite()));
        }
    }

    /// Replaces `points` with all of them: by group of [`LANES`] subcarriers, layer, subcarrier, and then symbol. One on
    /// a beam without gain is 0.
    ///
    /// # Panics
    /// If the shapes in `observation` do not fit `code`.
    pub fn points(&mut self, code: &Code, observation: &Observation, points: &mut Vec<Complex32>) {
        self.equalise(code, observation);
        points.clear();
        let finite = |point: &Complex32| if point.is_finite() { *point } else { Complex32::ZERO };
        for first in (0..observation.received.carriers()).step_by(LANES) {
            for column in 0..observation.received.columns() {
                for carrier in first..first + LANES {
                    points.extend(
                        self.layer(code, observation.ratios, carrier, column)[..code.streams()].iter().map(finite),
                    );
                }
            }
        }
    }

    fn equalise(&mut self, code: &Code, observation: &Observation) {
        checked_bits(code, observation);
        self.equaliser.run(code, observation, self.detector);
    }

    /// The symbols that the encoder took from this `column`.
    #[inline]
    fn layer(&self, code: &Code, ratios: &[u8], carrier: usize, column: usize) -> [Complex32; MAX_ANTENNAS] {
        let (Equaliser { streams, gains, .. }, size, layer) = (&self.equaliser, code.antennas(), column % code.uses());
        let (mut entries, mut symbols) = ([Complex32::ZERO; MAX_ANTENNAS], [Complex32::ZERO; MAX_ANTENNAS]);
        for stream in 0..code.streams() {
            let (slot, factor) = code.thread(layer, stream);
            entries[stream] = streams.get(carrier, stream, column - layer + slot) * factor.conj()
                / gains[carrier / LANES * size + stream][carrier % LANES];
        }
        match code.scheme() {
            Scheme::OneBeam => symbols[0] = entries[0] / (size as f32).sqrt(),
            Scheme::Adaptive => {
                let [[a, b], [c, d]] = code.pair_rotation_at(ratios, carrier);
                symbols[0] = (entries[0] * d - entries[1] * b) / (a * d - b * c);
                symbols[1] = (entries[1] * a - entries[0] * c) / (a * d - b * c);
            }
            _ => (0..size).for_each(|k| {
                symbols[k] = (0..size).map(|stream| code.rotation(stream, k).conj() * entries[stream]).sum()
            }),
        }
        symbols
    }
}
