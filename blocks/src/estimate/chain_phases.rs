//! The phases of chains that have oscillators of their own: H becomes diag(r)·H·diag(t).

use crate::simd::*;
use crate::{Complex32, MAX_PORTS, Matrices};

/// As unit numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChainPhases {
    pub receive: [Complex32; MAX_PORTS],
    pub transmit: [Complex32; MAX_PORTS],
}

/// The normal equations of the phase errors, from the part of the received signal that each path explains.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PhaseEquations {
    /// By receive and then transmit chain: a part's correlation with all that its receive chain expects as the real part, and
    /// that with the error, a quarter turn ahead, as the imaginary part.
    pub paths: [[Complex32; MAX_PORTS]; MAX_PORTS],
    /// The correlation of one transmit chain's parts with those of each earlier chain. On an array's beams, or a single beam,
    /// the chains send related signals, and a fit that took them as unrelated would diverge.
    pub shared: [[f32; MAX_PORTS]; MAX_PORTS],
}

impl ChainPhases {
    pub const ZERO: Self = Self { receive: [Complex32::ONE; MAX_PORTS], transmit: [Complex32::ONE; MAX_PORTS] };

    /// Solves the `equations` for this many receive and transmit chains, by two Gauss–Seidel sweeps. `doubt` holds back a chain
    /// that has too little signal.
    #[inline(always)]
    pub fn correct(&mut self, chains @ [rx_ports, tx_ports]: [usize; 2], equations: &PhaseEquations, doubt: f32) {
        let (PhaseEquations { paths, shared }, mut angles) = (equations, [[0.0; MAX_PORTS]; 2]);
        for _ in 0..2 {
            let [receive, transmit] = &mut angles;
            for row in 0..rx_ports {
                let (mut error, mut power) = (0.0, 0.0);
                for (path, angle) in paths[row][..tx_ports].iter().zip(&*transmit) {
                    (error, power) = (error + path.im - path.re * angle, power + path.re);
                }
                receive[row] = error / (doubt + power.max(0.0));
            }
            for column in 0..tx_ports {
                let (mut error, mut power) = (0.0, 0.0);
                for (row, angle) in paths[..rx_ports].iter().zip(&*receive) {
                    (error, power) = (error + row[column].im - row[column].re * angle, power + row[column].re);
                }
                for other in (0..tx_ports).filter(|&other| other != column) {
                    let shared = shared[column.max(other)][column.min(other)];
                    (error, power) = (error - shared * transmit[other], power - shared);
                }
                transmit[column] = error / (doubt + power.max(0.0));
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
