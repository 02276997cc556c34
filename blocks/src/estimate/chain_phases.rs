//! The phases of chains that have oscillators of their own: H becomes diag(r)·H·diag(t).

use crate::simd::*;
use crate::{Complex32, MAX_ANTENNAS, Matrices};

/// As unit numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChainPhases {
    pub receive: [Complex32; MAX_ANTENNAS],
    pub transmit: [Complex32; MAX_ANTENNAS],
}

/// For each path, by receive and then transmit chain: its power as the real part, and that times its phase error as the
/// imaginary part.
pub(super) type PathErrors = [[Complex32; MAX_ANTENNAS]; MAX_ANTENNAS];

impl ChainPhases {
    pub const ZERO: Self = Self { receive: [Complex32::ONE; MAX_ANTENNAS], transmit: [Complex32::ONE; MAX_ANTENNAS] };

    /// Shares the `errors` out among this many receive and transmit `chains`, by alternating least squares. `doubt` holds back
    /// a chain that has too little signal.
    #[inline(always)]
    pub fn correct(&mut self, chains: [usize; 2], errors: &PathErrors, doubt: f32) {
        let mut angles = [[0.0; MAX_ANTENNAS]; 2];
        for side in [0, 1, 0, 1] {
            for chain in 0..chains[side] {
                let (mut error, mut power) = (0.0, doubt);
                for other in 0..chains[1 - side] {
                    let path = if side == 0 { errors[chain][other] } else { errors[other][chain] };
                    (error, power) =
                        (error + path.im - path.re.max(0.0) * angles[1 - side][other], power + path.re.max(0.0));
                }
                angles[side][chain] = error / power;
            }
        }
        for (side, phases) in [&mut self.receive, &mut self.transmit].into_iter().enumerate() {
            for chain in 0..chains[side] {
                let rotated = phases[chain] * Complex32::new(1.0, angles[side][chain]);
                phases[chain] = rotated * rotated.norm_sqr().sqrt().recip();
            }
        }
    }
}

/// Applies each of the `phases` to its own channel of `tx_ports` columns. Those stand side by side in `channels`.
pub(super) fn rotate<'a>(channels: &mut Matrices, tx_ports: usize, phases: impl Iterator<Item = &'a ChainPhases>) {
    vectorised!(simd => {
        for (index, ChainPhases { receive, transmit }) in phases.enumerate() {
            for column in 0..tx_ports {
                for row in 0..channels.rows() {
                    let rotation = Cx::splat(simd, receive[row] * transmit[column]);
                    for group in 0..channels.groups() {
                        let cell = channels.at_mut(group, row, index * tx_ports + column);
                        cell.store(cell.load(simd) * rotation);
                    }
                }
            }
        }
    });
}
