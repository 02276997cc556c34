//! The SVD precoder.

use super::ReportHeader;
use crate::code::{Code, Scheme};
use crate::{Error, Matrices, ensure};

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
        let mut v = Matrices::default();
        v.set_identity(carriers, tx_ports);
        Self { v, ratios: Vec::with_capacity(carriers), snr: 0.0, adapted: Matrices::default() }
    }

    /// Returns to open loop.
    pub fn reset(&mut self) {
        self.v.set_identity(self.v.carriers(), self.v.rows());
        self.ratios.clear();
    }

    /// Follows `report`. A malformed one, or one for a link of another shape, changes nothing.
    pub fn load(&mut self, report: &[u8]) -> Result<(), Error> {
        let format = ReportHeader::parse(report)?.format;
        let (carriers, tx_ports) = format.shape();
        ensure!(
            (carriers, tx_ports) == (self.v.carriers(), self.v.rows()),
            "a CSI report describes {tx_ports} antennas and {carriers} subcarriers, but the link has {} and {}",
            self.v.rows(),
            self.v.carriers()
        );
        self.snr = format.snr(report);
        format.read(report, &mut self.v, &mut self.ratios);
        Ok(())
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
        if code.scheme() != Scheme::Adaptive {
            return Matrices::multiply(&self.v, codewords, precoded);
        }
        self.adapted.copy_from(codewords);
        code.adapt(&self.ratios, &mut self.adapted);
        Matrices::multiply(&self.v, &self.adapted, precoded);
    }
}
