//! The SVD precoder.

use std::f32::consts::TAU;

use super::ReportHeader;
use crate::code::Code;
use crate::{Complex32, Error, Matrices, ensure};

/// V̂ on every subcarrier, as a CSI report gave it. The transmitter and the receiver each rebuild it from the same bytes.
#[derive(Clone, Debug)]
pub struct Precoder {
    v: Matrices,
    ratios: Vec<u8>,
    snr: f32,
    adapted: Matrices,
}

impl Precoder {
    /// An open-loop precoder: V̂ = I.
    pub fn new(carriers: usize, tx_ports: usize) -> Self {
        Self::for_streams(carriers, tx_ports, tx_ports)
    }

    /// The identity precoder from `streams` to any number of ports.
    pub fn for_streams(carriers: usize, tx_ports: usize, streams: usize) -> Self {
        let mut v = Matrices::new(carriers, tx_ports, streams);
        v.set_diagonal_ones();
        Self { v, ratios: Vec::with_capacity(carriers), snr: 0.0, adapted: Matrices::default() }
    }

    /// The open-loop precoder that gives every port the same power: columns of the Fourier matrix, which move on by one from
    /// each subcarrier to the next. That is cyclic delay diversity, so no direction is left unserved.
    pub fn spreading(carriers: usize, tx_ports: usize, streams: usize) -> Self {
        let entry = |carrier: usize, port: usize, stream: usize| {
            let cycles = (port * (carrier + stream) % tx_ports) as f32 / tx_ports as f32;
            Complex32::from_polar(f32::from(stream < tx_ports) / (tx_ports as f32).sqrt(), TAU * cycles)
        };
        Self {
            v: Matrices::from_fn(carriers, tx_ports, streams, entry),
            ..Self::for_streams(carriers, tx_ports, streams)
        }
    }

    /// Returns to V̂ = I.
    pub fn reset(&mut self) {
        self.v.set_diagonal_ones();
        self.ratios.clear();
    }

    /// Follows `report`. A malformed one, or one for a link of another shape, changes nothing.
    pub fn load(&mut self, report: &[u8]) -> Result<(), Error> {
        let format = ReportHeader::parse(report)?.format;
        let ([carriers, tx_ports, beams], v) = (format.shape(), &self.v);
        let own @ [own_carriers, own_ports, own_beams] = [v.carriers(), v.rows(), v.columns().min(v.rows())];
        ensure!(
            format.shape() == own,
            "a CSI report describes {tx_ports} antennas, {beams} beams and {carriers} subcarriers, but the link has \
             {own_ports}, {own_beams} and {own_carriers}"
        );
        self.snr = format.snr(report);
        format.read(report, &mut self.v, &mut self.ratios);
        Ok(())
    }

    /// Follows any matrices `v`, which need not be unitary. Their overall size does not matter, as [`TrainedPrecoding`](super::TrainedPrecoding)
    /// scales them to the link's power. Matrices of the wrong size, with NaN or of zeros change nothing.
    pub fn set(&mut self, v: &Matrices) -> Result<(), Error> {
        let [given, own] = [v, &self.v].map(|of| [of.carriers(), of.rows(), of.columns()]);
        ensure!(given == own, "the precoder has the shape {given:?}, but must have {own:?}: subcarriers, tx, streams");
        let parts = || v.cells().iter().flat_map(|cell| cell.re.iter().chain(&cell.im));
        ensure!(parts().all(|part| part.is_finite()), "the precoder holds NaN or infinity");
        let largest = parts().fold(0.0, |largest, part| part.abs().max(largest));
        ensure!(largest.is_normal(), "the precoder is all zero, so nothing would be sent");
        self.v.copy_from(v);
        self.v.scale(largest.recip());
        self.ratios.clear();
        Ok(())
    }

    pub(crate) fn v_mut(&mut self) -> &mut Matrices {
        &mut self.v
    }

    /// V̂.
    pub fn v(&self) -> &Matrices {
        &self.v
    }

    /// The quantised λ2/λ1 of each subcarrier; empty if the report had none.
    pub fn ratios(&self) -> &[u8] {
        &self.ratios
    }

    /// The SNR that the last report gave.
    pub(super) fn snr(&self) -> f32 {
        self.snr
    }

    /// `precoded` = V̂ · `codewords`, after the adaptive rotation if `code` has one.
    pub fn apply(&mut self, code: &Code, codewords: &Matrices, precoded: &mut Matrices) {
        if !code.is_adaptive() {
            return Matrices::multiply(&self.v, codewords, precoded);
        }
        self.adapted.copy_from(codewords);
        code.adapt(&self.ratios, &mut self.adapted);
        Matrices::multiply(&self.v, &self.adapted, precoded);
    }
}
