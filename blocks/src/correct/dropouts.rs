//! Noticing the frames in which a receive chain drops out. It then loses its noise as well as its signal, which no fade does.

use super::correction::{Correction, Pass};
use crate::MAX_PORTS;
use crate::frame::Frame;

/// The shares of their usual power that the pilots and the empty subcarriers must fall below.
const GONE: [f32; 2] = [1e-3, 1e-2];
/// The frames over which the usual is averaged.
const MEMORY: f32 = 32.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Dropouts {
    /// Both powers at each antenna.
    usual: [[f32; 2]; MAX_PORTS],
}

impl Correction for Dropouts {
    fn commit(&mut self, Pass { demodulator, .. }: &mut Pass, frame: &mut Frame) {
        let (pilots, at_antenna) = (&demodulator.pilots, frame.gain.powi(-2));
        for (antenna, (usual, guard)) in self.usual.iter_mut().zip(&pilots.guard_powers).enumerate() {
            for symbol in [0, pilots.symbols / 2, pilots.symbols - 1] {
                let values = (0..pilots.frequencies.len()).map(|pilot| pilots.as_received.get(symbol, antenna, pilot));
                let powers =
                    [values.map(|value| value.norm_sqr()).sum(), guard[symbol]].map(|power| power * at_antenna);
                frame.breaks.has_dropout |= (0..2).all(|k| powers[k] < GONE[k] * usual[k]);
                (0..2).for_each(|k| usual[k] += (powers[k] - usual[k]) / (3.0 * MEMORY));
            }
        }
    }

    fn follow(&mut self, leader: &Self) {
        self.usual = leader.usual;
    }
}
