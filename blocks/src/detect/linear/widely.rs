//! Zero forcing and MMSE for a code of any structure. The filter is *widely* linear: it takes each real unknown apart, as
//! a code may conjugate its symbols. With F the [columns](crate::detect::columns) and σ = N0, or 0 for zero forcing,
//!
//! ```text
//! C = (Re(Fᴴ·F) + σ·I)⁻¹        x̂ = Re(C·Fᴴ·y)
//! ```
//!
//! x̂(i) holds the share 1 − σ·C(i, i) of its unknown, which is divided out.

use super::symbolwise::Slicer;
use crate::Matrices;
use crate::code::{Code, Dispersion};
use crate::detect::answer::Answer;
use crate::detect::{Observation, columns};
use crate::linalg::mmse;
use crate::simd::*;

#[derive(Clone, Debug, Default)]
pub(in crate::detect) struct WidelyLinear {
    /// The unbiased estimates, as [`Code::map`] lays symbols out.
    pub symbols: Matrices,
    /// By group and then symbol: the inverse variance of the estimate's real part, and of its imaginary part.
    snrs: Vec<Lanes>,
    columns: Vec<Lanes>,
    gram: Vec<Lanes>,
    /// C·Fᴴ and then C, column by column.
    solved: Vec<Lanes>,
}

impl WidelyLinear {
    pub fn filter(&mut self, code: &Code, observation: &Observation, sigma: f32) {
        let (received, unknowns, cells) = (observation.received, 2 * code.symbols(), code.size() * code.uses());
        let rows = code.symbols_in_column();
        self.symbols.reshape(received.carriers(), rows, received.columns() / code.uses() * code.symbols() / rows);
        self.snrs.resize(received.groups() * code.symbols(), Lanes::default());
        for (buffer, length) in
            [(&mut self.columns, cells), (&mut self.gram, unknowns), (&mut self.solved, cells + unknowns)]
        {
            buffer.resize(unknowns * length, Lanes::default());
        }
        vectorised!(simd => {
            for group in 0..received.groups() {
                self.filter_group(simd, code, observation, sigma, group);
            }
        });
    }

    #[inline(always)]
    fn filter_group<S: Simd>(&mut self, simd: S, code: &Code, observation: &Observation, sigma: f32, group: usize) {
        let (unknowns, cells, channel) =
            (2 * code.symbols(), code.size() * code.uses(), observation.channel.group(group));
        let (sigma, noise) =
            (mmse::floored_noise(simd, channel, sigma), mmse::floored_noise(simd, channel, observation.noise_variance));
        columns::fill(simd, code, observation, group, &mut self.columns);
        mmse::gram(simd, cells, unknowns, &self.columns, &mut self.gram);
        self.gram.iter_mut().for_each(|entry| entry.im = [0.0; LANES]);
        self.solved.fill(Lanes::default());
        mmse::adjoint(simd, cells, unknowns, &self.columns, &mut self.solved);
        (0..unknowns).for_each(|k| self.solved[unknowns * cells + k * (unknowns + 1)].re = [1.0; LANES]);
        let loading = [sigma; 2 * Dispersion::MOST_SYMBOLS];
        mmse::solve(simd, &mut self.gram, &loading[..unknowns], cells + unknowns, &mut self.solved);
        // Each column of F now makes way for its unknown's row of the filter.
        for (unknown, row) in self.columns.chunks_exact_mut(cells).enumerate() {
            let error = self.solved[unknowns * cells + unknown * (unknowns + 1)].load(simd).re;
            let (share, snr) =
                ((-sigma).mul_add(error, 1.0).max(1e-6), &mut self.snrs[group * code.symbols() + unknown / 2]);
            (share / (noise * error).max(1e-30)).store_array(if unknown % 2 == 0 { &mut snr.re } else { &mut snr.im });
            for (cell, weight) in row.iter_mut().enumerate() {
                weight.store(self.solved[cell * unknowns + unknown].load(simd).conj().scale(share.recip()));
            }
        }
        let estimates = self.symbols.group_mut(group).chunks_exact_mut(code.symbols());
        for (symbols, codeword) in estimates.zip(observation.received.group(group).chunks_exact(cells)) {
            for (symbol, rows) in symbols.iter_mut().zip(self.columns.chunks_exact(2 * cells)) {
                symbol.store(Cx {
                    re: columns::dot(simd, rows, codeword),
                    im: columns::dot(simd, &rows[cells..], codeword),
                });
            }
        }
    }

    /// Fills the `answer` from the estimates, each by itself.
    pub fn slice(&self, code: &Code, answer: Answer) {
        let mut slicer = Slicer::new(code, answer);
        vectorised!(simd => {
            for (group, snrs) in self.snrs.chunks_exact(code.symbols()).enumerate() {
                for (estimate, (symbol, snr)) in self.symbols.group(group).iter().zip(snrs.iter().enumerate().cycle()) {
                    slicer.put(symbol, estimate.load(simd), snr.load(simd));
                }
            }
        });
    }
}
